"""Tells a frozen reading from a steady one, by the way in which it went still."""

import math
from itertools import pairwise

from hiltune.analysis.model import Model
from hiltune.campaign.guard import causes
from hiltune.campaign.guard.past import Past

_NOISY_WINDOW = 60
# A count is the reading's least change. A move is timed over two stretches of this many.
_STRETCH_COUNTS, _STRETCH_SAMPLES = 12, 3
_KEPT_PACE = 0.75
_FEWEST_STILL = 12
# A well-tuned loop can stop within a few coarse counts, so in auto the evidence must be finer.
_FINE, _BRISK_COUNTS, _MISSED_COUNTS = 0.03, 30, 100


class Stillness:
    def __init__(self) -> None:
        self._allowed = math.inf  # samples for which the reading may repeat itself

    @property
    def suspect(self) -> bool:
        return math.isfinite(self._allowed)

    def watch(self, past: Past, model: Model | None, ambient: float, *, auto: bool) -> None:
        if past.unchanged == 0:
            self._allowed = math.inf
        elif past.unchanged == 2:
            self._allowed = _after_flicker(past)
        elif past.unchanged == _FEWEST_STILL // 2:
            after_move = _in_auto(past, model, ambient) if auto else _in_manual(past)
            self._allowed = min(self._allowed, after_move)
        elif past.unchanged > self._allowed:
            raise causes.frozen(past.reading[-1])


def _after_flicker(past: Past) -> float:
    """A reading that flickered at nearly every sample cannot repeat itself for long."""
    if len(past.reading) <= _NOISY_WINDOW + 2:
        return math.inf
    changes = [b - a for a, b in pairwise(past.reading[-_NOISY_WINDOW - 3 : -2])]
    repeats = sum(abs(change) < 1e-9 for change in changes)
    reversals = sum(a * b < 0 for a, b in pairwise(changes))
    lately = sum(a * b < 0 for a, b in pairwise(changes[-12:]))
    if repeats > 0.3 * _NOISY_WINDOW or reversals < 0.35 * _NOISY_WINDOW or lately < 3:
        return math.inf
    chance_of_repeat = (repeats + 12) / (_NOISY_WINDOW + 12)
    return math.log(1e-12) / math.log(chance_of_repeat)


def _in_manual(past: Past) -> float:
    """Under one step from rest a rig slows down gradually. It cannot stop dead."""
    pace, first = _pace_before_the_stop(past)
    outputs = list(zip(past.heat, past.cool, strict=True))
    step = len(outputs) - 1
    while step and outputs[step - 1] == outputs[-1]:
        step -= 1
    # Any other change of output may be what stopped it.
    from_rest = not any(map(any, outputs[max(0, 2 * step - len(outputs)) : step]))
    if not pace or first < step or not from_rest or not any(outputs[-1]):
        return math.inf
    return max(_FEWEST_STILL, 2 * _STRETCH_COUNTS / pace)


def _in_auto(past: Past, model: Model | None, ambient: float) -> float:
    """Nor can a loop, whose output of a dead time ago was still changing."""
    pace, _ = _pace_before_the_stop(past)
    if not pace or not model or past.resolution > _FINE:
        return math.inf
    quiet = max(_FEWEST_STILL, past.count_since(4 * model.dead_time))
    allowed = max(quiet, _MISSED_COUNTS / pace)
    seconds = allowed * (past.time[-1] - past.time[-2])
    slowest = max(channel.time_constant for channel in model.channels)
    # Near room temperature a rig does stand still as soon as its outputs are off.
    coasts = abs(past.level[-1] - ambient) * seconds / slowest > 5 * past.resolution
    return allowed if coasts and pace * quiet >= _BRISK_COUNTS else math.inf


def _pace_before_the_stop(past: Past) -> tuple[float, int]:
    """Counts a sample, or 0 unless the move was even to the last; and the index where it began."""
    reading = past.reading
    end = len(reading) - past.unchanged - 2  # the very last change may be a part of one
    if end < 2 * _STRETCH_SAMPLES or not past.resolution:
        return 0.0, 0
    way = math.copysign(1 / past.resolution, reading[end + 1] - reading[end])
    paces, index = [], end
    for counts, samples in ((3, 1), *[(_STRETCH_COUNTS, _STRETCH_SAMPLES)] * 2):
        last = index
        while last - index < samples or way * (reading[last] - reading[index]) < counts - 0.5:
            index -= 1
            if index < 0 or way * (reading[index + 1] - reading[index]) < 0:
                return 0.0, 0
        paces.append(way * (reading[last] - reading[index]) / (last - index))
    even = all(later >= _KEPT_PACE * earlier for later, earlier in pairwise(paces))
    return (min(paces), index) if even else (0.0, 0)
