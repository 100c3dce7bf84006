"""A rig that has surprised the guard is not trusted again until it has answered a pulse."""

import math
import signal
from types import SimpleNamespace

import numpy as np
import pytest

import hiltune
from hiltune.analysis.model import Channel, Sample
from hiltune.experiment.proof import Pulses
from hiltune.guard.window import Window
from hiltune.twin.model import Twin
from tests.lab import SAFE


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_ending_in_the_pause_leads_to_the_safe_state(lab, number):
    lab.fault_at(1, "probe-out", after=12)
    lab.signal_at("pause", number)
    lab.start("tune").wait()
    if number == signal.SIGKILL:
        hiltune.restore(lab.path)
    else:
        assert "had not answered since" in lab.ending[1] and "safe state" in lab.ending[1]
    assert lab.state == lab.original | {"drive": SAFE}


class OnTheBench:
    """A sampler whose probe has just left a bath at 60 °C, and is cooling in the air."""

    def __init__(self, lag):
        self.now, self.output, self._lag = -300.0, 25.0, lag
        self._noise = np.random.default_rng(0)
        window = Window(longest_average=100)
        window.memory = math.inf
        self.guard = SimpleNamespace(
            window=window, lag_allowed=lambda model: model.dead_time, heater_cycle=0, near_limit=0
        )

    closed_loop = False

    def manual(self, output):
        self.output = output

    def trace(self, since):
        trace = self.guard.window.trace()
        return trace.rows(trace.time >= since)

    def tick(self, period):
        self.now += period
        reading = 20 + 40 * math.exp(-max(self.now, 0) / self._lag) + self._noise.normal(0, 0.02)
        self.guard.window.add(Sample(self.now, reading, 60, self.output, 0.0))
        self.guard.forecast = reading


@pytest.mark.parametrize(("delay", "lag"), [(5, 20), (5, 60), (15, 60), (15, 120), (40, 300)])
def test_a_probe_that_levels_off_on_the_bench_does_not_pass_for_an_answer(lab, delay, lag):
    twin, sampler = Twin(Channel(1.6, 2000, delay), None, 20), OnTheBench(lag)
    rig = lab.rig.changed(limits={"max_temperature": 80}, test={"start": 55})
    session = SimpleNamespace(sampler=sampler, rig=rig)
    while sampler.now < delay:
        sampler.tick(5)
    Pulses(session, twin).hold(22, 3)
    assert Pulses(session, twin, 22).felt((1,), 1)[1].least < 0.3


def test_a_rig_that_answers_goes_on_and_is_put_back_as_found(lab):
    def mend_once_paused():
        if lab.rows("SELECT id FROM runs WHERE kind = 'pause'"):
            lab.simulator.mend()
        else:
            lab.later(1, mend_once_paused)

    lab.fault_at(1, "lid-off", after=12, value=20)
    lab.at(1, mend_once_paused, after=13)
    campaign = lab.tune()
    lab.assert_ended("finished")
    assert lab.scores[0] is None and all(lab.scores[1:]) and len(lab.scores) == 3
    assert any("the rig then answered" in text for text in campaign["warnings"])


@pytest.mark.parametrize("kind", ["probe-out", "frozen-reading", "dead-heater"])
def test_without_a_manual_mode_the_pause_is_made_through_the_set_point(lab_with, kind):
    lab = lab_with({"sensor": {"noise": 0.02}}, identify={"mode": "closed-loop"})
    lab.fault_at(1, kind, after=12)
    campaign = lab.tune()
    assert campaign["tripped"] and "was not felt" in campaign["reason"]
    assert lab.simulator.rig.peak < 45


def test_wiring_that_is_swapped_under_a_cold_bath_is_not_held_through_a_pause(lab_with):
    plant = {"plant": {"cold_gain": 0.9, "hot_time_constant": 300, "cold_time_constant": 300}}
    limits = {"min_temperature": -40, "max_temperature": 45}
    lab = lab_with(plant, limits=limits, test={"start": -20}, search={"method": "guided"})
    lab.fault_at(1, "swapped-wiring", after=12)
    lab.tune()
    lab.assert_tripped("wrong way")
    assert lab.simulator.rig.peak < 45
