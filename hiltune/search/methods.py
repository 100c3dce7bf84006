"""The four simplex searches by name, and their state rebuilt from the runs so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiltune.errors import BadInput
from hiltune.search import basic, multi_move, nelder_mead, wcm
from hiltune.search.simplex import Run, Simplex
from hiltune.search.statistics import Statistics
from hiltune.search.stopping import Method, search
from hiltune.settings import Settings, Space

METHODS: dict[str, Method] = {
    "basic": basic.move,
    "nelder-mead": nelder_mead.move,
    "multi-move": multi_move.move,
    "wcm": wcm.move,
}


@dataclass(frozen=True)
class Progress:
    next: list[Settings]  # empty once the search has ended
    reason: str | None  # why it ended
    statistics: list[Statistics]  # of each simplex so far


def default_steps(start: Settings, dead_time: float) -> Settings:
    """Steps in proportion to the start, for a rig file that gives none."""
    return Settings(
        xp_h=start.xp_h / 3 + 0.1,
        xp_c=start.xp_c / 3 + 0.1,
        ti=start.ti / 3 + 0.1,
        td=dead_time / 8,
        overlap=20,
    )


def replay(
    method: str, space: Space, start: Settings, steps: Settings, runs: Sequence[Run]
) -> Progress:
    """Tells a fresh search the runs so far, as they were run, and returns what it wants next.

    The first k + 1 runs are the first simplex whatever they are, and the first of them is the
    start. k counts the settings that are free in `space` and have a step other than 0.
    """
    if method not in METHODS:
        raise BadInput(f"There is no method `{method}`. Choose from {', '.join(METHODS)}.")
    start = runs[0][0] if runs else start
    moving = {name: step for name, step in steps.as_dict().items() if step and name in space.free}
    simplex = Simplex(space, start, moving)
    experiment = search(METHODS[method], simplex, start)
    reason = None
    try:
        batch = next(experiment)
        while len(untold := runs[len(simplex.runs) :]) >= len(batch):
            batch = experiment.send(untold[: len(batch)])
        batch = _still_to_run(simplex, batch, untold)
    except StopIteration as end:
        batch, reason = [], end.value
    scores = ([vertex.score for vertex in vertices] for vertices in simplex.history)
    return Progress(batch, reason, [Statistics.of(each) for each in scores])


def _still_to_run(simplex: Simplex, batch: list[Settings], done: Sequence[Run]) -> list[Settings]:
    """A batch may be run in any order, so each run stands for the proposal nearest to it."""
    left = list(batch)
    for settings, _ in done:
        offsets = np.array([simplex.position(point) for point in left]) - simplex.position(settings)
        del left[int(np.linalg.norm(offsets, axis=1).argmin())]
    return left
