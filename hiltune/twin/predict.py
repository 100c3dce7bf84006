"""What the twin expects of a run, and of a change in load."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from hiltune.analysis.criterion import LegScore, score_leg
from hiltune.analysis.model import Array, StepTest, Trace
from hiltune.settings import Settings
from hiltune.twin.kernels import Leg, Onset, holding_demand, outputs, plant_of, replay, simulate
from hiltune.twin.model import Twin

LOAD_STEP = 10.0  # % of the heater's power
_STEPS_PER_DELAY, _MOST_STEPS_PER_DELAY = 8, 43
_MOST_STEPS = 200_000


@dataclass(frozen=True)
class Prediction:
    """A run's legs, in order. Each trace's time starts at its own step."""

    scores: tuple[LegScore, ...]
    traces: tuple[Trace, ...]

    @property
    def fr(self) -> float:
        return sum(score.fr for score in self.scores) / len(self.scores)


@dataclass(frozen=True)
class LoadResponse:
    peak: float  # °C
    recovery_time: float | None  # until back in the band for good; None if it never is
    trace: Trace


def time_step(twin: Twin) -> float:
    """Short enough for the quicker channel and, within reason, for the valve's pulses."""
    dt = max(min(twin.delays), max(twin.delays) / 4, twin.hot.time_constant / 2000)
    dt /= _STEPS_PER_DELAY
    if twin.cold and twin.valve_cycle > dt / 2:
        # Not a whole number of steps a cycle, so that every phase is met.
        return min(dt, max(twin.valve_cycle / 4.3, max(twin.delays) / _MOST_STEPS_PER_DELAY))
    return dt


@cache
def unit_noise(seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal(4096)


def leg_ends(test: StepTest) -> list[tuple[float, float]]:
    up = (test.start, test.target)
    return [up, up[::-1]] if test.legs == "both" else [up]


def leg_of(twin: Twin, dt: float, ends: tuple[float, float], band: float, duration: float) -> Leg:
    """A leg that runs for the whole of `duration`."""
    # Noise and ripple shift the integral's resting value, so they get time to do so.
    lead_in = int(8 * max(twin.delays) / dt) if twin.noise or twin.valve_cycle else 0
    steps = min(math.ceil(duration / dt) + 1, _MOST_STEPS)
    start, target = map(float, ends)
    return Leg(start, target, 0.0, float(band), float(twin.valve_cycle), lead_in, steps, steps)


def _trace(
    twin: Twin, settings: Settings, span: float, leg: Leg, dt: float, period: float
) -> Trace:
    law = twin.law(settings, span)
    rows = simulate(plant_of(twin, dt), law, leg, twin.noise * unit_noise(0))
    steps = np.arange(rows.shape[1]) * dt
    time = np.arange(0, steps[-1] + 1e-9, period)
    temperature, heat, cool = (np.interp(time, steps, row) for row in rows)
    return Trace(time, temperature, np.full(len(time), leg.target), heat, cool)


def predict_leg(
    twin: Twin, settings: Settings, test: StepTest, span: float, ends: tuple[float, float]
) -> Trace:
    """From a steady state. The controller sees noise; the trace is without it."""
    dt = time_step(twin)
    leg = leg_of(twin, dt, ends, test.band, test.max_duration)
    return _trace(twin, settings, span, leg, dt, test.sample_period)


def predict_run(twin: Twin, settings: Settings, test: StepTest, span: float) -> Prediction:
    scores, traces = [], []
    for start, target in leg_ends(test):
        trace = predict_leg(twin, settings, test, span, (start, target))
        traces.append(trace)
        scores.append(
            score_leg(
                trace.time,
                trace.temperature,
                target=target,
                step=target - start,
                band=test.band,
                max_duration=test.max_duration,
            )
        )
    return Prediction(tuple(scores), tuple(traces))


def load_response(twin: Twin, settings: Settings, test: StepTest, span: float) -> LoadResponse:
    """At the test's target, the rig starts to lose a tenth of the heater's power."""
    dt = time_step(twin)
    duration = max(test.max_duration, 10 * settings.ti)
    leg = leg_of(twin, dt, (test.target, test.target), test.band, duration)
    leg = leg._replace(load=-LOAD_STEP * twin.hot.slope)
    trace = _trace(twin, settings, span, leg, dt, max(dt, duration / 2000))
    error = np.abs(trace.temperature - test.target)
    outside = trace.time[error > test.band]
    recovery = None if error[-1] > test.band else float(outside.max(initial=0.0))
    return LoadResponse(float(error.max()), recovery, trace)


def under_powers(
    twin: Twin, time: Array, start: float, heat: Array, cool: Array, *, least_step: float = 0.0
) -> Array:
    """The readings from `start`, where the first of these powers have been on for a long time."""
    plant = plant_of(twin.straight, max(time_step(twin), least_step))
    onset = Onset(start, float(heat[0]), float(cool[0]), 0.0, 0.0)
    hot, cold = (np.append(0, np.cumsum(each[:-1] * np.diff(time))) for each in (heat, cool))
    return replay(plant, onset, 0.0, 0.0, onset.cool, time, hot, cold, time)


def holding_outputs(
    twin: Twin, settings: Settings, span: float, temperature: float
) -> tuple[float, float]:
    """The heat and cool, in %, with which these settings hold `temperature`."""
    law = twin.law(settings, span)
    heat, cool = outputs(law, holding_demand(plant_of(twin, 1.0), law, float(temperature)))
    return heat, cool if twin.cold else 0.0
