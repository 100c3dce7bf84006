"""What the rig file says of a rig, and the log that gives all orders and keeps their samples."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hiltune.analysis.model import Sample, StepTest, Trace
from hiltune.analysis.signals import latest_level, noise_level, resolution, running_level
from hiltune.errors import Surprise
from hiltune.guard.thresholds import ROOMS, USUAL_ROOM
from hiltune.twin.estimation.record import LoggedTest
from hiltune.twin.model import Twin

_LONGEST_WAIT = 5400.0  # nine dead times of the slowest rig
_FASTEST, _GROWTH = 0.4, 1 / 16  # the first sample period, and its share of the time so far
_WATCHFUL = 1 / 3  # of the time since the output changed, that may pass until the next sample
_SHORTEST_WAIT = 0.1
_QUIET = 0.25  # °C, as a noise floor
_USUAL_COUNT = 0.1  # °C
_BURST_SECONDS = 3.0
_LIKE_HOLDING = (0.92, 1.25)  # times the output that held the rig before the test
_GOLDEN = 0.6180339887


@dataclass(frozen=True)
class Brief:
    """What the rig file says of the rig. `cold_step` is 0 without cooling."""

    test: StepTest
    min_temperature: float
    max_temperature: float
    hot_step: float
    cold_step: float
    max_output: float = 100.0
    left_out: tuple[str, ...] = ()  # of these values, the ones that only stand in
    logged: LoggedTest | None = None  # an earlier test of this rig
    allowed_wait: float | None = None  # for a first answer, if less than usual is left
    in_mid_move: bool = False  # as the controller was found, so earlier outputs may yet arrive
    in_auto: bool = False  # a swinging loop may be found just as it passes its set point
    trend: float = 0.0  # °C a second, by a longer look than the pulses begin with
    bursts: bool | None = None  # whether the heater needs them, if that is known
    holding: float | None = None  # the mean output of a loop that was found at rest
    swing: Trace | None = None  # the loop's own, up to the moment at which it was taken over
    rested: tuple[float, float] | None = None  # the temperature and output of that rest, for good
    own_ti: float = 0.0  # the controller's, which is a hint of the rig's time scale

    @property
    def middle(self) -> float:
        return self.test.start + self.test.step / 2

    @property
    def earlier(self) -> list[Trace]:
        return [self.logged.trace] if self.logged else []

    def guess(self, *, cooling: bool) -> Twin | None:
        """Where to start the first fit."""
        rough = self.logged.rough if self.logged else None
        return rough if cooling or not rough else replace(rough, cold=None)

    def step(self, way: int) -> float:
        """The output that the user thinks safe: heat if `way` is 1, cool if it is -1."""
        return min(self.hot_step if way > 0 else self.cold_step, self.max_output)

    @property
    def patience(self) -> float:
        """For a first answer. The probe may be out, and the bath heating unseen."""
        usual = _LONGEST_WAIT if "max_duration" in self.left_out else self.test.max_duration / 4
        return min(usual, self.allowed_wait or usual)

    @property
    def first_period(self) -> float | None:
        return None if "sample_period" in self.left_out else self.test.sample_period / 2

    def goal(self, way: int) -> float:
        """The end of the test on that side, drawn in if a limit is close."""
        end, limit = self._side(way)
        return end - way * max(0.4 * self.test.step - abs(limit - end), 0)

    def fence(self, way: int) -> float:
        """Beyond this the rig is too near a limit to be left alone."""
        end, limit = self._side(way)
        return end + way * min(abs(limit - end) / 2, self.test.step)

    def room(self, way: int, temperature: float) -> float:
        return way * (self._side(way)[1] - temperature)

    def likely_holding(self, temperature: float) -> tuple[float, float] | None:
        """The least and most output. A rig that rested far from the room has shown that much."""
        if not self.rested or ROOMS[0] < self.rested[0] < ROOMS[1]:
            return None
        held, lift = self.rested[1], self.rested[0] - USUAL_ROOM
        shares = (1.0, max((temperature - USUAL_ROOM) / lift, 0.0))
        ends = [held * share * factor for share in shares for factor in _LIKE_HOLDING]
        return (min(ends), max(ends)) if held * lift > 0 else None

    def allowed(self, output: float) -> float:
        return min(max(output, -self.max_output if self.cold_step else 0), self.max_output)

    def _side(self, way: int) -> tuple[float, float]:
        if way > 0:
            return self.test.target, self.max_temperature
        return self.test.start, self.min_temperature


class Order(NamedTuple):
    """Hold this manual output, and sample again after `wait`."""

    output: float
    wait: float
    twin: Twin | None  # what is known so far, for the guard
    unknown: int  # 1 or -1 if that twin says nothing yet of heating or cooling


Samples = Sequence[Sample]  # all that were taken since the last order
Moves = Generator[Order, Samples, None]


class Pace:
    """When to sample. With no period given, that is often at first, and less as time passes."""

    def __init__(self, began: float, period: float | None) -> None:
        self._began, self._period, self._count = began, period, 0
        self._given = 2 * period if period else math.inf

    def period(self, now: float) -> float:
        return self._period or max(_FASTEST, _GROWTH * (now - self._began))

    def follow(self, apparent_dead_time: float, noise_floor: float = 0.0) -> None:
        """The rig's time scale is known. More samples make up for noise, and take no rig time."""
        samples = 10 * max(noise_floor / _QUIET, 1) ** 2
        self._period = max(min(self._given, apparent_dead_time / samples), apparent_dead_time / 30)

    def wait(self, now: float) -> float:
        """Uneven, so that a pulsed valve's ripple cannot hide between the samples."""
        self._count += 1
        return self.period(now) * (0.6 + 0.8 * (self._count * _GOLDEN % 1))


class Log:
    """Gives orders and keeps their samples."""

    def __init__(self, first: Sample, period: float | None, swing: Trace | None = None) -> None:
        self.began, self.pace = first.time, Pace(first.time, period)
        self._before = [swing.rows(swing.time < first.time)] if swing else []
        self.twin: Twin | None = None
        self.fitted: Twin | None = None  # the latest fit, however unsure
        self.unknown = 0
        self.answered_in: float | None = None  # seconds of heat, at the rig's first answer
        self.cooled_in: float | None = None  # the same, of cooling
        self.first_rise = math.inf  # °C, of the first answer to heat
        self.answered_at = 0.0  # the heat that brought that answer, unless it came in bursts
        self.burst = 0.0  # the output in bursts of which it first answered, if it took those
        self.doubt: Surprise | None = None  # which ends all moves, until a refit has explained it
        self.shortest_probe = 0.0  # seconds
        self._output, self._changed_at = 0.0, first.time
        self._quickest = period or _FASTEST
        self._asked_to_cool = 0  # samples
        self._count = math.inf  # the least change of the reading
        self._samples, self._first = [first], first.temperature

    @property
    def period(self) -> float:
        return self.pace.period(self.now)

    @property
    def now(self) -> float:
        return self._samples[-1].time

    @property
    def temperature(self) -> float:
        return latest_level([sample.temperature for sample in self._samples[-3:]])

    @property
    def unchanged_for(self) -> float:
        latest = self._samples[-1]
        others = (
            each for each in reversed(self._samples) if each.temperature != latest.temperature
        )
        return latest.time - next(others, self._samples[0]).time

    def interrupt(self, doubt: Surprise) -> None:
        """The guard has stopped the moves."""
        self.doubt, self._output = doubt, 0.0

    @property
    def cooling_refused(self) -> bool:
        """Whether the controller has shown no cooling at all when it was asked for."""
        return self._asked_to_cool > 3 and not any(sample.cool for sample in self._samples)

    def trace(self) -> Trace:
        """A sample shows the outputs that led up to it, and a trace those that follow a row."""
        time, temperature, _, heat, cool, _ = np.array(self._samples).T
        following = (np.append(output[1:], output[-1]) for output in (heat, cool))
        return Trace(time, temperature, np.full(len(time), np.nan), *following)

    def record(self) -> Trace:
        """With any swing that led up to it."""
        return Trace.join([*self._before, self.trace()])

    def noise_floor(self) -> float:
        """The least change in temperature that can be believed."""
        earlier = [reading for swing in self._before for reading in swing.temperature[-60:]]
        readings = np.array([*earlier, *(each.temperature for each in self._samples[-60:])][-60:])
        readings = readings[np.isfinite(readings)]
        # A reading that has moved quickly for a while shows only large changes.
        self._count = min(self._count, resolution(readings) or math.inf)
        count = min(self._count, resolution(readings))
        # Two counts of a coarse display are far beyond the noise that makes it flicker by one.
        return max(6 * noise_level(readings), min(2.5 * count, 1.5 * count + _USUAL_COUNT))

    def forget(self, before: float) -> None:
        self._samples = [sample for sample in self._samples if sample.time >= before]
        self._asked_to_cool = 0  # the samples that showed the cooling may be gone

    def rise(self, since: float, way: int = 1) -> float:
        """The largest move that way from any reading since then to a later one, spikes aside."""
        readings = [sample.temperature for sample in self._samples if sample.time >= since]
        level = way * running_level(np.array(readings))
        return float(np.max(level - np.minimum.accumulate(level)))

    def has_left(self, by: float) -> bool:
        """Whether the rig has been so many °C both above and below where it began."""
        readings = running_level(np.array([sample.temperature for sample in self._samples]))
        return bool(min(readings.max() - self._first, self._first - readings.min()) > by)

    def mean_output(self, since: float) -> float:
        """Heat less cool."""
        trace = self.trace()
        trace = trace.rows(trace.time >= min(since, trace.time[-2]))
        return float(np.average((trace.heat - trace.cool)[:-1], weights=np.diff(trace.time) + 1e-9))

    def fastest_rise(self) -> float:
        """In °C a second, over any rise that is clear of the noise."""
        time, readings = np.array([sample[:2] for sample in self._samples]).T
        level, least = running_level(readings), 4 * self.noise_floor()
        spans = [n for n in (2, 4, 8, 16, 32) if n < len(time)]
        rises = [(level[n:] - level[:-n], time[n:] - time[:-n]) for n in spans]
        return max((float(np.max(up / took * (up > least))) for up, took in rises), default=0.0)

    def peak(self, since: float) -> float:
        """When the rig had made most of its rise since then."""
        time, readings = np.array([s[:2] for s in self._samples if s.time >= since]).T
        level = running_level(readings)
        return float(time[np.argmax(level >= level.max() - 0.2 * (level.max() - level[0]))])

    def trend(self, count: int) -> tuple[float, float]:
        """The level now and the rate of the last readings. A rate lost in noise counts as 0."""
        time, readings = np.array([sample[:2] for sample in self._samples[-count:]]).T
        if not (half := len(time) // 2):
            return float(readings[-1]), 0.0
        rise = float(np.median(readings[half:]) - np.median(readings[:half]))
        if abs(rise) <= self.noise_floor() / 3:
            return float(np.median(readings[half:])), 0.0
        rate = rise / float(np.median(time[half:]) - np.median(time[:half]))
        return float(np.median(readings + rate * (self.now - time))), rate

    def hold(
        self, output: float, duration: float, until: Callable[[], bool], pace: float = 1.0
    ) -> Moves:
        if output != self._output:
            self._output, self._changed_at = output, self.now
        end = self.now + duration
        while (left := end - self.now) > _SHORTEST_WAIT / 2 and not self.doubt:
            # A young fit may take a quick rig for a slow one, so each change is watched closely.
            longest = max(self._quickest, _WATCHFUL * (self.now - self._changed_at))
            wait = min(pace * self.pace.wait(self.now), longest)
            wait = max(min(wait, left), _SHORTEST_WAIT)
            self._samples += yield Order(output, wait, self.twin, self.unknown)
            self._asked_to_cool += output <= -1
            if until():
                return

    def bursts(
        self, base: float, mean: float, high: float, duration: float, until: Callable[[], bool]
    ) -> Moves:
        """Goes between `base` and `high`, unevenly so as not to keep step with a relay."""
        end, rest, count = self.now + duration, _BURST_SECONDS * (high - mean) / (mean - base), 0
        while self.now < end and not (until() or self.doubt):
            count += 1
            yield from self.hold(high, _BURST_SECONDS, lambda: False)
            yield from self.hold(base, rest * (0.5 + count * _GOLDEN % 1), lambda: False)

    def catch_up(self) -> Moves:
        """One more sample, since a real rig has moved on while the sums were done."""
        yield from self.hold(self._output, self.period, lambda: True)


def straying(log: Log, brief: Brief, way: int = 0) -> Callable[[], bool]:
    """Becomes true when the rig is past a fence, and further past it than it is now.

    With a `way`, only the fence on that side counts: a pulse must not end for what it is curing.
    """
    slack = max(log.noise_floor(), brief.test.step / 5)
    low = min(brief.fence(-1), log.temperature - slack)
    high = max(brief.fence(1), log.temperature + slack)
    return lambda: (way <= 0 and log.temperature < low) or (way >= 0 and log.temperature > high)
