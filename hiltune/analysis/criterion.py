"""FR, the paper's score for one step of the set point. Lower is better."""

import math
from dataclasses import dataclass

import numpy as np

from hiltune.analysis.model import Array
from hiltune.analysis.signals import integral, lobe_peaks, noise_level, smooth, without_spikes

# The paper measures on chart paper. These fix the chart's scale, and weigh time and peaks.
STEP_HEIGHT_MM = 35.0
CHART_WIDTH_MM = 80.0
TIME_WEIGHT = 1.0
PEAK_WEIGHT = 3.0

# Smoothing brings the noise down to this share of the band.
_NOISE_SHARE_OF_BAND = 1 / 6
_FINE_SHARE_OF_BAND, _LONGEST_REACH = 1 / 16, 16  # the same for the longer fit; samples each way
_CYCLES_REPEATED = 2


@dataclass(frozen=True)
class LegScore:
    fr: float
    area: float  # S, °C·s
    settling_time: float  # T, s
    peaks: float  # ΣE, °C
    settled: bool
    overshoot: float  # °C
    iae: float  # °C·s, over the whole record


def fr_of(
    area: float, settling_time: float, peaks: float, step: float, max_duration: float
) -> float:
    height = STEP_HEIGHT_MM / abs(step)
    width = CHART_WIDTH_MM / max_duration
    return (
        area * height * width + TIME_WEIGHT * settling_time * width + PEAK_WEIGHT * peaks * height
    )


def smoothing_half_width(noise: float, band: float) -> int:
    """Samples to average on each side, so that noise alone stays inside the band."""
    width = (noise / (_NOISE_SHARE_OF_BAND * band)) ** 2
    return max(0, math.ceil((width - 1) / 2))


def cycle_mean(time: Array, values: Array, cycle: float) -> Array:
    """Without a ripple of that period."""
    if not 0 < 2 * cycle < time[-1] - time[0]:
        return values
    starts, area = np.clip(time - cycle / 2, time[0], time[-1] - cycle), integral(time, values)
    return (np.interp(starts + cycle, time, area) - np.interp(starts, time, area)) / cycle


def _with_ripple_to(end: float, time: Array, values: Array, cycle: float) -> tuple[Array, Array]:
    """A leg ends once its mean has settled, but its ripple would go on."""
    period = float(np.median(np.diff(time)))
    repeated = values[-max(2, round(_CYCLES_REPEATED * cycle / period)) :]
    later = np.arange(time[-1] + period, end + period / 2, period)
    return np.append(time, later), np.append(values, np.resize(repeated, len(later)))


def smoothed_error(
    time: Array, error: Array, band: float, max_duration: float, cycle: float = 0.0
) -> Array:
    """`cycle` is the period of a relay's ripple, which must not be taken for noise."""
    if len(time) < 2:
        return error
    error = without_spikes(error)
    # Past a twentieth of the test, an average would hide real swings.
    noise, reach = noise_level(error), max_duration / 40
    if 0 < 2 * cycle < time[-1] - time[0]:
        # Between a ripple's corners there is only noise, of which a quarter is within 0.32 σ.
        noise = min(noise, float(np.quantile(np.abs(np.diff(error, 2)), 0.25)) / 0.32 / 6**0.5)
        # A brief record has too few such stretches, so a plain ripple also limits the average.
        if _ripple(time, error, cycle) > band:
            reach = min(reach, cycle / 8)
    widest = int(reach / max(float(np.median(np.diff(time))), 1e-9))
    return smooth(error, min(smoothing_half_width(noise, band), widest))


def _ripple(time: Array, values: Array, cycle: float) -> float:
    """The amplitude of what repeats with that period."""
    left = values - cycle_mean(time, values, cycle)
    return float(2 * abs(np.mean(left * np.exp(2j * np.pi * time / cycle))))


def _without_chance_exits(raw: Array, error: Array, band: float) -> Array:
    """Noise lifts a swing that stays just inside the band out of it, in nearly every run.

    Such samples are read from a longer fit, a parabola, which does not flatten a true swing.
    """
    noise = noise_level(raw)
    reach = min(round((noise / (_FINE_SHARE_OF_BAND * band)) ** 2), _LONGEST_REACH, len(raw) // 4)
    if reach < 2:
        return error
    offsets = np.arange(-reach, reach + 1)
    weights = 3 * reach**2 + 3 * reach - 1 - 5 * offsets**2  # Savitzky and Golay's
    fine = np.convolve(np.pad(raw, reach, "symmetric"), weights / weights.sum(), "valid")
    left = noise / math.sqrt(2 * smoothing_half_width(noise, band) + 1)
    by_chance = (np.abs(fine) <= band) & (np.abs(error - fine) < 4 * left)
    return np.where(by_chance & (np.abs(error) > band), fine, error)


def score_leg(
    time: Array,
    temperature: Array,
    *,
    target: float,
    step: float,
    band: float,
    max_duration: float,
    cycle: float = 0.0,
) -> LegScore:
    """Scores a leg whose first sample is the moment of the step. `step` is signed."""
    time = time - time[0]
    within = time <= max_duration * (1 + 1e-9)
    time = time[within]
    error = smoothed_error(time, raw := temperature[within] - target, band, max_duration, cycle)
    if not cycle:
        error = _without_chance_exits(without_spikes(raw), error, band)
    if 0 < 2 * _CYCLES_REPEATED * cycle < time[-1]:
        time, error = _with_ripple_to(max_duration, time, error, cycle)
    size = np.abs(error)
    # The margin keeps a reading exactly on the band's edge inside it, whatever its rounding.
    edge = band + 1e-9
    outside = np.flatnonzero(size > edge)
    iae = float(np.trapezoid(size, time))
    settled = bool(size[time >= time[-1] - cycle].max() <= edge)
    if not settled:
        # A record that ends early is taken to stay where it was left.
        settling_time, area = max_duration, iae + float(size[-1] * (max_duration - time[-1]))
    elif len(outside):
        last = outside[-1]
        beyond = (size[last] - band) / abs(error[last] - error[last + 1])
        tail = beyond * (time[last + 1] - time[last])
        settling_time = float(time[last] + tail)
        area = float(
            np.trapezoid(size[: last + 1], time[: last + 1]) + tail * (size[last] + band) / 2
        )
    else:
        settling_time = area = 0.0
    peaks = sum(lobe_peaks(error, step, edge), 0.0)
    return LegScore(
        fr=fr_of(area, settling_time, peaks, step, max_duration),
        area=area,
        settling_time=settling_time,
        peaks=peaks,
        settled=settled,
        overshoot=max(0.0, float((error * np.sign(step)).max())),
        iae=iae,
    )
