"""Campaigns on a simulated reactor with a batch probe."""

import pytest

import hiltune
from benchmarks.probes import Case, run
from benchmarks.reactors import reactor_rig
from hiltune.campaign.check import check_rig
from hiltune.campaign.programme import run_programme
from hiltune.errors import BadInput
from hiltune.history.store import Store
from hiltune.session.connection import controller_of
from plant_sim.faults import Fault
from plant_sim.server import Simulator

SMALL = reactor_rig(0).changed(reactor={"litres": 0.3, "ua": 4})
SHORT = {"shape": "cubic", "start": 45, "end": 40, "duration": 900}


@pytest.fixture
def reactor(tmp_path, compiled_simulator):
    """reactor(drawn, **tables) gives the simulator and the rig."""
    started = []

    def start(drawn=SMALL, **tables):
        started.append(simulator := Simulator(drawn.config).__enter__())
        path = drawn.write_rig_file(tmp_path / "reactor.toml", simulator.port, "jacket", **tables)
        return simulator, hiltune.load_rig(path)

    yield start
    for simulator in started:
        simulator.__exit__()


def test_a_programme_waits_for_the_batch_there_and_back(reactor):
    programme = SHORT | {"at_end": "restore"}
    simulator, rig = reactor(programme=programme, process={"max_difference": 6})
    assert run_programme(rig).status == "finished"
    true = simulator.rig
    assert true.batch_peak > 42 and true.setpoint == 25
    assert max(true.largest_asked_difference, true.largest_difference) < 6
    frame = hiltune.samples_frame(rig.history, 1)
    assert frame.process_temperature.max() == pytest.approx(true.batch_peak, abs=0.2)


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("batch-probe-unplugged", "broken-sensor"),
        ("batch-probe-out", "lifted-probe"),
        ("broken-sensor", "broken-sensor"),
    ],
)
def test_a_bad_probe_ends_in_the_safe_state_inside_the_difference(kind, fault, tmp_path):
    case = Case({"programme": SHORT}, kind)
    result = run(SMALL, case, tmp_path, share=0.05)
    assert (result.fault, result.misses(case)) == (fault, [])
    assert "too far from the batch" in result.reason  # it was found at 25 °C


@pytest.mark.parametrize("control", ["jacket", "device"])
def test_a_programme_does_not_end_on_a_probe_that_has_stopped_following(control, tmp_path):
    """It is lifted out at the room's temperature, and the jacket leaves there only at the end."""
    chilling = {"shape": "cubic", "start": 23, "end": 14, "duration": 1800}
    case = Case({"programme": chilling}, "batch-probe-out", control=control)
    result = run(SMALL, case, tmp_path, share=0.05)
    assert (result.fault, result.misses(case)) == ("lifted-probe", [])


def test_a_probe_that_is_lifted_on_the_way_back_from_a_tuning_trips(reactor):
    tables = {"test": {"start": 45}, "search": {"quick": True}}
    simulator, rig = reactor(SMALL, **tables)

    def lift(now):
        if now.phase == "waiting for the batch":
            simulator.inject(Fault(kind="batch-probe-out"))

    assert hiltune.tune(rig, progress=lift)["fault"] == "lifted-probe"


def test_a_tuning_far_from_the_batch_stays_inside_the_difference(tmp_path):
    case = Case({"test": {"start": 34}, "search": {"quick": True}}, difference=6)
    assert run(SMALL, case, tmp_path).misses(case) == []


@pytest.mark.parametrize("layout", ["simulator-reactor", "julabo", "lauda", "huber-pb"])
def test_a_missing_probe_is_refused_before_any_write(reactor, layout):
    simulator, rig = reactor(reactor_rig(0, layout), programme=SHORT)
    with controller_of(rig) as controller:
        controller.connect()
        assert controller.read().process_temperature == pytest.approx(25, abs=0.2)
    simulator.inject(Fault(kind="batch-probe-unplugged"))
    simulator.advance(10)
    with pytest.raises(BadInput, match="no temperature of the batch"):
        run_programme(rig)
    assert "no temperature of the batch" in " ".join(check_rig(rig).problems)
    with Store.open(rig.history) as store:
        assert not store.campaigns()


def test_a_step_that_does_not_fit_the_difference_is_refused(reactor):
    _, rig = reactor(test={"step": 5}, process={"max_difference": 5})
    with pytest.raises(BadInput, match=r"test\.step to 3\.5"):
        hiltune.tune(rig)
