"""The first moves on a rig about which nothing is known."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from hiltune.experiment.relay.log import Brief, Log, Moves, Order, Pace, Samples, straying
from hiltune.guard.answer import Push
from hiltune.guard.thresholds import WOBBLE

_LISTENING_SAMPLES = 20
_TIMID_SECONDS = 20.0  # a rig that answers within these may be strong, so gets half the step
_WAITS_FOR_REST = 3
_REST, _LONGER = 1.2, 2.5  # times a probe's length: its rest, and the next probe on a moving rig
_LEVELLED, _STALLED = 8, 3  # times as long as its first answer took
_LOOKS, _FIRST_LOOK = 3, 1 / 2  # fits in a rest, and the share of it before the first
_ENDED, _WAITED = 1.25, 1.45  # delays after which the end of a step has shown, and is waited for
_RELAY_CYCLES = 60.0  # seconds in which a heater's relay is sure to heed a step, unlike a burst
_BEFORE_BURSTS = 6.0  # seconds
_QUICKENED = 4  # times its pace under the step, which shows that a rig answers the bursts
_STIRRED = 0.5  # of the least answer
_FAR, _FAINT = 3, 0.3  # steps
# A heater with a threshold or a steep curve ignores a small output. The same heat, given in brief
# bursts, reaches it, and is as harmless as the step to any rig that is slower than their cycle.
_BURST, _BURSTS_AFTER = 50.0, 1 / 4  # %, and a share of the patience
_OWN_TIS = 2  # after which a rig should have answered, if its settings ever suited it


Shown = Callable[[], Generator[Order, Samples, float | None]]


class StillMoving(Exception):
    def __str__(self) -> str:
        return "Outputs from before the pulses were moving the rig, and might pass for its answer."


def listen(log: Log, brief: Brief, output: float) -> Moves:
    """Long enough to measure the noise, and any trend that the rig already has."""
    yield from log.hold(output, _LISTENING_SAMPLES * log.period / 2, straying(log, brief), 0.5)
    if brief.in_auto and not brief.rested:  # an averaged reading stands still between its steps
        was, longer = log.temperature, min(brief.own_ti / 16, brief.patience / 32)
        yield from log.hold(output, log.began + longer - log.now, straying(log, brief))
        if abs(log.temperature - was) > max(brief.test.step / 3, 1.0):
            raise StillMoving
    if log.trend(_LISTENING_SAMPLES)[1]:  # or noise, which a longer look would not repeat
        yield from log.hold(output, 2 * _LISTENING_SAMPLES * log.period, straying(log, brief), 1.5)
    if (brief.in_mid_move or brief.in_auto) and log.trend(_LISTENING_SAMPLES)[1]:
        raise StillMoving


class Answer(NamedTuple):
    way: int  # 1 if the rig answered, -1 if it went the wrong way, and 0 if that is unclear
    faint: bool = False  # it answered, but with so little that a larger step is needed


class Probe:
    """Adds `strength` times the user's step to `base` until the rig answers, and then rests.

    The mean heat is never raised meanwhile, since silence may mean that the probe is out.
    """

    def __init__(
        self, log: Log, brief: Brief, base: float, way: int, boldness: float, strength: float
    ) -> None:
        self._log, self._brief, self._base, self._way = log, brief, base, way
        self._boldness, self._strength, self._was = boldness, strength, log.temperature
        self._output = brief.allowed(base + way * strength * (brief.step(way) or brief.hot_step))
        level, rate = log.trend(_LISTENING_SAMPLES)
        trace = log.trace()
        unpushed = float(np.ptp(trace.heat - trace.cool)) <= WOBBLE
        self.push = Push(way, log.now, level, trend=rate or brief.trend * unpushed)
        self._least = min(
            boldness * max(log.noise_floor(), brief.test.step / 14), brief.test.step / 2
        )
        far = way * (brief.middle - self._was) > _FAR * brief.test.step
        self._enough = self._least * (1.5 if far else 1)  # since a bolder move is on the way
        self._strayed = straying(log, brief)
        self._stirred = math.inf  # when the rig began to answer
        self._first_stirred = math.inf  # seconds into the step, however briefly
        self._bursts_from: float | None = None

    def _is_over(self) -> bool:
        log, brief, push, way, least = self._log, self._brief, self.push, self._way, self._least
        push.see(log.now, log.temperature)
        self._stirred = min(self._stirred, log.now) if push.beyond_trend > least / 2 else math.inf
        clear = push.beyond_trend > max(self._enough, min(log.noise_floor(), brief.test.step / 2))
        passed = way * log.temperature > max(way * brief.goal(way), way * self._was + least)
        moved = push.moved > 3 * self._enough  # whatever the trend made of it
        shown = clear or moved or push.gained < -2 * least
        return (shown and push.elapsed >= log.shortest_probe) or passed or self._strayed()

    def _has_levelled(self) -> bool:
        """The rig stirred long ago and has gone no further, so a longer wait would show no more."""
        push = self.push
        if push.moved > self._least / self._boldness * _STIRRED:
            self._first_stirred = min(self._first_stirred, push.elapsed)
        return push.elapsed > _LEVELLED * self._first_stirred

    def _has_stalled(self) -> bool:
        """The rig has long had the time in which it once answered such a step, and has not."""
        took, push = self._log.answered_in, self.push
        is_late = self._way > 0 and took and push.elapsed > _STALLED * took
        return bool(is_late and push.furthest < self._least / self._boldness)

    def _falls_back(self, reached: float) -> Generator[Order, Samples, bool]:
        """It does if the step was holding it up, where its first answer had left it."""
        log, least = self._log, self._least / self._boldness / 2
        if self._way < 0 or not log.answered_in:
            return False
        yield from log.hold(
            self._base, _STALLED * log.answered_in, lambda: log.temperature < reached - least
        )
        return log.temperature < reached - least

    def _step(self) -> Generator[Order, Samples, float]:
        """Returns the °C a second at which the rig had begun to move before any bursts, or 0."""
        log, brief, base, way, over = self._log, self._brief, self._base, self._way, self._is_over
        output = self._output
        unknown = {"max_duration", "hot_step" if way > 0 else "cold_step"}
        if unknown.issubset(brief.left_out) and self._strength == 1:
            yield from log.hold(round((base + output) / 2, 1), _TIMID_SECONDS, over)
        high, patience = brief.allowed(base + _BURST), brief.patience
        may_burst = way > 0 and "hot_step" in brief.left_out and high > output > base >= 0
        may_burst &= brief.bursts is not False
        if log.answered_in:  # a step that has levelled off will show no more for a longer wait
            patience = min(patience, _LEVELLED * self._boldness * log.answered_in / self._strength)
            may_burst = may_burst and bool(log.burst)
        elif way < 0 and log.cooled_in:
            patience = min(patience, _LEVELLED * self._boldness * log.cooled_in)
        early = min(_BURSTS_AFTER * patience, _OWN_TIS * brief.own_ti or math.inf)
        steady = early * (not (brief.bursts or log.burst)) if may_burst else patience
        steady = steady and max(steady, min(patience, _RELAY_CYCLES))
        # Cooling cannot burn anything, so it is simply turned up.
        may_press = (
            way < 0 and "cold_step" in brief.left_out and brief.cold_step > 0 and not log.cooled_in
        )
        steady = max(early, min(steady / 4, _RELAY_CYCLES)) if may_press else steady
        if log.now == self.push.began or not over():
            yield from log.hold(
                output,
                steady,
                lambda: over() or self._has_stalled() or (may_burst and self._has_levelled()),
            )
        if may_burst and steady and self.push.moved > self._least / 3 and not over():
            # It has begun to answer, so the hint of its time scale was wrong.
            further = min(_BURSTS_AFTER * patience, _LEVELLED / 2 * steady) - steady
            yield from log.hold(output, further, lambda: over() or self._has_levelled())
            steady = self.push.elapsed
        if may_press and not over():
            yield from log.hold(brief.allowed(base - _BURST), patience - steady, over)
        crept = self.push.moved / self.push.elapsed if self.push.moved > self._least / 2 else 0.0
        if may_burst and (log.now == self.push.began or not over()):
            self._bursts_from = log.now if log.now > self.push.began else None
            log.pace = Pace(log.now, brief.first_period) if steady else log.pace
            # The record is to open at rest, or the first burst would seem to have been on for long.
            yield from log.hold(base, _BEFORE_BURSTS * bool(steady), over)
            yield from log.bursts(base, output, high, patience - steady, over)
        return crept

    def run(self, shown: Shown) -> Generator[Order, Samples, Answer]:
        """`shown` fits the record, and returns the delay if a channel plainly explains it."""
        log, brief, push, way, least = self._log, self._brief, self.push, self._way, self._least
        crept = yield from self._step()
        levelled, reached, ended = not self._is_over(), log.temperature, log.now
        # A step that only holds the rig lets it dip, and brings it back.
        if levelled and push.furthest < least / self._boldness:
            if (yield from self._falls_back(reached)):
                return Answer(1, faint=True)
            raise push.surprise(least)
        went = (push.gained > least / 2) - (push.gained < -least / 2)
        since = self._bursts_from or push.began
        rest = min(_REST * (ended - since), 1.5 * (max(self._stirred, since) - since) or math.inf)
        rest = max(rest, 8 * log.period)
        is_plain = went > 0 and not (levelled or self._bursts_from) and push.moved > least / 2
        if is_plain and (yield from self._rest_by_the_fit(shown, ended, rest)):
            self._learn(went, since, ended - since, reached)
            return Answer(1)
        yield from log.hold(self._base, ended + rest - log.now, straying(log, brief))
        if self._bursts_from and went > 0:
            # A rig that is merely slow would have answered without the bursts, and goes on rising.
            yield from self._comes_to_rest(way, (since - push.began) / 3)
            quickened = log.rise(since) / max(log.peak(since) - since, log.period)
            # One count of a coarse display may come just as the bursts begin.
            no_quicker = quickened < _QUICKENED * crept or log.rise(since) < log.noise_floor()
            # A rig that answered the bursts so soon would stop about as soon after them.
            longest = min((since - push.began) / 2, 2 * (ended - since) + log.period)
            if (crept and no_quicker) or log.peak(ended) - ended > longest:
                since = push.began
        elif (brief.in_mid_move or brief.in_auto) and went and not log.answered_in:
            is_still = log.rise((ended + log.now) / 2, way * went) < least / 2
            if not (is_still or (yield from self._comes_to_rest(way * went, ended - since))):
                raise StillMoving
        self._learn(went, since, ended - since, reached)
        if levelled and way * (log.temperature - reached) < -least:
            return Answer(1, faint=True)  # the step could not hold the rig, but was holding it up
        # A drifting room also warms a probe, but does not let it fall back when the heat goes off.
        small = log.rise(push.began) < _FAINT * brief.test.step
        return Answer(went, went > 0 and small and log.temperature < reached - least / 3)

    def _rest_by_the_fit(
        self, shown: Shown, ended: float, longest: float
    ) -> Generator[Order, Samples, bool]:
        """A move that begins and ends one delay after the step does is not the rig's own."""
        log, until = self._log, ended + longest * _FIRST_LOOK
        for _ in range(_LOOKS):
            yield from log.hold(self._base, until - log.now, straying(log, self._brief))
            delay = yield from shown()
            if delay and log.now > ended + _ENDED * delay:
                return True
            until = ended + (_WAITED * delay if delay else longest)
            if not log.now < until <= ended + longest:
                break
        return False

    def _learn(self, went: int, since: float, took: float, reached: float) -> None:
        log, push, bursts = self._log, self.push, since > self.push.began
        if push.moved < 0 < push.beyond_trend:
            # Its own motion soon looks like an answer, and would end each probe within a dead time.
            log.shortest_probe = _LONGER * took
        if self._way < 0 and push.moved > self._least:
            log.cooled_in = log.cooled_in or took
        if self._way > 0 and went > 0 and log.answered_in is None:
            log.burst = self._brief.allowed(self._base + _BURST) * bool(
                bursts or self._brief.bursts
            )
            if bursts:
                log.forget(since)  # a fit would take the step that did nothing for a long delay
            # A trend that was misread from the noise also looks like an answer, but moves nothing.
            if max(reached, log.temperature) - self._was > self._least:
                log.answered_in, log.first_rise = took, log.rise(since)
                log.answered_at = 0.0 if log.burst else self._output

    def _comes_to_rest(self, way: int, seconds: float) -> Generator[Order, Samples, bool]:
        """Whether, within a few waits of so many seconds, one passes without a move that way."""
        # The output that was found may be a little off, and let a rig at rest drift.
        log, found_holding = self._log, not (self._brief.in_mid_move or self._bursts_from)
        for _ in range(_WAITS_FOR_REST):
            was = log.temperature
            yield from log.hold(self._base, seconds, straying(log, self._brief))
            if way * (log.temperature - was) < self._least * (0.8 if found_holding else 0.5):
                return True
        return False
