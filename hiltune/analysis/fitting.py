"""Least squares. Every curve that hiltune fits, to a campaign, a log or a watch, is fitted here.

A caller says only what is unknown, and how the errors follow from it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, nnls

from hiltune.analysis.model import Array

Errors = Callable[[Array], Array]

_FINEST_ERROR = 0.002  # °C; no register resolves better
_FAIR_WIDTH = 2.0  # errors beyond this many times the usual count linearly


class Fitted(NamedTuple):
    vector: Array
    error: float  # the usual size of what is left unexplained
    covariance: Array


def project(terms: Array, target: Array) -> tuple[Array, Array]:
    """For unknowns that enter linearly: the weights of the columns, and the residual."""
    gram = terms.T @ terms
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1.0
    scaled = np.linalg.lstsq(gram / np.outer(scale, scale), terms.T @ target / scale, rcond=1e-13)
    weights = scaled[0] / scale
    return weights, target - terms @ weights


def project_positive(terms: Array, target: Array) -> tuple[Array, Array]:
    """As `project`, with no weight below 0."""
    weights = nnls(terms, target, maxiter=1000)[0]
    return weights, target - terms @ weights


def apart_from(basis: Array, columns: Array) -> Array:
    """What is left of each column once the columns of `basis` have explained what they can."""
    return np.asarray(columns - basis @ np.linalg.lstsq(basis, columns)[0])


class Candidates:
    """Fits a target with each of many rows in turn, all at once.

    Each row comes with one of `beside`, of length 1, which may have any weight.
    """

    def __init__(self, rows: Array, beside: Array, target: Array) -> None:
        self._beside, self._target, self._on_beside = beside, target, beside @ target
        self._rows = rows = rows - beside * np.einsum("ij,ij->i", rows, beside)[:, None]
        size = np.einsum("ij,ij->i", rows, rows)
        self._size = size = size + 1e-9 * size.max() + 1e-300
        self.weights: Array = rows @ target / size
        self.squares: Array = target @ target - self._on_beside**2 - self.weights**2 * size

    def best_with(self, others: Array) -> tuple[float, tuple[float, float]]:
        """Of all pairs of a row and one of `others`: the least sum of squares, and the weights."""
        size, weights = self._size, self.weights
        shared, beside = self._rows @ others.T / size[:, None], self._beside @ others.T
        whole = (others * others).sum(axis=1)
        own = np.maximum(whole - shared**2 * size[:, None] - beside**2, 1e-4 * whole + 1e-300)
        reach = others @ self._target - shared * (weights * size)[:, None]
        reach -= beside * self._on_beside[:, None]
        squares = self.squares[:, None] - reach**2 / own
        at = np.unravel_index(squares.argmin(), squares.shape)
        added = float(reach[at] / own[at])
        return float(squares[at]), (float(weights[at[0]] - added * shared[at]), added)


def spreads(terms: Array, residual: Array) -> Array:
    """The standard deviation of each weight that `project` found."""
    scatter = np.std(residual) * math.sqrt(_run_length(residual))
    return np.asarray(scatter * np.linalg.norm(np.linalg.pinv(terms), axis=1))


def minimise(errors: Errors, start: Array, bounds: tuple[Any, Any], **options: Any) -> Fitted:
    """The errors must be in units of their own scatter for the covariance to mean anything."""
    solved = least_squares(errors, start, bounds=bounds, **options)
    covariance = np.linalg.pinv(solved.jac.T @ solved.jac, hermitian=True)
    return Fitted(solved.x, usual_size(solved.fun), covariance)


def fit_robustly(
    errors: Errors,
    beliefs: Errors,
    start: Array,
    bounds: tuple[Any, Any] = (-np.inf, np.inf),
    *,
    passes: int = 2,
    use: Array | None = None,
    worth: float | None = None,
) -> Fitted:
    """With a loss that a few large errors cannot rule. Each pass sizes it from the last.

    `beliefs` gives how far the unknowns are from what was expected, in standard deviations. `use`
    is 0 for rows held out. `worth` widens the doubt, by default as the errors' likeness requires.
    """
    vector, left = start, errors(start)
    weights = np.ones(len(left)) if use is None else use
    left = left[weights > 0]
    for _ in range(passes):
        usual, widened = usual_size(left), worth or math.sqrt(_run_length(left))

        def residuals(vector: Array, usual: float = usual, widened: float = widened) -> Array:
            sized = fair(errors(vector), _FAIR_WIDTH * usual) * (weights / (usual * widened))
            return np.concatenate((sized, beliefs(vector)))

        found = minimise(residuals, vector, bounds, x_scale="jac", ftol=1e-3, max_nfev=25)
        vector, left = found.vector, errors(found.vector)[weights > 0]
        if usual_size(left) > 0.7 * usual:
            break
    return found._replace(error=usual_size(left))


def unseen_blocks(
    blocks: Array | NDArray[np.int_], folds: int, predictable: NDArray[np.bool_]
) -> Iterator[NDArray[np.bool_]]:
    """The rows to hold out in turn. Only a record's opening shows its start, so that never is."""
    for fold in range(folds):
        unseen = (blocks % folds == fold) & predictable
        if 0 < unseen.sum() < len(unseen) - 4:
            yield unseen


def fair(errors: Array, width: float) -> Array:
    """Errors reshaped so that half their squares are the fair function, c²·(x - ln(1 + x))."""
    size = np.abs(errors) / width
    return np.asarray(np.copysign(width * np.sqrt(2 * (size - np.log1p(size))), errors))


def usual_size(errors: Array) -> float:
    """The root mean square without the largest fiftieth."""
    squares = np.sort(errors**2)
    return max(math.sqrt(squares[: math.ceil(0.98 * len(squares))].mean()), _FINEST_ERROR)


def _run_length(errors: Array) -> float:
    """How many neighbouring errors are worth one independent error."""
    centred = errors - errors.mean()
    follows = min(max(centred[1:] @ centred[:-1] / (centred @ centred + 1e-18), 0), 0.95)
    return float((1 + follows) / (1 - follows))
