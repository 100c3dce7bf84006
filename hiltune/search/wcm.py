"""The weighted centroid method, which leans each reflection toward the better points."""

import numpy as np

from hiltune.analysis.model import Array
from hiltune.search.basic import reflect_worst
from hiltune.search.simplex import Move, Simplex, Vertex, centroid

# The most that the centre may lean, as a share of its distance to the best point. More than
# this squeezes the simplex flat.
LARGEST_LEAN = 0.3


def move(simplex: Simplex) -> Move:
    return reflect_worst(simplex, _weighted_centre)


def _weighted_centre(simplex: Simplex, vertex: Vertex) -> Array:
    others = simplex.without(vertex)
    centre = centroid(others)
    worst_score = simplex.ranked[-1].score
    weights = [worst_score - other.score for other in others]
    if not any(weights):
        return centre
    lean = centroid(others, weights) - centre
    length = float(np.linalg.norm(lean))
    allowed = LARGEST_LEAN * float(np.linalg.norm(simplex.best.position - centre))
    return centre + (lean if length <= allowed else lean * (allowed / length))
