"""Watches a loop that is found swinging. Its own swing is a relay test, and needs no first move."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hiltune.analysis.model import Trace
from hiltune.analysis.signals import renewals
from hiltune.experiment.relay.found import is_far_from_the_room
from hiltune.experiment.relay.log import Brief
from hiltune.session.sampler import Sampler

_TURNS = 3  # which span a whole cycle
_LISTENING, _GLANCE, _SHORTEST_WAIT = 6.0, 3.0, 0.2  # seconds
_SAMPLES = 60  # in the time so far
_LEAST_MOVE = 0.15  # °C, beyond the noise
_STILL_DOSE = 1 / 4  # of the allowance of unanswered heat, that a still reading may be given
_ALIVE = 10  # samples within which the reading has changed
_UNSTEADY = 25.0  # % of output
_SLOWED = 1.4  # times as long for the same move
_LATE = 3.0  # times as long as it took to make its last turn
_UNREAD_SHARE, _AT_REST = 1 / 4, 0.6  # of the watch, which is a dead time or more; and °C


class Watched(NamedTuple):
    """With neither of the two, the rig was doing something else, and must be waited out."""

    swing: Trace | None = None
    holding: float | None = None  # the output, if the rig is at rest


def without_its_opening(swing: Trace) -> Trace:
    """Its first readings answer outputs that nobody logged, unless the rig was at rest."""
    if not np.ptp(swing.temperature) > _AT_REST:
        return swing
    opening = swing.time < swing.time[0] + _UNREAD_SHARE * np.ptp(swing.time)
    return replace(swing, temperature=np.where(opening, np.nan, swing.temperature))


def in_words(swing: Trace) -> str:
    low, high = np.nanmin(swing.temperature), np.nanmax(swing.temperature)
    return f"Under its own settings the rig was found swinging between {low:.1f} and {high:.1f} °C."


def _runs_away(sampler: Sampler, brief: Brief, turns: list[float]) -> bool:
    """A swing is quickest at its set point. A wrongly wired loop gathers pace from there."""
    error, step = sampler.guard.window.level[-1] - sampler.latest.setpoint, brief.test.step
    if turns or abs(error) < step:
        return False
    trace, way = sampler.trace(), 1 if error > 0 else -1
    away = np.maximum.accumulate(way * (trace.temperature - trace.setpoint))
    renewed = renewals(trace.temperature)
    marks = (away[0] + step / 5, away[-1] - step / 5)
    first, last = np.interp(marks, away[renewed], trace.time[renewed])
    gathers = away[0] < step / 5 and first - trace.time[0] > 2 * (sampler.now - last)
    # Half way to a limit; or two thirds, if it has slowed as though about to turn.
    is_slowing = sampler.now - last > _SLOWED * (first - trace.time[0])
    is_far = (1 + is_slowing) * brief.room(way, error + trace.setpoint[-1]) < abs(error)
    return bool(gathers or (is_far and away[-1] > away[0] + step))


def is_rushing(sampler: Sampler, brief: Brief) -> bool:
    """Leaves the controller in charge for a few seconds, to see whether the rig moves fast."""
    window = sampler.guard.window
    end, was = sampler.now + _GLANCE, window.level[-1]
    with sampler.record("wait"):
        while sampler.now < end and not sampler.guard.near_limit:
            sampler.tick(_SHORTEST_WAIT)
            if abs(window.level[-1] - was) > brief.test.step / 10 + window.noise_floor:
                return True
    return False


def _steady_output(lately: Trace) -> float | None:
    """A noisy or averaged reading can hide a move that the loop's output shows."""
    output = lately.heat - lately.cool
    thirds = [each.mean() for each in np.array_split(output, min(len(output), 3))]
    return round(float(output.mean()), 1) if np.ptp(thirds) < _UNSTEADY else None


def watch_the_loop(sampler: Sampler, brief: Brief, *, least: float, widest: float) -> Watched:
    """Leaves the controller in charge, for `least` seconds unless it gives much heat unanswered.

    The watch ends if the rig gets more than `widest` °C from its set point.
    """
    guard, window, began = sampler.guard, sampler.guard.window, sampler.now
    if sampler.reading.mode != "auto":
        sampler.auto(sampler.reading.setpoint)
    turns, way = list[float](), 0
    furthest = stood_at = window.level[-1]
    moved_at, dose = began, 0.0
    with guard.asking(), sampler.record("swing"):
        while len(turns) < _TURNS and sampler.now - began < 2 * brief.patience:
            before = sampler.latest
            wait = max((before.time - began) / _SAMPLES, _SHORTEST_WAIT)
            sampler.tick(min(wait, brief.first_period or math.inf))
            now, level, clear = sampler.now, window.level[-1], _LEAST_MOVE + window.noise_floor
            # A live reading far from the room is not that of a probe on the bench.
            is_in_the_bath = is_far_from_the_room(sampler.reading) and window.unchanged < _ALIVE
            dose += before.heat * (now - before.time) * (_STILL_DOSE if is_in_the_bath else 1)
            if abs(level - stood_at) > clear:
                stood_at, moved_at, dose = level, now, 0.0
            if way * (level - furthest) > 0:
                furthest = level
            elif abs(level - furthest) > clear:
                turns += [now] * bool(way)
                way, furthest = 1 if level > furthest else -1, level
            # One that has moved may only be at the turn of a small swing.
            longer = min(brief.own_ti, brief.patience / 8) * bool(way)
            still = now - moved_at > max((now - began) / 2, least, longer, _LISTENING)
            unanswered = dose > _STILL_DOSE * brief.hot_step * brief.patience
            rests = still or (unanswered and not way and before.heat < 100)
            rests &= abs(level - sampler.latest.setpoint) < 2 * brief.test.band + clear
            if rests and (holding := _steady_output(sampler.trace(moved_at))) is not None:
                return Watched(holding=holding)
            stalled = len(turns) > 1 and now - turns[-1] > _LATE * (turns[-1] - began) and still
            strayed = guard.near_limit or abs(level - sampler.latest.setpoint) > widest
            if strayed or stalled or unanswered or _runs_away(sampler, brief, turns):
                break
        return Watched(without_its_opening(sampler.trace()) if len(turns) == _TURNS else None)
