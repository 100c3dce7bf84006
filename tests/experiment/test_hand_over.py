"""From the relay test to a steady rig under new settings, with no time lost."""

from dataclasses import replace

import numpy as np
import pytest

from hiltune.analysis.model import Channel
from hiltune.experiment.landing import land
from hiltune.experiment.regulator import Regulator
from hiltune.session.lifetime import run_campaign
from hiltune.settings import Settings
from hiltune.twin.model import Twin
from tests.lab import DEAD_TIME

TWIN = Twin(Channel(0.6, 80, DEAD_TIME), Channel(0.5, 60, 8), 22)


def carried_out(lab, work):
    def whole(session):
        work(session)
        return "Done."

    run_campaign(lab.rig, lambda *_: ({"method": "guided"}, whole))
    lab.assert_ended("finished")


def hold(sampler, output, seconds):
    with sampler.guard.asking(), sampler.record("pulses"):
        sampler.manual(output)
        for _ in range(seconds):
            sampler.tick(1)


@pytest.mark.parametrize("last_push", [40, 5], ids=["too warm", "too cold"])
@pytest.mark.parametrize("error", [1.0, 1.1], ids=["a true twin", "one that is 10 % off"])
def test_a_rig_is_landed_within_a_few_dead_times(lab, last_push, error):
    twin = replace(TWIN, hot=Channel(0.6, 80 / error, DEAD_TIME))

    def work(session):
        for output, seconds in ((0, 10), (-20, 5), (40, 10), (last_push, 15)):
            hold(session.sampler, output, seconds)
        began = session.sampler.now
        land(session, twin, 26.0)
        assert session.sampler.now - began < 6 * DEAD_TIME
        assert lab.simulator.rig.temperature == pytest.approx(26, abs=0.25)

    carried_out(lab, work)


def test_the_derivatives_noise_is_not_taken_into_the_integral(lab_with):
    plant = {"hot_dead_time": 900, "hot_time_constant": 9000, "temperature": 28}
    lab, offsets = lab_with({"plant": plant, "sensor": {"noise": 0.05}}), []
    settings = Settings(10, 10, 1999, 40, 0)  # 2.5 % for each °C

    def work(session):
        sampler, regulator = session.sampler, Regulator(session, TWIN.apparent(28), session.space)
        regulator.twin = TWIN
        for _ in range(8):
            hold(sampler, 10, 20)
            with sampler.guard.asking(), sampler.record("settle"):
                regulator.hand_over(settings, round(sampler.latest.temperature, 2))
                outputs = [sampler.tick(1).heat for _ in range(60)]
            assert lab.simulator.rig.settings["td"] == 40
            offsets.append((np.mean(outputs) - 10) / 2.5)

    carried_out(lab, work)
    assert np.std(offsets) < 0.12  # °C; the derivative's own noise is 0.35
