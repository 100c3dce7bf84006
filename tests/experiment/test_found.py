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
