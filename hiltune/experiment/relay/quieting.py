"""Waits, under a steady output, until a rig's own motion can no longer pass for an answer."""

import math

import numpy as np

from hiltune.analysis.signals import trend
from hiltune.experiment.relay.found import is_far_from_the_room
from hiltune.experiment.relay.log import Brief
from hiltune.session.sampler import Sampler

_SHARE, _SAMPLES = 1 / 3, 12  # each look lasts this share of the time so far, in so many samples
_LONGEST_LEGS, _OWN_TIS = 4, 4
_MOST_HOLDING = 80.0  # %; a mean above this is that of a loop in mid-swing
_CALM = 0.15  # °C in one look, beyond the noise
# Ratios of rates: one that shows a change, those that are steady, and one that has died away.
_CHANGED, _STEADY, _SPENT = 0.7, (0.8, 1.03), 1 / 4


class Steadying:
    """Samples under the output that holds the rig. Out of the range, that is not holding it.

    With its output off, a rig that is held far from the room would leave the range at once.
    """

    def __init__(self, sampler: Sampler, brief: Brief, holding: float) -> None:
        self._sampler, self._brief = sampler, brief
        is_far = is_far_from_the_room(sampler.reading) and abs(holding) < _MOST_HOLDING
        self._holding, self._was_in_range = round(holding, 1) * is_far, False
        self._give()

    def _give(self) -> None:
        level = self._sampler.guard.window.level[-1]
        # What has been given already will take it further yet.
        further = level + np.sign(self._holding) * self._brief.test.step / 3
        low, high = self._brief.fence(-1), self._brief.fence(1)
        is_in_range = bool(low < min(level, further) and max(level, further) < high)
        self._holding *= is_in_range or not self._was_in_range
        self._was_in_range |= is_in_range
        self._sampler.manual(self._holding * is_in_range)

    def tick(self, period: float) -> None:
        self._give()
        self._sampler.tick(max(period, 0.1))


def wait_for_a_steady_trend(
    sampler: Sampler, steadying: Steadying, brief: Brief, began: float, *, swinging: bool
) -> float:
    """The dead time is unknown, but once the last outputs have arrived the pace changes.

    After that the rig only coasts toward the room, and a probe can be measured against that.
    Returns that trend, in °C a second. A rig that is known to be `swinging` may only be at the
    turn of a slow swing, so it must first be seen to move.
    """
    window, rates, first = sampler.guard.window, list[float](), sampler.latest.temperature
    # A swing that has been watched for so long has long since had its turn.
    longest_turn = brief.patience / 8
    # By then, outputs from before the campaign have arrived.
    arrived = began + min(longest_turn, _OWN_TIS * brief.own_ti or math.inf)
    with sampler.record("wait"):
        while sampler.now - began < 2 * brief.patience and not sampler.guard.near_limit:
            then = sampler.now
            for _ in range(_SAMPLES):
                steadying.tick(_SHARE * (then - began) / _SAMPLES)
            lately = sampler.trace(then)
            look = trend(lately.time, lately.temperature)  # of which a valve's ripple is no part
            moved = (abs(look.slope) - 2 * look.slope_error) * look.length
            rates.append(look.slope * (moved > _CALM + min(window.resolution, 1.0) / 2))
            swinging &= abs(window.level[-1] - first) < brief.test.step / 5 + window.noise_floor
            if swinging and sampler.now - began < longest_turn:
                continue
            if len(rates) > 2 and _has_settled(rates, has_turned=then > arrived):
                break
    return rates[-1] if rates else 0.0


def wait_for_calm(sampler: Sampler, steadying: Steadying, brief: Brief, look: float) -> None:
    """Until the reading keeps still for a `look`, so that any rise after it must be an answer."""
    window, end = sampler.guard.window, sampler.now + _LONGEST_LEGS * brief.test.max_duration
    with sampler.record("wait"):
        while sampler.now < end and not sampler.guard.near_limit:
            levels = [window.level[-1]]
            for _ in range(_SAMPLES):
                steadying.tick(look / _SAMPLES)
                levels.append(window.level[-1])
            if max(levels) - min(levels) < _CALM + window.noise_floor:
                return


def _has_settled(rates: list[float], *, has_turned: bool) -> bool:
    before, now = rates[-2:]
    if not (before or now):
        return has_turned or any(rates) or len(rates) > _SAMPLES
    if before * now <= 0:
        return False
    onward = [math.copysign(1, now) * rate for rate in rates]
    changed = has_turned or min(onward) < 0 or abs(now) < _CHANGED * max(onward)
    steady = _STEADY[0] < now / before < _STEADY[1]
    return changed and (steady or max(onward[-2:]) < _SPENT * max(onward))
