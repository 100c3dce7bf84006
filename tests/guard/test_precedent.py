"""A rig that breaks during the first pulses must not be learnt as a slow one."""

from dataclasses import replace

import numpy as np
import pytest

from hiltune.analysis.model import Channel, Sample
from hiltune.errors import Fault
from hiltune.guard.precedent import Precedent
from hiltune.guard.window import Window
from hiltune.twin.characteristic import Characteristic
from hiltune.twin.model import Twin
from tests.twin.rigs import block

TRUE = Twin(Channel(0.5, 300, 30), None, 22)
UNSTIRRED = Twin(Channel(0.5, 10_000, 30), None, 22, heater_lag=300)


def seen(rig, outputs, meddle=lambda time: None):
    """Each output is held for a minute."""
    precedent, window = Precedent(), Window(longest_average=10)
    rig.set_mode("manual")
    for output in np.repeat(outputs, 20):
        rig.set_output(float(output))
        window.add(Sample(rig.time, rig.reading, np.nan, *rig.outputs))
        if len(window.time) > 2:
            precedent.see(window)
        rig.advance(3)
        meddle(rig.time)
    return precedent


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_twin_too_slow_for_the_first_answer_is_denied(noise):
    precedent = seen(block(sensor={"noise": noise}), [0, 30, 30, 0, 0])
    assert precedent.denied_by(UNSTIRRED).fault == Fault.NO_RESPONSE
    assert precedent.denied_by(TRUE) is None
    assert precedent.denied_by(replace(TRUE, hot=Channel(0.3, 300, 45))) is None


def test_one_step_of_an_averaged_reading_is_no_quick_answer():
    rig = block({"hot_gain": 5}, sensor={"average": 30, "renewal": 30})
    precedent, window = Precedent(), Window(longest_average=10)
    rig.set_mode("manual")
    for output in np.repeat([0.0, 4, 4, 4], 300):
        rig.set_output(float(output))
        window.add(Sample(rig.time, rig.reading, np.nan, *rig.outputs))
        if len(window.time) > 2:
            precedent.see(window)
        rig.advance(0.2)
    assert precedent.denied_by(replace(TRUE, hot=Channel(2.5, 300, 60))) is None


def test_a_first_answer_to_cooling_counts_too():
    precedent = seen(block(), [0, -20, -20, 0])
    assert precedent.denied_by(replace(UNSTIRRED, cold=Channel(0.6, 10_000, 220))).sign == -1
    assert precedent.denied_by(replace(TRUE, cold=Channel(0.6, 200, 20))) is None


def test_a_rig_that_was_found_swinging_keeps_the_pace_of_its_swing():
    precedent = seen(block({"hot_gain": 1.5, "temperature": 90}), [0, 0, 0])
    assert precedent.denied_by(UNSTIRRED).sign == -1
    assert precedent.denied_by(UNSTIRRED, seen=(10, 0)) is None
    # Not even a steep curve would make full power of a channel as feeble as this.
    assert precedent.denied_by(replace(UNSTIRRED, hot=Channel(0.05, 50_000, 30)), seen=(10, 0))
    assert precedent.denied_by(replace(TRUE, hot=Channel(1.5, 300, 30))) is None


def test_the_way_back_from_a_cold_sample_is_not_taken_for_an_answer():
    rig = block({"hot_time_constant": 60, "hot_gain": 0.1})
    precedent = seen(rig, [0, 5, 5, 5, 5], lambda time: time == 120 and rig.add_sample(-4))
    assert precedent.denied_by(replace(TRUE, hot=Channel(0.1, 60, 30))) is None


def test_a_later_twin_may_not_be_far_weaker_where_the_heater_has_been_seen():
    precedent = seen(block(), [0, 60, 0])
    assert precedent.admits(TRUE, 25, young=True)
    assert not precedent.admits(replace(TRUE, hot=Channel(0.2, 300, 30)), 25, young=True)
    bent = replace(TRUE, hot=Channel(0.9, 300, 30), heater=Characteristic(threshold=35))
    assert precedent.admits(bent, 25, young=True)


@pytest.mark.parametrize("kind", ["stirrer-stopped", "swapped-wiring"])
@pytest.mark.parametrize("after", [45, 80])
def test_a_fault_among_the_first_pulses_never_takes_the_bath_to_a_limit(lab_with, kind, after):
    lab = lab_with({"plant": {"hot_gain": 1.5}}, search={"method": "guided"})
    lab.fault_at("pulses", kind, after=after)
    assert lab.tune()["tripped"]
    assert 5 < lab.simulator.rig.trough < lab.simulator.rig.peak < 50


def test_a_draught_on_a_rig_held_below_the_room_is_no_precedent_for_the_heater():
    rig = block({"cold_gain": 1.0, "cold_time_constant": 300})

    def draught(time):
        if time > 1500:
            rig.add_sample(0.3)

    precedent = seen(rig, [0, 1, *[-40] * 26], draught)
    assert precedent.denied_by(replace(TRUE, cold=Channel(1.0, 300, 20))) is None


def test_a_cold_sample_after_the_first_push_of_cooling_is_no_precedent():
    rig, cooled = block(sensor={"quantisation": 0.5}), replace(TRUE, cold=Channel(0.6, 200, 20))
    outputs = [0, -10, 0, -10, 0]
    precedent = seen(rig, outputs, lambda time: time == 192 and rig.add_sample(-5))
    assert precedent.denied_by(cooled) is None


def test_nothing_after_the_identification_is_a_precedent():
    precedent, window = Precedent(), Window(longest_average=10)
    assert precedent.admits(TRUE, 22, young=False)
    for time in range(0, 300, 3):  # a lid comes off a cold rig, just as the heat comes on
        window.add(Sample(time, -10 + max(time - 60, 0) / 2, np.nan, 5 * (time > 50), 0))
        if time > 3:
            precedent.see(window)
    assert precedent.denied_by(TRUE) is None


@pytest.mark.parametrize(("temperature", "is_denied"), [(-10, True), (60, False)])
def test_cooling_that_was_holding_the_rig_cannot_turn_out_to_be_feeble(temperature, is_denied):
    precedent = seen(block({"temperature": temperature}), [0])
    assert precedent.admits(replace(TRUE, cold=Channel(0.9, 300, 20)), temperature, young=True)
    assert bool(precedent.denied_by(replace(TRUE, cold=Channel(0.1, 300, 20)))) == is_denied
    assert precedent.denied_by(replace(TRUE, cold=Channel(0.5, 300, 20))) is None
