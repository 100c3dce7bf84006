"""Waits, with the outputs off, until a rig's own motion can no longer pass for an answer."""

import math

from hiltune.experiment.relay.log import Brief
from hiltune.session.sampler import Sampler

_SHARE, _SAMPLES = 1 / 3, 12  # each look lasts this share of the time so far, in so many samples
_LONGEST_LEGS = 4
_CALM = 0.15  # °C in one look, beyond the noise
# Ratios of rates: one that shows a change, those that are steady, and one that has died away.
_CHANGED, _STEADY, _SPENT = 0.7, (0.8, 1.03), 1 / 4


def wait_for_a_steady_trend(
    sampler: Sampler, brief: Brief, began: float, *, swinging: bool
) -> float:
    """The dead time is unknown, but once the last outputs have arrived the pace changes.

    After that the rig only coasts toward the room, and a probe can be measured against that.
    Returns that trend, in °C a second. A rig that is known to be `swinging` may only be at the
    turn of a slow swing, so it must first be seen to move.
    """
    window, rates, first = sampler.guard.window, list[float](), sampler.latest.temperature
    # A swing that has been watched for so long has long since had its turn.
    longest_turn = brief.patience / 8
    has_turned = sampler.now - began > longest_turn
    with sampler.record("wait"):
        while sampler.now - began < 2 * brief.patience and not sampler.guard.near_limit:
            then, was = sampler.now, window.level[-1]
            for _ in range(_SAMPLES):
                sampler.tick(max(_SHARE * (then - began) / _SAMPLES, 0.1))
            moved = window.level[-1] - was
            rates.append(
                moved / (sampler.now - then) * (abs(moved) > _CALM + window.noise_floor / 2)
            )
            swinging &= abs(window.level[-1] - first) < brief.test.step / 5 + window.noise_floor
            if swinging and sampler.now - began < longest_turn:
                continue
            if len(rates) > 2 and _has_settled(rates, has_turned=has_turned):
                break
    return rates[-1] if rates else 0.0


def wait_for_calm(sampler: Sampler, look: float, longest: float) -> None:
    """Until the reading keeps still for a `look`, so that any rise after it must be an answer."""
    window, end = sampler.guard.window, sampler.now + _LONGEST_LEGS * longest
    with sampler.record("wait"):
        while sampler.now < end and not sampler.guard.near_limit:
            levels = [window.level[-1]]
            for _ in range(_SAMPLES):
                sampler.tick(max(look / _SAMPLES, 0.1))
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
