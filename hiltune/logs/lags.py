"""How well one or two signals explain another through a lag: rough, but quick enough to try all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from hiltune.analysis.fitting import Candidates
from hiltune.analysis.model import Array
from hiltune.analysis.signals import noise_level
from hiltune.logs.survey import alike

# In steps of the survey's grid.
_LAGS = np.geomspace(0.2, 1500, 52)
_DELAYS = (0, 1, 2, 3, 4, 5, 6, 7, 9, 11, 13, 16, 20, 26, 33, 42)


@dataclass(frozen=True)
class Explained:
    misfit: float  # as a share of the target's spread, both less the noise
    gains: tuple[float, ...]


class Cause:
    """A signal, and what it would do through each lag and delay."""

    def __init__(self, course: Array) -> None:
        self.course = course

    @cached_property
    def responses(self) -> Array:
        """A row for each lag and delay, less its mean."""
        count, change = len(self.course), self.course - self.course[0]
        delayed = np.array([np.append(np.zeros(delay), change)[:count] for delay in _DELAYS])
        keeps = np.exp(-1 / _LAGS)
        rows = np.concatenate([lfilter([1 - keep], [1, -keep], delayed) for keep in keeps])
        return np.asarray(rows - rows.mean(axis=1, keepdims=True))


class Effect:
    """A signal to be explained. It need not start at rest."""

    def __init__(self, course: Array) -> None:
        self.course = course
        self._target = course - course.mean()
        self._total = max(float(self._target @ self._target), 1e-300)
        self._noise = min(0.85 * len(course) * noise_level(course) ** 2, self._total / 2)
        starts = np.exp(-np.arange(len(course)) / _LAGS[:, None])
        starts -= starts.mean(axis=1, keepdims=True)
        starts /= np.linalg.norm(starts, axis=1, keepdims=True)
        self._starts = np.repeat(starts, len(_DELAYS), axis=0)  # the decay that goes with each row
        self._on_start = self._starts @ self._target

    @property
    def unaided(self) -> float:
        """The misfit with no cause at all, but a start away from rest."""
        return self._share(self._total - (self._on_start**2).max())

    def by(self, first: Cause, second: Cause | None = None) -> Explained:
        """Least squares for every lag and delay at once."""
        # A pair gets every other delay: quicker, and it cannot win by mending the first's timing.
        rows = slice(None, None, 2 if second else 1)
        found = Candidates(first.responses[rows], self._starts[rows], self._target)
        if second is None:
            least = _least(found.squares.reshape(len(_LAGS), -1))
            return Explained(self._share(least), (float(found.weights[found.squares.argmin()]),))
        least, gains = found.best_with(second.responses[rows])
        return Explained(self._share(least), gains)

    def mirrors(self, cause: Cause) -> bool:
        """They rise and fall together, and a lag between them explains little more."""
        together = alike(cause.course, self.course)
        unlagged = self._share((1 - together**2) * self._total)
        return together > 0.95 and unlagged < 2 * self.by(cause).misfit + 0.03

    def _share(self, squares: float) -> float:
        return float(np.sqrt(max(squares - self._noise, 0) / (self._total - self._noise)))


def _least(squares: Array) -> float:
    """Between the lags that were tried, by a parabola through each dip. A row is a lag."""
    before, here, after = squares[:-2], squares[1:-1], squares[2:]
    dips = (here < before) & (here < after)
    drops = (before - after)[dips] ** 2 / (8 * (before - 2 * here + after)[dips])
    return float((here[dips] - drops).min(initial=squares.min()))
