"""Repeats a method's move, and decides when more runs would be wasted."""

from collections.abc import Callable

from hiltune.search.layout import regular_simplex
from hiltune.search.simplex import Experiment, Move, Simplex
from hiltune.settings import Settings

Method = Callable[[Simplex], Move]

# Scores this close, as a share of the best, are equal for a rig's purposes.
_EQUAL_SHARE = 0.02
# One simplex with equal scores may be straddling a valley; this many in a row are not.
_CONVERGED_SIMPLEXES = 3
# A simplex that has spent this many runs a vertex without a new best is circling the old one.
_CIRCLING_RUNS_PER_VERTEX = 2
_FRUITLESS_RESTARTS = 2
_THIN = 0.1  # of the size at which the simplex was laid out


def search(method: Method, simplex: Simplex, start: Settings) -> Experiment[str]:
    """Runs the first simplex, then moves. Returns why it stopped."""
    first = regular_simplex(simplex.space, start, simplex.steps)
    simplex.become((yield from simplex.run_all(first, "layout")))
    if not simplex.steps:
        return "every setting is fixed, so there is nothing to search"
    fruitless = 0
    while True:
        before = simplex.best.score
        yield from _move_until_stuck(method, simplex)
        improved = not _equal(before, simplex.best.score)
        # A simplex that was squeezed thin on its way has equal scores even on a slope.
        if _converged(simplex) and not (improved and simplex.thickness < _THIN * simplex.size):
            return (
                f"converged: the scores of the last {_CONVERGED_SIMPLEXES} simplexes "
                f"lie within {_EQUAL_SHARE * 100:g} % of the best"
            )
        if simplex.size < 1:
            fruitless = 0 if improved else fruitless + 1
        if fruitless == _FRUITLESS_RESTARTS:
            return "the simplex is circling its best point, and smaller ones did no better"
        if not (yield from _restart_smaller(simplex)):
            return "the simplex is flat: the ranges and the grid leave no new point to try"


def _move_until_stuck(method: Method, simplex: Simplex) -> Experiment[None]:
    patience = _CIRCLING_RUNS_PER_VERTEX * len(simplex.vertices)
    best, found_at = simplex.best.score, len(simplex.runs)
    while not _converged(simplex) and len(simplex.runs) - found_at < patience:
        if not (yield from method(simplex)):
            return
        if simplex.best.score < best:
            best, found_at = simplex.best.score, len(simplex.runs)


def _restart_smaller(simplex: Simplex) -> Experiment[bool]:
    """Lays a simplex of half the size on the best point, facing a way that has not been run."""
    simplex.size /= 2
    best = simplex.best

    def new_points(direction: float) -> list[Settings]:
        steps = {name: direction * simplex.size * step for name, step in simplex.steps.items()}
        points = regular_simplex(simplex.space, best.settings, steps)[1:]
        return [point for point in dict.fromkeys(points) if simplex.is_new(point)]

    points = max(new_points(-1), new_points(1), key=len)
    if not points:
        return False
    kept = simplex.ranked[: len(simplex.vertices) - len(points)]
    simplex.become([*kept, *(yield from simplex.run_all(points, "layout"))])
    return True


def _converged(simplex: Simplex) -> bool:
    recent = simplex.history[-_CONVERGED_SIMPLEXES:]
    scores = [vertex.score for vertices in recent for vertex in vertices]
    return len(recent) == _CONVERGED_SIMPLEXES and _equal(max(scores), min(scores))


def _equal(worse: float, better: float) -> bool:
    return worse - better <= _EQUAL_SHARE * abs(better)
