"""Hendrix's multi-move simplex, which replaces a whole group of bad points at once."""

from statistics import fmean

from hiltune.search.basic import reflect_worst
from hiltune.search.simplex import Move, Simplex, Vertex, centroid
from hiltune.settings import Settings


def move(simplex: Simplex) -> Move:
    good = _good_group(simplex.ranked)
    centre = centroid(good)
    bad_for: dict[Settings, Vertex] = {}
    for vertex in simplex.vertices:
        if vertex not in good and simplex.is_new(point := simplex.reflect(vertex, centre)):
            bad_for.setdefault(point, vertex)
    if not bad_for:
        # The group would only flip back to where it came from.
        return (yield from reflect_worst(simplex))
    reflected = yield from simplex.run_all(list(bad_for))
    simplex.swap(dict(zip(bad_for.values(), reflected, strict=True)))
    return True


def _good_group(ranked: list[Vertex]) -> list[Vertex]:
    """Splits where the groups' mean scores differ most; of equal splits, the cheapest to run."""
    scores = [vertex.score for vertex in ranked]
    sizes = range(len(ranked) - 1, 0, -1)
    return ranked[: max(sizes, key=lambda size: fmean(scores[size:]) - fmean(scores[:size]))]
