"""What the four searches share: the vertices, their geometry and the points already run."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from hiltune.analysis.model import Array
from hiltune.settings import Settings, Space

Run = tuple[Settings, float]
Origin = Literal["layout", "move", "repeat"]
T = TypeVar("T")
# Yields settings to run and receives them as they were run, with their scores.
Experiment = Generator[list[Settings], Sequence[Run], T]
# One move of a method. It returns False if it found nothing new to run.
Move = Experiment[bool]

# Two points are the same if they differ by no more than rounding. That is one step of the grid,
# kept between these shares of the search's steps so that it suits coarse and fine grids alike.
_SAME_POINT_SHARES = (0.01, 0.1)


@dataclass(frozen=True, eq=False)
class Vertex:
    settings: Settings
    position: Array  # the free settings, in units of the steps
    score: float
    number: int  # of its run, from 1
    origin: Origin


class Simplex:
    def __init__(self, space: Space, start: Settings, steps: Mapping[str, float]) -> None:
        self.space = space
        self.steps = steps
        self.size = 1.0  # as a share of the steps
        self.vertices: list[Vertex] = []
        self.history: list[tuple[Vertex, ...]] = []  # every simplex so far
        self.runs: list[Vertex] = []
        self._start = space.snap(start)
        self._units = np.abs(np.array(list(steps.values()), dtype=float))
        # Proposals count as well as runs: a person may set a point a little off the proposal.
        self._visited: list[Array] = []

    @property
    def ranked(self) -> list[Vertex]:
        """Best first. Of equal scores the older is the worse, so a plateau is walked across."""
        return sorted(self.vertices, key=lambda vertex: (vertex.score, -vertex.number))

    @property
    def best(self) -> Vertex:
        return self.ranked[0]

    @property
    def thickness(self) -> float:
        """The simplex's extent in its narrowest direction, in steps."""
        offsets = [vertex.position - centroid(self.vertices) for vertex in self.vertices]
        return float(np.linalg.svd(offsets, compute_uv=False).min())

    def worst_first(self) -> list[Vertex]:
        """The vertices that may be replaced: all but the best."""
        return self.ranked[:0:-1]

    def without(self, vertex: Vertex) -> list[Vertex]:
        return [other for other in self.vertices if other is not vertex]

    def position(self, settings: Settings) -> Array:
        values = settings.as_dict()
        position: Array = np.array([values[name] for name in self.steps]) / self._units
        return position

    def reflect(self, vertex: Vertex, centre: Array, gamma: float = 1.0) -> Settings:
        """centre + γ·(centre − vertex), in range and on the grid."""
        values = (centre + gamma * (centre - vertex.position)) * self._units
        moved = dict(zip(self.steps, values.tolist(), strict=True))
        return self.space.snap(replace(self._start, **moved))

    def is_new(self, settings: Settings) -> bool:
        values = settings.as_dict()
        grid = np.array([self.space.axis(name).step_at(values[name]) for name in self.steps])
        least, most = (share * self.size for share in _SAME_POINT_SHARES)
        rounding = np.clip(grid / self._units, least, most) * (1 + 1e-9)
        distances = np.abs(np.array(self._visited) - self.position(settings))
        return not (distances <= rounding).all(axis=1).any()

    def run_all(self, points: list[Settings], origin: Origin = "move") -> Experiment[list[Vertex]]:
        results = yield points
        vertices = [
            Vertex(settings, self.position(settings), score, number, origin)
            for number, (settings, score) in enumerate(results, len(self.runs) + 1)
        ]
        self.runs += vertices
        self._visited += [vertex.position for vertex in vertices]
        self._visited += [self.position(point) for point in points]
        return vertices

    def run(self, point: Settings, origin: Origin = "move") -> Experiment[Vertex]:
        return (yield from self.run_all([point], origin))[0]

    def become(self, vertices: Iterable[Vertex]) -> None:
        self.vertices = list(vertices)
        self.history.append(tuple(self.vertices))

    def swap(self, replacements: Mapping[Vertex, Vertex]) -> None:
        self.become(replacements.get(vertex, vertex) for vertex in self.vertices)


def centroid(vertices: Sequence[Vertex], weights: Sequence[float] | None = None) -> Array:
    mean: Array = np.average([vertex.position for vertex in vertices], axis=0, weights=weights)
    return mean
