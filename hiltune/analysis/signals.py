"""The tests on a temperature record: its noise, its spikes, and whether it has stopped moving."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from hiltune.analysis.model import Array

Mask = NDArray[np.bool_]

FEWEST_SAMPLES = 12

# A rig is at rest when it has less than this left to move, in °C beyond its noise.
_REST = 0.15
# A step has levelled when its last third moved by less than this share of the change.
_LEVELLED = 0.02
# Two slopes this alike are one straight line: the room's drift, not the rig's own lag.
_STRAIGHT = 0.12
_UNDAMPED = 0.9  # a swing's size over that of the swing a cycle before


def noise_level(values: Array) -> float:
    """The standard deviation of what is not smooth in `values`, quantisation included.

    Second differences cancel the signal. The largest tenth are left out, as they hold the
    corners and spikes; 0.789 is the share of a normal deviate's spread that remains.
    """
    if len(values) < 8:
        return 0.0
    squares = np.sort(np.diff(values, 2) ** 2)
    return math.sqrt(squares[: int(0.9 * len(squares))].mean() / 6) / 0.789


def resolution(values: Array) -> float:
    """The smallest change between two readings, or 0 if there was none."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 1e-9]
    return float(changes.min()) if len(changes) else 0.0


def integral(time: Array, values: Array) -> Array:
    return np.concatenate(([0.0], np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2)))


def smooth(values: Array, half_width: int) -> Array:
    """A centred moving average. The ends follow the straight line through the nearest window."""
    half_width = min(half_width, (len(values) - 1) // 2)
    if half_width < 1:
        return values
    width = 2 * half_width + 1
    sums = np.concatenate(([0.0], np.cumsum(values)))
    middle = (sums[width:] - sums[:-width]) / width
    offsets = np.arange(-half_width, half_width + 1.0)
    first, last = (
        offsets @ part / (offsets @ offsets) for part in (values[:width], values[-width:])
    )
    return np.concatenate(
        (
            middle[0] + first * offsets[:half_width],
            middle,
            middle[-1] + last * offsets[-half_width:],
        )
    )


def latest_level(readings: Sequence[float]) -> float:
    """The spike screen for a live rig: the median of the last three, which one cannot move."""
    last = sorted(readings[-3:])
    return last[len(last) // 2]


def running_level(readings: Array) -> Array:
    """The same screen at every reading."""
    return np.asarray(median_filter(readings, size=3, mode="mirror"))


def find_spikes(temperature: Array, predicted: Array | None = None) -> Mask:
    """Marks readings far from the median of their neighbours.

    Given a model's prediction, it looks at the residual instead. That has no corners to be
    mistaken for spikes, so the window can be wide enough to catch a burst.
    """
    if len(temperature) < FEWEST_SAMPLES:
        return np.zeros(len(temperature), dtype=bool)
    values = temperature if predicted is None else temperature - predicted
    half_width = 2 if predicted is None else int(np.clip(len(values) // 20, 2, 30))
    local = median_filter(values, 2 * half_width + 1, mode="mirror")
    level = local if predicted is None else predicted
    swing = float(np.ptp(level))
    limit = max(
        6 * noise_level(values),
        min(2.5 * resolution(temperature), 1.25 * swing),
        0.02 * swing,
        1e-9,
    )
    if predicted is None:
        # The median lags a steep stretch at a peak or an end of the record.
        pace = median_filter(np.abs(np.diff(values, append=values[-2])), 9, mode="mirror")
        return np.asarray(np.abs(values - local) > np.maximum(limit, 4 * pace))
    limit = max(limit, 6 * float(np.median(np.abs(values))))
    return _abrupt(values, np.abs(values - local), limit)


def without_spikes(values: Array) -> Array:
    """With a straight line across each spike that ends about where it began.

    A rise or an overshoot that takes only a sample or two does not, and is kept.
    """
    spikes = find_spikes(values)
    if not spikes[1:].any():
        return values
    rows, kept = np.arange(len(values)), np.flatnonzero(~spikes)
    line = np.interp(rows, kept, values[kept])
    after = np.searchsorted(kept, rows)
    across = values[kept[after.clip(max=len(kept) - 1)]] - values[kept[after - 1]]
    return np.where((after > 0) & (np.abs(values - line) > 2 * np.abs(across)), line, values)


def _abrupt(values: Array, distance: Array, limit: float) -> Mask:
    """Keeps the excursions that begin and end with a jump. A real transient builds up."""
    far = distance > limit
    if not far.any():
        return far
    edges = np.flatnonzero(np.diff(far, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    jumps = np.concatenate(([np.inf], np.abs(np.diff(values)), [np.inf]))
    sizes = np.add.reduceat(distance * far, starts) / (ends - starts)
    jump = np.minimum(jumps[starts], jumps[ends])
    # At an end of the record there is only one jump to go by, so it must also stand out.
    pace = median_filter(jumps[1:-1], 9, mode="mirror")
    least = 0.4 * sizes
    if starts[0] == 0:
        least[0] = max(least[0], 3 * pace[min(ends[0], len(pace)) - 1])
    if ends[-1] == len(values):
        least[-1] = max(least[-1], 3 * pace[max(starts[-1] - 1, 0)])
    far[far] = np.repeat(jump > least, ends - starts)
    return far


@dataclass(frozen=True)
class Trend:
    """A straight line through some samples."""

    level: float  # at the last sample
    slope: float
    slope_error: float
    scatter: float
    length: float  # seconds


def renewals(readings: Array) -> NDArray[np.bool_]:
    """The rows with a new value. Each step of an averaged reading took as long as its wait."""
    return np.append(True, np.diff(readings) != 0)


def trend(time: Array, values: Array) -> Trend:
    centred = time - time.mean()
    mean, spread = float(values.mean()), float(centred @ centred)
    slope = float(centred @ values) / spread
    residuals = values - mean - slope * centred
    scatter = math.sqrt(float(residuals @ residuals) / max(len(time) - 2, 1))
    level = mean + slope * float(centred[-1])
    return Trend(level, slope, scatter / math.sqrt(spread), scatter, float(time[-1] - time[0]))


def _part(time: Array, values: Array, first: float, last: float = 1.0) -> Trend:
    """The trend between two shares of the record."""
    rows = slice(int(first * len(time)), math.ceil(last * len(time)))
    return trend(time[rows], values[rows])


def is_at_rest(
    time: Array, temperature: Array, *, horizon: float, noise: float, resolution: float
) -> bool:
    """Whether the record's later half would move little if it went on for `horizon` seconds."""
    if len(time) < 2 * FEWEST_SAMPLES:
        return False
    late = _part(time, temperature, 1 / 2)
    # Between two steps of a coarse reading, the temperature moves unseen.
    fastest = abs(late.slope) + 2 * late.slope_error + resolution / (2 * late.length)
    return fastest * horizon < _REST + noise + resolution


def is_drifting(time: Array, temperature: Array) -> bool:
    """Whether the record's later half is a straight, sloping line."""
    if len(time) < 4 * FEWEST_SAMPLES:
        return False
    earlier, later = _part(time, temperature, 1 / 2, 3 / 4), _part(time, temperature, 3 / 4)
    spread = math.hypot(earlier.slope_error, later.slope_error)
    return abs(earlier.slope - later.slope) + spread < _STRAIGHT * abs(later.slope)


def has_levelled(time: Array, change: Array, *, noise: float, resolution: float) -> bool:
    """Whether a step's response is over. `change` is from the temperature before the step."""
    if len(time) < 4 * FEWEST_SAMPLES:
        return False
    late = _part(time, change, 2 / 3)
    size = abs(late.level)
    if size < 2 * (_REST + noise + resolution):
        return False
    moved = (abs(late.slope) + late.slope_error) * late.length
    if moved + resolution / 8 < _LEVELLED * size + _REST / 10:
        return True
    early = _part(time, change, 0, 1 / 3)
    return abs(late.slope) < abs(early.slope) / 3 and is_drifting(time, change)


def amplitude(time: Array, error: Array, horizon: float) -> float:
    """How far the error may yet go, if it swings at a radian in `horizon` seconds."""
    line = trend(time, error)
    slope = max(0.0, abs(line.slope) - line.slope_error)
    return math.hypot(line.level, slope * max(horizon, line.length))


def undamped_swing(error: Array, band: float) -> float:
    """The size of an oscillation beyond the band that is not dying away, or 0."""
    outside = error[np.abs(error) > band]
    if not len(outside):
        return 0.0
    # The first lobe is the approach, and the last may not have reached its peak.
    peaks = lobe_peaks(error, -float(outside[0]), band)[:-1]
    if len(peaks) >= 4 and peaks[-1] + peaks[-2] >= _UNDAMPED * (peaks[-3] + peaks[-4]):
        return max(peaks[-2:])
    return 0.0


def lobe_peaks(error: Array, step: float, band: float) -> list[float]:
    """The peak of the first overshoot beyond the band, then of each swing to the other side."""
    outside = error[np.abs(error) > band] * np.sign(step)
    if not len(outside):
        return []
    lobes = np.split(outside, np.flatnonzero(np.diff(np.sign(outside))) + 1)
    if lobes[0][0] < 0:
        lobes = lobes[1:]  # the rise
    return [float(np.abs(lobe).max()) for lobe in lobes]


def widest_mean(error: Array, blocks: int) -> float:
    """The largest mean error among so many blocks, less what noise and rounding account for."""
    means = np.array([block.mean() for block in np.array_split(error, blocks)])
    noise_floor = 2 * noise_level(error) / math.sqrt(len(error) / blocks) + resolution(error) / 4
    return float(np.abs(means).max()) - noise_floor


def turning_points(values: Array, least: float) -> list[int]:
    """The rows of the peaks and troughs from which the record came back by more than `least`."""
    turns: list[int] = []
    way, at, extreme = 1, 0, -math.inf
    for row, value in enumerate(values.tolist()):
        gained = way * (value - extreme)
        if gained > 0:
            at, extreme = row, value
        elif gained < -least:
            turns.append(at)
            way, at, extreme = -way, row, value
    return turns[1:]  # the first may only be where the record begins


def sinusoid(time: Array, values: Array, period: float) -> tuple[float, float]:
    """The amplitude at `period`, and its share of the variance. For a whole number of periods."""
    centred = values - values.mean()
    size = 2 * abs(centred @ np.exp(1j * math.tau / period * (time - time[0]))) / len(time)
    return float(size), float(size**2 / 2 * len(time) / (centred @ centred + 1e-18))


def is_white(values: Array) -> bool:
    """Whether the quick part of the record is spread over all frequencies, as a ripple is not."""
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    quick = power[len(power) // 8 :]
    return bool(np.median(quick) > 0.35 * quick.mean())
