import sys
from contextlib import ExitStack

import pytest

from hiltune.cli import main
from plant_sim.server import Simulator
from tests.safety.lab import Lab, plant_config


@pytest.fixture
def lab_with(tmp_path):
    """lab_with(changes to the simulator's tables, **changes to the rig file's)."""
    with ExitStack() as stack:

        def start(plant=None, *, speed=None, **tables):
            simulator = stack.enter_context(Simulator(plant_config(plant or {}), speed=speed))
            folder = tmp_path / str(simulator.port)
            folder.mkdir()
            return Lab(folder, simulator, tables)

        yield start


@pytest.fixture
def lab(lab_with):
    return lab_with()


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command line in this process. Gives the status, and both streams."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hiltune", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
