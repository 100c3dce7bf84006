"""Tells a pulsed valve's ripple from the probe's noise, in what a fit has left unexplained."""

import math
from collections.abc import Sequence

import numpy as np

from hiltune.analysis.model import Array, Trace
from hiltune.analysis.signals import noise_level, smooth
from hiltune.settings import Settings
from hiltune.twin.estimation.record import Segment
from hiltune.twin.model import Twin

# Controllers are set to round cycle times.
_CYCLES = (0.2, 0.25, 0.5, 1.5, 2.5, *range(1, 61), *range(65, 121, 5))
# Noise alone passes these in about one record of 300, and of 30,000.
_LIKELY, _BEYOND_CHANCE = 10.0, 15.0
_FEWEST_ROWS = 20


def ripple_and_noise(
    twin: Twin,
    reference: float,
    record: Sequence[Segment],
    unexplained: Sequence[Array],
    cycle: float | None,
) -> tuple[float, float]:
    """The valve's cycle, or 0 if none shows, and the noise. A known `cycle` is kept."""
    noise = noise_level(np.concatenate(unexplained))
    cold = twin.apparent(reference).cold
    if cold is None or twin.cold is None:
        return 0.0, noise
    duties = [segment.duty(segment.read_at - twin.cold.dead_time) for segment in record]
    shut = np.concatenate(unexplained)[np.concatenate(duties) < 0.005]
    if len(shut) >= 3 * _FEWEST_ROWS:
        noise = min(noise, noise_level(shut))
    if cycle is not None:
        return cycle, noise

    # The phase of the pulses is lost in a gap, so only one segment can be used.
    k = max(range(len(record)), key=lambda k: float(np.sum(np.sin(np.pi * duties[k]) ** 2)))
    pulsing = (duties[k] > 0.005) & (duties[k] < 0.995)
    if pulsing.sum() < _FEWEST_ROWS:
        return 0.0, noise
    quick, time, duty = _quick(unexplained[k]), record[k].read_at, duties[k]
    period, found = float(np.median(np.diff(time))), []
    for candidate in _CYCLES:
        # Samples in step with the valve all see one phase, which any other error would match.
        if _in_step(period, candidate) or candidate > max(twin.delays):
            continue
        omega = math.tau / candidate
        # The first harmonic of a pulse train, as the bath integrates it and the lags damp it.
        phase, size = omega * time - np.pi * duty, np.sin(np.pi * duty)
        wave = _quick(size * np.cos(phase)) + 1j * _quick(size * np.sin(phase))
        due = 200 / math.pi * cold.slope / omega
        due /= math.hypot(1, omega * twin.cooler_lag) * math.hypot(1, omega * twin.sensor_lag)
        match = abs(np.vdot(wave, quick))
        strength = match**2 / (float(np.sum(np.abs(wave * quick) ** 2)) + 1e-18)
        if strength > _LIKELY:
            # Even sampling makes several cycles look alike; the size of the ripple parts them.
            seen = 2 * match / float(np.sum(np.abs(wave) ** 2))
            misfit = abs(math.log(seen / due))
            if misfit < 0.4 or (strength > _BEYOND_CHANCE and seen > due / 3):
                found.append((strength / (1 + misfit), float(candidate)))
    return max(found, default=(0.0, 0.0))[1], noise


def heat_bias(twin: Twin, settings: Settings, span: float, period: float, trace: Trace) -> Array:
    """The % by which each sample of the heat may be off, if samples keep step with the valve.

    They then all meet the ripple at one phase, and a derivative term magnifies what they see.
    """
    cold = twin.apparent(float(np.nanmedian(trace.temperature))).cold if len(trace) else None
    cycle = twin.valve_cycle or period
    if cold is None or not _in_step(period, cycle):
        return np.zeros(len(trace))
    duty, omega = np.nan_to_num(trace.cool) / 100, math.tau / cycle
    ripple = 50 * cold.slope * cycle * duty * (1 - duty) / math.hypot(1, omega * twin.sensor_lag)
    law = twin.law(settings, span)
    gain = law.heat_gain * abs(law.response(np.array(omega)))
    return np.asarray(np.minimum(gain * ripple, 100))


def _in_step(period: float, cycle: float) -> bool:
    return abs(math.remainder(period / cycle, 1)) < 0.04


def _quick(values: Array) -> Array:
    return values - smooth(values, 4)


def rounding_bias(twin: Twin, trace: Trace) -> Array:
    """In % of heat. A loop's output that is shown in whole % stays wrong by up to half of one."""
    output = trace.heat - trace.cool
    if not len(trace) or np.any(output % 1):
        return np.zeros(len(trace))
    cooling = twin.cooling_slope(float(np.nanmean(trace.temperature))) / twin.hot.slope
    # At 0 it may be either channel, and at full output it is exact.
    shares = np.select([output > 0, output < 0], [1.0, cooling], max(cooling, 1.0))
    return np.asarray(shares * (np.abs(output) < 100) / math.sqrt(12))
