"""Follows the loop toward one set point, and says when it has settled or gone bad."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hiltune.analysis.criterion import cycle_mean, smoothed_error
from hiltune.analysis.model import Array, Model, Trace
from hiltune.analysis.signals import FEWEST_SAMPLES, amplitude, trend, undamped_swing
from hiltune.experiment.actuators import Actuators
from hiltune.rig.file import Rig
from hiltune.session.sampler import Sampler
from hiltune.twin.model import Twin

# Shares of the band: a leg cannot leave it again; the next leg may start; and it may start
# when FR must repeat to a few per cent, because a search sees nothing else.
SETTLED, STEADY, STILL = 0.7, 0.4, 0.12
_LEAST_HOLDING = 0.25  # of the output that the model says holds the set point
_COASTING_LAGS = 1.5
# In dead times: between two hastenings, the look at a creep, and the least that it has left.
_HASTEN_AFTER, _CREEP_DELAYS, _CREEP_LEFT, _MOST_HASTENINGS = 4.0, 2.0, 4.0, 3
_SETTLES_WITHIN, _MOST_SLACK = 7.0, 2.0  # the former in dead times
_QUIET_DEAD_TIMES, _QUIET_BY_TWIN, _QUIET_IF_AGREED = 4, 2, 1.2


class Misbehaving(Exception):
    """The settings in use are bad, though the rig is sound. `size` grades them, in °C."""

    def __init__(self, reason: str, size: float) -> None:
        super().__init__(reason)
        self.size = size


class LongGap(Exception):
    """The link was lost for so long that the record cannot be used."""


def longest_gap(rig: Rig) -> float:
    """The most seconds between two samples that still leave a record usable."""
    return max(10 * rig.test.sample_period, rig.test.max_duration / 20, retry_time(rig))


def retry_time(rig: Rig) -> float:
    """The rig seconds that one request may take."""
    link = rig.connection
    return 0 if link.clock == "stepped" else 3 * link.timeout * link.speed


def after_step(period: float) -> Iterator[float]:
    """The first waits after a step of the set point, short enough to see a derivative's kick."""
    return (period * share for share in (1 / 8, 1 / 8, 1 / 4, 1 / 2) if period * share >= 0.1)


@dataclass(frozen=True)
class Look:
    """The smoothed error since the set point was written."""

    time: Array
    error: Array


class Settling:
    """Create it just after writing the set point, and call `advance` until satisfied."""

    def __init__(
        self,
        rig: Rig,
        sampler: Sampler,
        model: Model,
        setpoint: float,
        actuators: Actuators,
        twin: Twin | None = None,
    ) -> None:
        """A `twin` is a better model than `model`, so less time need pass before it is believed."""
        kicks = twin and twin.form.derivative_on_error and sampler.reading.settings.td
        self._waits = after_step(rig.test.sample_period) if kicks else iter(())
        self._quiet = _QUIET_BY_TWIN if twin else _QUIET_DEAD_TIMES
        self._actuators, self._ripple_due = actuators, 0
        self.started = sampler.now
        self._rig, self._sampler, self._model, self._setpoint = rig, sampler, model, setpoint
        self._look = Look(np.empty(0), np.empty(0))
        self._period = rig.test.sample_period
        self._gap = longest_gap(rig)
        self._widest_gap = 0.0
        self._twin, self._hastened = twin, [self.started]

    @property
    def elapsed(self) -> float:
        return self._sampler.now - self.started

    @property
    def interrupted(self) -> bool:
        return self._widest_gap > self._gap

    @property
    def band(self) -> float:
        """A reading coarser than the band cannot be held within it."""
        return max(self._rig.test.band, min(self._sampler.guard.window.resolution, 1.0))

    @property
    def slack(self) -> float:
        """By which the band may be widened in a wait between legs, as that drags on.

        What a twin's settings have not removed by then is noise or ripple, and will stay.
        """
        due = _SETTLES_WITHIN * self._model.dead_time
        return min(max(self.elapsed / due, 1.0), _MOST_SLACK) if self._twin else 1.0

    def advance(self, *, until: float = math.inf, furthest: tuple[float, float]) -> None:
        """Takes some samples. Raises Misbehaving, at once if the error leaves `furthest`."""
        sampler, test = self._sampler, self._rig.test
        # Looking costs more as the record grows, so look less often.
        for _ in range(max(2, len(self._look.time) // 30)):
            before = sampler.now
            sampler.tick(next(self._waits, None))
            self._widest_gap = max(self._widest_gap, sampler.now - before)
            self.check_sample(furthest)
            if self.elapsed >= until:
                break
        trace = sampler.trace(self.started)
        if len(trace) > self._ripple_due:
            self._actuators.check_ripple(trace, self._model)
            self._ripple_due = 2 * len(trace)
        error = cycle_mean(trace.time, trace.temperature - self._setpoint, self._actuators.cycle)
        self._look = Look(
            trace.time, smoothed_error(trace.time, error, test.band, test.max_duration)
        )
        swing = undamped_swing(self._look.error, self.band)
        if swing > max(2 * self.band, test.step / 10):
            raise Misbehaving(f"it oscillates by ±{swing:.2f} °C", swing)

    def check_sample(self, furthest: tuple[float, float]) -> None:
        guard, sample, cap = self._sampler.guard, self._sampler.latest, self._rig.limits.max_output
        error = guard.window.level[-1] - self._setpoint
        coming = max(abs(error), abs(guard.forecast - self._setpoint))
        if guard.near_limit:
            raise Misbehaving("it was heading for a temperature limit", coming)
        if not furthest[0] <= error <= furthest[1]:
            raise Misbehaving(f"it strayed {abs(error):.1f} °C past the set point", coming)
        if (output := max(sample.heat, sample.cool)) > cap:
            size = self._rig.test.step * output / cap
            raise Misbehaving(f"it asked for {output:.0f} %, above limits.max_output", size)

    def hastened_output(self) -> float | None:
        """If the rig is creeping to the set point, the output that its integral is creeping to.

        That is what holds the rig, and what the error adds to it.
        """
        sampler, twin = self._sampler, self._twin
        # The crest of a sluggish loop's swing would pass for a creep.
        delay = max(self._model.dead_time, self._loop_time() / 2)
        is_due = sampler.now - self._hastened[-1] > _HASTEN_AFTER * delay
        can = sampler.controller.reads_output and not sampler.guard.reactor
        if not (twin and is_due and can and sampler.reading.settings.ti):
            return None
        lately = sampler.trace(sampler.now - _CREEP_DELAYS * delay)
        is_flat_out = max(lately.heat.max(), lately.cool.max()) >= 100
        if len(lately) < FEWEST_SAMPLES or is_flat_out or len(self._hastened) > _MOST_HASTENINGS:
            return None
        creep = trend(lately.time, self._setpoint - lately.temperature)
        is_slow = (abs(creep.slope) + creep.slope_error) * _CREEP_LEFT * delay < abs(creep.level)
        if not (is_slow and STEADY * self.band < abs(creep.level) < self._rig.test.step / 2):
            return None
        from hiltune.twin.kernels import outputs

        law = twin.law(sampler.reading.settings, self._rig.span)
        heat, cool = outputs(law, float(law.demand(lately.heat, lately.cool).mean()) + creep.level)
        self._hastened.append(sampler.now)
        return round(heat - cool * bool(twin.cold), 1)

    def _loop_time(self) -> float:
        """The seconds in which the proportional action undoes most of an error."""
        latest, hot, cold = self._sampler.latest, self._model.hot, self._model.cold
        channel, way = (cold, -1) if cold and latest.cool > latest.heat else (hot, 1)
        return 1 / (channel.slope * self._sampler.law.gain(way) + 1 / channel.time_constant)

    def is_within(self, share: float, *, widened: float = 1.0) -> bool:
        """Whether the error has stayed in the band for long enough, and is too slow to leave it."""
        time, error = self._look.time, self._look.error
        band = widened * self.band
        outside = np.flatnonzero(np.abs(error) > band + 1e-9)
        first = outside[-1] + 1 if len(outside) else 0
        if len(time) - first < FEWEST_SAMPLES or self._sampler.guard.doubtful:
            return False
        quiet = time[-1] - time[first]
        least = self._quiet * (self._model.dead_time + self._actuators.cycle)
        if quiet < max(
            least, (time[first] - self.started) / 4 * (self._quiet / _QUIET_DEAD_TIMES) ** 2
        ):
            return False
        since = time[-1] - max(0.75 * least, quiet / 3)
        first = min(int(np.searchsorted(time, since)), len(time) - FEWEST_SAMPLES)
        if amplitude(time[first:], error[first:], self._swing_time()) > share * band:
            return False
        slowest = max(channel.time_constant for channel in self._model.channels)
        return quiet > _COASTING_LAGS * slowest or not self._is_coasting(float(time[first]))

    def agrees(self, predicted: Trace) -> bool:
        """Whether the error is in the band, and stays there by a prediction that it follows."""
        time, error = self._look.time - self.started, self._look.error
        horizon = _QUIET_IF_AGREED * (self._model.dead_time + self._actuators.cycle)
        lately = time >= min(time[-1] - horizon, time[-min(FEWEST_SAMPLES // 2, len(time))])
        if np.abs(error[lately]).max() > self._rig.test.band or self._sampler.guard.doubtful:
            return False
        course = predicted.temperature - predicted.setpoint
        miss = trend(time[lately], error[lately] - np.interp(time[lately], predicted.time, course))
        coming = np.abs(course[predicted.time >= time[-1]] + miss.level).max(initial=0.0)
        drift = max(abs(miss.slope) - miss.slope_error, 0.0) * horizon
        return bool(coming + drift < self._rig.test.band)

    @property
    def has_settled(self) -> bool:
        """As FR will judge it, which makes no allowance for a coarse reading."""
        time, error = self._look.time, self._look.error
        lately = time >= time[-1] - self._quiet * self._model.dead_time
        return bool(np.abs(error[lately]).max() <= self._rig.test.band + 1e-9)

    def _is_coasting(self, since: float) -> bool:
        """Whether stored heat or cold is holding the rig, in place of the channel that must.

        When that runs out the channels change over, and the error can leave the band again.
        """
        lift = self._setpoint - self._sampler.guard.ambient
        channel = self._model.hot if lift > 0 else self._model.cold
        if channel is None or not abs(lift) > 3 * self.band:
            return False
        trace = self._sampler.trace(since)
        output = trace.heat if lift > 0 else trace.cool
        return float(output.mean()) * channel.gain < _LEAST_HOLDING * abs(lift)

    def _swing_time(self) -> float:
        """Seconds a radian of the slowest swing that the integral action can cause."""
        ways = zip(self._model.channels, (1, -1), strict=False)
        rate = min(channel.slope * self._sampler.law.gain(way) for channel, way in ways)
        return min(
            math.sqrt(self._sampler.reading.settings.ti / rate), self._rig.test.max_duration / 4
        )

    def holding(self) -> tuple[float, float]:
        """The mean heat and cool lately, less what went into moving the temperature."""
        sampler, model = self._sampler, self._model
        window = max(3 * model.dead_time, FEWEST_SAMPLES * self._period, self.elapsed / 4)
        trace = sampler.trace(max(self.started, sampler.now - window - model.dead_time))
        felt = trace.time <= sampler.now - model.dead_time
        shown = trace.time >= trace.time[0] + model.dead_time
        if min(felt.sum(), shown.sum()) < 3:
            return float(trace.heat.mean()), float(trace.cool.mean())
        heat, cool = float(trace.heat[felt].mean()), float(trace.cool[felt].mean())
        rate = trend(trace.time[shown], trace.temperature[shown]).slope
        if model.cold and cool * model.cold.slope > heat * model.hot.slope:
            return heat, min(max(cool + rate / model.cold.slope, 0.0), 100.0)
        return min(max(heat - rate / model.hot.slope, 0.0), 100.0), cool
