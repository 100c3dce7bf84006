"""The recent samples, and what they say about noise and trend."""

import math
from bisect import bisect_left, bisect_right
from operator import mul, sub

import numpy as np

from hiltune.analysis.model import Sample, Trace
from hiltune.analysis.signals import latest_level, noise_level
from hiltune.twin.characteristic import STRAIGHT, Characteristic

_LEAST_KEPT = 400
_NOISE_WINDOW = 200
# The level is averaged until its noise is about this, in °C.
_LEVEL_NOISE = 0.03
_LONGEST_AVERAGE = 25


class Window:
    """Plain lists, because a few numbers a sample are quicker in Python than in NumPy."""

    def __init__(self, longest_average: float) -> None:
        self.time: list[float] = []
        self.reading: list[float] = []
        self.level: list[float] = []  # without spikes, and averaged if noisy
        self.heat: list[float] = []
        self.cool: list[float] = []
        self.power: list[float] = []  # what the heat and cool give, in % of full power
        self.flow: list[float] = []
        self._heater = self._cooler = STRAIGHT
        self.memory = 0.0  # seconds that must be kept
        self._longest_average = longest_average  # seconds
        self.noise = 0.0
        self.resolution = 0.0  # the least change seen; 0 until there is one
        self.unchanged = 0  # samples since the reading last changed
        self.unbroken_since = -math.inf  # the first sample, or the first after a gap
        self._medians: list[float] = []
        self._averaged = 1
        self._count = 0
        self._unbroken = 0  # samples

    def add(self, sample: Sample) -> None:
        reading = self.reading
        change = abs(sample.temperature - reading[-1]) if reading else 0.0
        self.unchanged = 0 if change > 1e-9 else self.unchanged + 1
        if change > 1e-9:
            self.resolution = min(self.resolution or change, change)
        if not self.time:
            self.unbroken_since = sample.time
        self.time.append(sample.time)
        reading.append(sample.temperature)
        self.heat.append(sample.heat)
        self.cool.append(sample.cool)
        self.power.append(float(self._heater.power(sample.heat)))
        self.flow.append(float(self._cooler.power(sample.cool)))
        self._unbroken = 1 if sample.time == self.unbroken_since else self._unbroken + 1
        self._medians.append(latest_level(reading) if self._unbroken >= 3 else reading[-1])
        if self._averaged > 1:  # samples may have grown far apart since the last review
            self._averaged = min(self._averaged, self.count_since(self._longest_average))
        averaged = self._medians[-min(self._averaged, self._unbroken) :]
        self.level.append(sum(averaged) / len(averaged))
        self._count += 1
        if self._count % (50 if self._count > 50 else 8) == 0:
            self._review()

    def _review(self) -> None:
        self.noise = noise_level(np.array(self.reading[-_NOISE_WINDOW:]))
        self._averaged = min(max(1, int((self.noise / _LEVEL_NOISE) ** 2)), _LONGEST_AVERAGE)
        self._averaged = min(self._averaged, self.count_since(self._longest_average))
        stale = len(self.time) - max(_LEAST_KEPT, self.count_since(self.memory))
        if stale > 0:
            for values in (
                self.time,
                self.reading,
                self.level,
                self.heat,
                self.cool,
                self.power,
                self.flow,
                self._medians,
            ):
                del values[:stale]

    def trace(self) -> Trace:
        unknown = [math.nan] * len(self.time)
        return Trace(*np.array((self.time, self.reading, unknown, self.heat, self.cool)))

    def average_within(self, seconds: float) -> None:
        self._longest_average = seconds
        if self.time:
            self._averaged = min(self._averaged, self.count_since(seconds))

    def drive(self, heat: float, cool: float) -> None:
        """The outputs changed just after the latest sample."""
        self.heat[-1], self.cool[-1] = heat, cool
        self.power[-1], self.flow[-1] = (
            float(self._heater.power(heat)),
            float(self._cooler.power(cool)),
        )

    def bend(self, heater: Characteristic, cooler: Characteristic) -> None:
        if (heater, cooler) != (self._heater, self._cooler):
            self._heater, self._cooler = heater, cooler
            self.power = np.asarray(heater.power(np.array(self.heat))).tolist()
            self.flow = np.asarray(cooler.power(np.array(self.cool))).tolist()

    def mean(self, outputs: list[float], since: float, until: float) -> float:
        """Each sample's output holds until the next; the oldest and the latest hold for ever."""
        first, last = (max(bisect_right(self.time, moment) - 1, 0) for moment in (since, until))
        edges = [since, *self.time[first + 1 : last + 1], until]
        doses = map(mul, outputs[first : last + 1], map(sub, edges[1:], edges))
        return float(sum(doses) / (until - since))

    def mean_outputs(self, since: float) -> tuple[float, float]:
        """The heat and the cool, up to now."""
        if not (self.time and since < (now := self.time[-1])):
            return 0.0, 0.0
        return self.mean(self.heat, since, now), self.mean(self.cool, since, now)

    @property
    def noise_floor(self) -> float:
        """How far the level can move through noise and rounding alone."""
        return 7 * self.noise / math.sqrt(self._averaged) + min(self.resolution, 1.0)

    @property
    def lag(self) -> float:
        """How far, in seconds, the level trails the rig."""
        return (
            self.time[-1] - self.time[-min(self._unbroken, 2 + self._averaged // 2, len(self.time))]
        )

    def covers(self, seconds: float) -> bool:
        """Whether the outputs are known that far back."""
        return self.time[-1] - seconds >= self.unbroken_since

    def count_since(self, seconds: float) -> int:
        return len(self.time) - bisect_left(self.time, self.time[-1] - seconds)

    def index_before(self, seconds: float) -> int:
        """The sample that was in force that long ago, or the oldest."""
        return max(0, bisect_right(self.time, self.time[-1] - seconds) - 1)

    def slope(self, seconds: float) -> float:
        """°C a second over about that long, less what noise could account for."""
        first = self.index_before(min(seconds, self.time[-1] - self.unbroken_since))
        span = self.time[-1] - self.time[first]
        change = self.level[-1] - self.level[first]
        return (
            math.copysign(max(0.0, abs(change) - self.noise_floor / 2), change) / span
            if span
            else 0.0
        )
