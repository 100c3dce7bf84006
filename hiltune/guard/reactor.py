"""The guard's part on a jacketed reactor: the batch's limits, and the glass between the two."""

import math
from typing import NamedTuple

from hiltune.analysis.model import Sample
from hiltune.guard import causes
from hiltune.guard import thresholds as at
from hiltune.guard.batch_probe import BatchProbe
from hiltune.guard.window import Window
from hiltune.rig.tables import Limits, ProcessTable


class Span(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, middle: float, reach: float) -> "Span":
        """Without a middle, it is everywhere."""
        known = math.isfinite(middle)
        return cls(middle - reach, middle + reach) if known else cls(-math.inf, math.inf)

    def end(self, sign: float) -> float:
        return self.high if sign > 0 else self.low

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def within(self, other: "Span") -> "Span":
        """What they share, or else the nearest end of `other`."""
        return Span(other.nearest(self.low), other.nearest(self.high))


def doubted_span(read: float, believed: float, present: float, reach: float) -> Span:
    """For a jacket at `present`. A reading in doubt may hold it back, but never draws it along."""
    by_reading, by_belief = Span.around(read, reach), Span.around(believed, reach)
    # Where the two disagree about the present set point, no other is known to be safe.
    return (by_reading if by_reading.holds(present) else Span(present, present)).within(by_belief)


class _Excess(NamedTuple):
    """The jacket is too far from the batch. `best` is when it last came nearer."""

    sign: int
    first_jacket: float
    best: float
    jacket: float
    gap: float


class ReactorCheck:
    def __init__(self, process: ProcessTable, limits: Limits) -> None:
        self.difference = process.max_difference
        self.margin = min(1.5, self.difference / 5)  # so near to it, an experiment backs off
        self.steered = process.control != "jacket"
        self.probe = BatchProbe(steered=self.steered)
        self._limits = Span(limits.min_temperature, limits.max_temperature)
        self._excess: _Excess | None = None
        self._jacket = math.nan

    @property
    def bounds(self) -> Span:
        """Where the jacket may be."""
        return Span.around(self.probe.believed, self.difference)

    def span(self, present: float, reach: float) -> Span:
        """Where a jacket that has been asked to `present` may be asked to go next."""
        probe = self.probe
        span = Span.around(probe.believed, reach)
        if probe.has_failed:  # the batch is then somewhere between there and the jacket
            return span.within(Span.around(self._jacket, reach))
        if probe.believed != probe.reading:
            span = doubted_span(probe.reading, probe.believed, present, reach)
        if probe.doubt and self.steered:
            return Span.around(*probe.doubt).within(span)
        return span

    def check_batch(self, sample: Sample, *, controls_batch: bool = False) -> None:
        room_below = min(self.difference, sample.process - self._limits.low)
        if controls_batch and sample.process - sample.setpoint > at.JACKET_MOVE:
            room_below = 0.0  # whatever room its cascade has left, it is not holding the batch
        self._jacket = sample.temperature
        self.probe.see(sample, room_below)
        batch = self.probe.window.level[-1]
        for sign in (1, -1):
            if sign * (batch - self._limits.end(sign)) >= 0:
                raise causes.batch_limit(sign, self._limits.end(sign), batch)

    def check_jacket_probe(self, window: Window) -> None:
        """A batch cannot be driven past its jacket. If it is, the jacket's reading is false."""
        batch, seconds = self.probe.window, 2 * at.TURNING
        lead = batch.level[-1] - window.level[-1]
        if abs(lead) < at.JACKET_MOVE or not window.covers(seconds):
            return
        sign, now = 1 if lead > 0 else -1, window.time[-1]
        earlier, lately = (
            sign * (window.mean(window.heat, *times) - window.mean(window.cool, *times))
            for times in ((now - seconds, now - seconds / 2), (now - seconds / 2, now))
        )
        driven = lately > at.FULL_OUTPUT or lately - max(earlier, 0.0) > at.SURPLUS / 4
        read = window.level[window.index_before(seconds) :]
        then, midway = (batch.level[batch.index_before(ago)] for ago in (seconds, seconds / 2))
        gained = min(sign * (midway - then), sign * (batch.level[-1] - midway))
        if (
            driven
            and gained > at.ANSWER + batch.noise_floor
            and max(read) - min(read) <= window.noise_floor + at.STANDING
        ):
            frozen = window.unchanged >= len(read)
            raise causes.false_jacket(window.level[-1], batch.level[-1], frozen=frozen)

    def check_difference(self, window: Window, delay: float) -> None:
        """An addition can open the gap at once, so the jacket is given the time to close it."""
        now, jacket, batch = window.time[-1], window.level[-1], self.probe.believed
        gap, sign, excess = abs(jacket - batch), 1 if jacket > batch else -1, self._excess
        if gap <= self.difference + window.noise_floor + self.probe.window.noise_floor:
            self._excess = None
        elif not excess or excess.sign != sign:
            self._excess = _Excess(sign, jacket, now, jacket, gap)
        elif max(sign * (excess.jacket - jacket), excess.gap - gap) > at.ANSWER:
            self._excess = excess._replace(best=now, jacket=jacket, gap=gap)
        else:
            runs_away = sign * (jacket - excess.first_jacket) > at.JACKET_RUNS
            if runs_away or now - excess.best > max(at.CLOSING_DELAYS * delay, at.LEAST_CLOSING):
                raise causes.too_far_apart(jacket, batch, self.difference)
