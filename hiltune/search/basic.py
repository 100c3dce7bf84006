"""Spendley's simplex of fixed size."""

from collections.abc import Callable

from hiltune.analysis.model import Array
from hiltune.search.simplex import Move, Simplex, Vertex, centroid


def move(simplex: Simplex) -> Move:
    """Checks a best point that has lasted suspiciously long, or else reflects."""
    best = simplex.best
    survived = sum(best in vertices for vertices in simplex.history)
    if survived >= len(simplex.vertices) and best.origin != "repeat":
        # The first score won by being the lowest of many, so only the second is unbiased.
        second = yield from simplex.run(simplex.space.snap(best.settings), "repeat")
        simplex.swap({best: second})
        return True
    return (yield from reflect_worst(simplex))


def plain_centre(simplex: Simplex, vertex: Vertex) -> Array:
    return centroid(simplex.without(vertex))


def reflect_worst(
    simplex: Simplex, centre: Callable[[Simplex, Vertex], Array] = plain_centre
) -> Move:
    """Reflects the worst vertex whose reflection leads somewhere new."""
    candidates = simplex.worst_first()
    newest = max(simplex.vertices, key=lambda vertex: vertex.number)
    if candidates[0] is newest and newest.origin == "move":
        del candidates[0]  # its reflection is the way back
    for vertex in candidates:
        point = simplex.reflect(vertex, centre(simplex, vertex))
        if simplex.is_new(point):
            reflected = yield from simplex.run(point)
            # Dropped only if it would be the worst, and did not beat the point that it replaces.
            if reflected.score < vertex.score or any(
                reflected.score <= other.score for other in simplex.without(vertex)
            ):
                simplex.swap({vertex: reflected})
            return True
    return False
