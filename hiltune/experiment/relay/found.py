"""What one reading of a controller says of the outputs that it gave before the campaign.

They may still be on their way through the dead time, and would pass for the answer to a pulse.
"""

from hiltune.analysis.model import StepTest
from hiltune.device.controller import Reading
from hiltune.rig.extent import range_about
from hiltune.rig.file import Rig

COOLEST_ROOM, WARMEST_ROOM = 12.0, 32.0  # °C
_WIDEST_SWING = 2  # steps, of a loop that swings about a set point near the room's temperature
_MILD = 2  # times the first step; earlier outputs up to this cannot feign a far quicker rig


def is_in_mid_move(reading: Reading, test: StepTest) -> bool:
    """If so, the present output is not the one that holds the rig."""
    moving = abs(reading.setpoint - reading.temperature) > 2 * test.band
    return reading.mode == "auto" and (moving or _is_flat_out(reading))


def is_swinging(reading: Reading, rig: Rig) -> bool:
    """A loop that pushes hard may be at the turn of a swing, however still it looks."""
    error, band = reading.setpoint - reading.temperature, _band(reading, rig)
    # A law in velocity form may have dropped its output already, so the band counts too.
    hard = _is_flat_out(reading) or abs(error) > max(band / 2, 2 * rig.test.band)
    if abs(error) > band and abs(error) < _WIDEST_SWING * rig.test.step:
        return reading.mode == "auto" and hard
    return reading.mode == "auto" and hard and not _is_just_switched_on(reading, rig)


def may_be_watched(reading: Reading, rig: Rig) -> bool:
    """Whether the loop can be left in charge for a while, as it is taking the rig nowhere new."""
    low, high = range_about(rig, *rig.test.extent)
    near = abs(reading.setpoint - reading.temperature) < _WIDEST_SWING * rig.test.step
    # With its output off, a rig that is held far from the room would leave at once.
    is_held = (
        is_far_from_the_room(reading)
        and abs(reading.setpoint - reading.temperature) < rig.test.step
    )
    running = is_held or is_swinging(reading, rig) or not is_in_mid_move(reading, rig.step_test)
    return reading.mode == "auto" and running and (near or low <= reading.setpoint <= high)


def may_be_wound_up(reading: Reading, rig: Rig) -> bool:
    """A loop that pushes far less than its band calls for may be about to brake a wide swing."""
    error, (low, high) = reading.setpoint - reading.temperature, range_about(rig, *rig.test.extent)
    is_near = abs(error) < _WIDEST_SWING * rig.test.step and low <= reading.setpoint <= high
    toward = (reading.heat - reading.cool) * (1 if error > 0 else -1)
    due = 100 * abs(error) / max(_band(reading, rig), 1e-3)
    return (
        reading.mode == "auto" and is_near and toward < min(due / 2, _MILD * rig.identify.hot_step)
    )


def may_feign_an_answer(reading: Reading, rig: Rig) -> bool:
    """Whether the earlier outputs may have been far larger than a first pulse."""
    mild = max(reading.heat, reading.cool) <= _MILD * rig.identify.hot_step
    harmless = mild and _is_just_switched_on(reading, rig) and not is_swinging(reading, rig)
    return is_in_mid_move(reading, rig.step_test) and not harmless


def _band(reading: Reading, rig: Rig) -> float:
    """In °C, of the channel that the error calls for."""
    is_cold = reading.setpoint > reading.temperature
    return rig.span * (reading.settings.xp_h if is_cold else reading.settings.xp_c) / 100


def _is_flat_out(reading: Reading) -> bool:
    return max(reading.heat, reading.cool) >= 100


def _is_just_switched_on(reading: Reading, rig: Rig) -> bool:
    away = abs(reading.setpoint - reading.temperature) >= rig.test.step / 2
    return away and not is_far_from_the_room(reading)


def is_far_from_the_room(reading: Reading) -> bool:
    return not COOLEST_ROOM < reading.temperature < WARMEST_ROOM
