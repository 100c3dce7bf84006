"""Nelder and Mead's simplex, which stretches and contracts. The paper's has no shrink step."""

from hiltune.search.simplex import Move, Simplex, Vertex, centroid

EXPANSION = 2.0
CONTRACTION = 0.5


def move(simplex: Simplex) -> Move:
    for vertex in simplex.worst_first():
        if (yield from _replace(simplex, vertex)):
            return True
    return False


def _replace(simplex: Simplex, worst: Vertex) -> Move:
    others = simplex.without(worst)
    centre = centroid(others)
    next_worst = max(other.score for other in others if other.score <= worst.score)
    tried: list[Vertex] = []

    gamma: float | None = -CONTRACTION
    if simplex.is_new(point := simplex.reflect(worst, centre)):
        reflected = yield from simplex.run(point)
        tried.append(reflected)
        if reflected.score < simplex.best.score:
            gamma = EXPANSION
        elif reflected.score <= next_worst:
            gamma = None
        elif reflected.score < worst.score:
            gamma = CONTRACTION
    if gamma is not None and simplex.is_new(point := simplex.reflect(worst, centre, gamma)):
        tried.append((yield from simplex.run(point)))

    if not tried:
        return False
    better = min(tried, key=lambda vertex: vertex.score)
    if better.score <= worst.score:
        simplex.swap({worst: better})
    return True
