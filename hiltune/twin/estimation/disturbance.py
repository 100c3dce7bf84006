"""Finds where something outside, such as a cold sample or a draught, acted on the rig."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from hiltune.twin.estimation.fit import Fit
from hiltune.twin.estimation.record import Segment

_EDGE = 0.3  # of the largest unexplained load, at which the event is taken to begin and to end
_RIVAL = 0.5  # of the largest, that a load the other way must reach to be tried too
_LEAST_KEPT = 0.4
_MOST_SHARE = 0.4  # of a record. More is a wrong model, and not an event.
_STEP_DELAYS = 0.5  # within which a step of the load is placed
_SECOND_STEP = 0.7  # of the squared errors that one step leaves, to which two must cut them
_MOST_MOMENTS, _NUDGE = 250, 1e-4


class Event(NamedTuple):
    segment: int
    spells: list[tuple[float, float]]  # when each began and ended


def _keeps_enough(record: Sequence[Segment], delay: float) -> bool:
    """Of each channel's changes of output. Without them any twin would fit what is left."""
    for name in ("heat_dose", "cool_dose"):
        whole = kept = 0.0
        for segment in record:
            seconds, time = np.diff(segment.time), segment.time[:-1] + delay  # when they arrive
            outputs = np.diff(getattr(segment, name)) / np.maximum(seconds, 1e-9)
            moved = np.abs(outputs - np.average(outputs, weights=seconds) * (name == "heat_dose"))
            # Cooling that comes late or runs on, as a compressor's does, would pass for an event.
            near = delay * (name == "cool_dose")
            spells = [(a - near < time) & (time < b + near) for a, b in segment.disturbed]
            aside = np.any(spells, axis=0)
            whole, kept = whole + moved @ seconds, kept + moved @ (seconds * ~aside)
        if kept < _LEAST_KEPT * whole:
            return False
    return True


def _is_the_answer(segment: Segment, spells: list[tuple[float, float]], delay: float) -> bool:
    """Whether they hold most of the rig's rise under heat, which a relay gives all at once."""
    rise = 0.0
    for began, ended in spells:
        heated = np.diff(np.interp((began - delay, ended), segment.time, segment.heat_dose))[0] > 0
        before, after = np.interp((began, ended + delay), segment.read_at, segment.reading)
        rise += heated * (after - before)
    return bool(rise > (1 - _LEAST_KEPT) * np.ptp(segment.reading))


def set_aside(record: Sequence[Segment], found: Fit) -> Iterator[list[Segment]]:
    """The record with more of it marked as disturbed, in each likely way that it can spare."""
    delay = found.problem.delay
    for k, spells in (*_brief_events(found), *_changes_of_load(found)):
        marked = record[k]
        for began, ended in spells:
            marked = marked.without(began, ended, delay)
        lost = sum(end - start for start, end in marked.disturbed)
        whole = [*record[:k], marked, *record[k + 1 :]]
        spared = lost <= _MOST_SHARE * np.ptp(marked.time) and marked.is_usable
        if spared and _keeps_enough(whole, delay) and not _is_the_answer(record[k], spells, delay):
            yield whole


def _brief_events(found: Fit) -> Iterator[Event]:
    """The unexplained load is the heat that it would take to make the twin follow the readings.

    A fit that an event has bent shows the event as a load one way, with the opposite beside it.
    """
    problem, delay = found.problem, found.problem.delay
    predictions = problem.predict(found.values, problem.record)
    loads = []
    for segment, predicted in zip(problem.record, predictions, strict=True):
        time, miss = segment.read_at, segment.reading - predicted
        later = np.interp(time + delay, time, miss)
        load = later - miss + (later + miss) / 2 * delay / found.twin.hot.time_constant
        load -= np.median(load)
        for began, ended in segment.disturbed:
            load[(time > began - delay) & (time < ended)] = 0
        loads.append(load)
    k = max(range(len(loads)), key=lambda k: np.abs(loads[k]).max())
    time, load = problem.record[k].read_at, loads[k]
    spells = []
    for peak in (int(load.argmin()), int(load.argmax())):
        if abs(load[peak]) > _RIVAL * np.abs(load).max():
            calm = np.flatnonzero(load / load[peak] < _EDGE)
            first, last = calm[calm < peak].max(initial=0), calm[calm > peak].min(initial=len(time))
            spells.append((float(time[first]), float(time[last - 1]) + delay))
    if len(spells) > 1:
        spells.append((min(spell[0] for spell in spells), max(spell[1] for spell in spells)))
    yield from (Event(k, [spell]) for spell in spells)


def _changes_of_load(found: Fit) -> Iterator[Event]:
    """The moment, or the two, at which a step of the load would explain most.

    A fit spreads such a step over all of its numbers, so what they could explain is taken out of
    both the errors and each step's effect before the two are compared.
    """
    problem, half = found.problem, _STEP_DELAYS * found.problem.delay / 2
    errors, ends = problem.errors(found.values), np.cumsum([len(s.read_at) for s in problem.record])
    nudged = (found.values | {name: value + _NUDGE} for name, value in found.values.items())
    basis = orth(np.column_stack([problem.errors(values) - errors for values in nudged]))
    errors = errors - basis @ (basis.T @ errors)
    k = int(np.argmax([each @ each for each in np.split(errors, ends[:-1])]))
    time = problem.record[k].read_at
    moments = np.arange(time[0], time[-1] - 2 * half, max(half, np.ptp(time) / _MOST_MOMENTS))[1:]
    if len(moments) < 2:
        return
    steps = np.zeros((len(moments), len(errors)))
    since = (time - moments[:, None]).clip(0)
    steps[:, ends[k] - len(time) : ends[k]] = -np.expm1(-since / found.twin.hot.time_constant)
    steps = np.array([problem.innovations(step) for step in steps])
    steps -= steps @ basis @ basis.T
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-12
    alone, alike = steps @ errors, steps @ steps.T
    added = (alone - alike * alone[:, None]) ** 2 / (1 - alike**2).clip(1e-6)
    paired = alone[:, None] ** 2 + added
    left = errors @ errors - (alone**2).max(), errors @ errors - paired.max()
    chosen = [moments[np.argmax(alone**2)]]
    if left[1] < _SECOND_STEP * left[0]:
        chosen = sorted(moments[[*np.unravel_index(paired.argmax(), paired.shape)]])
    spells = [(float(moment - half), float(moment + half)) for moment in chosen]
    is_one = spells[-1][0] - spells[0][1] < problem.delay
    yield Event(k, [(spells[0][0], spells[-1][1])] if is_one else spells)
