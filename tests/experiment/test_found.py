"""What one reading says of the outputs that went before it."""

import pytest

from hiltune.device.controller import Reading
from hiltune.experiment.relay.found import is_swinging, may_be_watched, may_feign_an_answer
from hiltune.settings import Settings


@pytest.mark.parametrize(
    ("temperature", "setpoint", "heat", "band", "swinging", "may_feign"),
    [
        (25.0, 25, 12, 5, False, False),  # at rest
        (25.0, 25, 100, 0.1, True, True),  # at the turn of a swing
        (22.0, 26, 100, 0.2, True, True),  # flat out near the set point, under a narrow band
        (22.0, 45, 100, 2, False, True),  # warming up from cold
        (22.0, 26, 10, 10, False, False),  # just switched on, under mild settings
    ],
)
def test_how_a_rig_was_found(lab, temperature, setpoint, heat, band, swinging, may_feign):
    reading = Reading(temperature, None, setpoint, "auto", heat, 0, Settings(band, 5, 99, 0, 0), {})
    assert is_swinging(reading, lab.rig) == swinging
    assert may_feign_an_answer(reading, lab.rig) == may_feign


@pytest.mark.parametrize(
    ("temperature", "setpoint", "watched"),
    [(45.5, 45, True), (41.0, 45, True), (22.0, 24, False), (35.0, 80, False)],
)
def test_a_hot_rig_near_its_set_point_is_left_to_its_loop(lab, temperature, setpoint, watched):
    reading = Reading(temperature, None, setpoint, "auto", 30, 0, Settings(50, 50, 99, 0, 0), {})
    assert may_be_watched(reading, lab.rig) == watched


HOT = {"hot_gain": 1.2, "hot_time_constant": 1100, "hot_dead_time": 40, "temperature": 58}
FOUND = {
    "a small, slow swing": ({"xp_h": 0.7, "ti": 70}, {}),
    "at rest on a coarse display": ({"xp_h": 4, "ti": 1999}, {"quantisation": 1, "noise": 0}),
}


@pytest.mark.parametrize("mode", ["open-loop", "closed-loop"])
@pytest.mark.parametrize("name", FOUND)
def test_a_hot_rig_is_taken_over_without_leaving_the_stated_range(lab_with, name, mode):
    settings, sensor = FOUND[name]
    controller = {"setpoint": 58, "td": 0, "cooling": False} | settings
    lab = lab_with(
        {"plant": HOT, "controller": controller, "sensor": sensor},
        limits={"max_temperature": 90},
        test={"start": 58, "sample_period": 5, "max_duration": 3000},
        identify={"mode": mode},
        search={"method": "guided", "quick": True},
    )
    lab.simulator.advance(12000)
    lab.simulator.rig.forget_extremes()
    lab.tune()
    lab.assert_ended("finished")
    assert lab.simulator.rig.trough > 53 and lab.simulator.rig.peak < 68
