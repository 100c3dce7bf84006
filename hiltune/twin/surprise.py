"""Turns a twin's errors into surprises: what each adds to the errors before it.

Integral action removes slow errors, so a twin for tuning need not explain them. Left in, a draught
or a wandering coolant would bend the dynamics that do matter. So would a controller's noisy
outputs, which are only seen at the samples and add up to a false drift. A one-state Kalman filter
follows both.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from hiltune.analysis.model import Array, Model
from hiltune.analysis.noise import noise_level
from hiltune.twin.plant import compiled
from hiltune.twin.record import Stretch

_MEMORY = 8.0  # delays over which an error is forgotten, with quiet outputs
_LEAST_ERROR = 0.015  # °C; a twin does no better, however quiet the probe


class Surprises:
    """The filter is fixed by a rough model, so that a fit cannot lower its loss by loosening it."""

    def __init__(self, record: Sequence[Stretch], rough: Model, delay: float) -> None:
        parts = [_filter(_wander(stretch, rough, delay)) for stretch in record]
        self._gains, self._weights = np.concatenate(parts, axis=1)
        self._firsts = np.concatenate([np.arange(len(s.read_at)) == 0 for s in record])

    def __call__(self, errors: Array) -> Array:
        return _surprises(errors, self._gains, self._weights, self._firsts)


def _wander(stretch: Stretch, rough: Model, delay: float) -> Array:
    """The variance that the error's level gains before each reading, over a reading's own."""
    false_heat = rough.hot.slope * stretch.heat_jitter
    if rough.cold:
        false_heat = false_heat - rough.cold.slope * stretch.cool_jitter
    steps = np.diff(stretch.time, prepend=stretch.time[0])
    biased = (rough.hot.slope * stretch.heat_bias) ** 2 * steps * _MEMORY * delay
    so_far = np.cumsum(uniform_filter1d(false_heat**2, 7).clip(0) + biased)
    felt = np.interp(stretch.read_at - rough.hot.dead_time, stretch.time, so_far)
    own = noise_level(stretch.reading) ** 2 + _LEAST_ERROR**2
    gaps = np.diff(stretch.read_at, prepend=stretch.read_at[0])
    return np.asarray((gaps / (_MEMORY * delay)) ** 2 + np.diff(felt, prepend=felt[0]) / own)


@compiled
def _filter(wander: Array) -> Array:
    """Rows of gains and weights."""
    rows, doubt = np.empty((2, len(wander))), 0.0
    for k in range(len(wander)):
        doubt += wander[k]
        rows[0, k], rows[1, k] = doubt / (1 + doubt), 1 / np.sqrt(1 + doubt)
        doubt /= 1 + doubt
    return rows


@compiled
def _surprises(errors: Array, gains: Array, weights: Array, firsts: Array) -> Array:
    left, level = np.empty(len(errors)), 0.0
    for k in range(len(errors)):
        if firsts[k]:
            level = 0.0
        left[k] = (errors[k] - level) * weights[k]
        level += (errors[k] - level) * gains[k]
    return left
