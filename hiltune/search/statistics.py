"""The paper's three measures of how far a simplex has converged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Statistics:
    spread: float  # worst score less best
    sd: float  # sample standard deviation
    rms: float  # root of the summed squared deviations, over the number of points

    @classmethod
    def of(cls, scores: Sequence[float]) -> "Statistics":
        values = np.array(scores, dtype=float)
        root = float(np.linalg.norm(values - values.mean()))
        return cls(
            spread=float(np.ptp(values)),
            sd=root / float(np.sqrt(max(len(values) - 1, 1))),
            rms=root / len(values),
        )
