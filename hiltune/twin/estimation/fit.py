"""Fits one structure of twin to a record, within bounds and with a robust loss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiltune.analysis.fitting import fit_robustly
from hiltune.analysis.model import Array
from hiltune.twin.estimation.innovations import Innovations
from hiltune.twin.estimation.parameters import Parameters, Structure, Values
from hiltune.twin.estimation.record import Segment
from hiltune.twin.kernels import plant_of
from hiltune.twin.model import Twin

_FEWEST_BINS, _MOST_BINS = 50, 2500  # a handful would fit a twin with far too long a delay


class Problem:
    """One structure against one record."""

    def __init__(
        self, structure: Structure, rough: Twin, reference: float, record: Sequence[Segment]
    ) -> None:
        self.delay, self.valve_cycle = max(rough.delays), rough.valve_cycle
        length = sum(segment.time[-1] - segment.time[0] for segment in record)
        shortest = max(min(rough.delays), self.delay / 4)
        width = min(max(shortest / 5, length / _MOST_BINS), length / _FEWEST_BINS)
        self.record = [segment.binned(width) for segment in record]
        self.time = np.concatenate([segment.read_at for segment in self.record])
        self.parameters = Parameters(structure, rough, reference, self.record)
        # A valve whose ripple has not been seen may still be pulsed.
        cycle = rough.valve_cycle or shortest / 8
        # A filter that forgot sooner than the reading changes would explain anything.
        memory = max(self.delay, min(segment.blind_time for segment in record))
        self.innovations = Innovations(self.record, rough.apparent(reference), memory, cycle)
        self._dt = max(shortest / (9 if record[0].control else 6), length / (6 * _MOST_BINS))

    def predict(self, values: Values, record: Sequence[Segment]) -> list[Array]:
        """The readings of `record`, which is this problem's own, thinned or carried on."""
        parameters = self.parameters
        twin = parameters.twin(values)
        plant = plant_of(twin, self._dt)
        drift, now = parameters.drift(values), float(self.time[-1])
        return [
            segment.replay(
                twin, plant, parameters.onset(values, k), drift, now, parameters.loads(values, k)
            )
            for k, segment in enumerate(record)
        ]

    def errors(self, values: Values) -> Array:
        pairs = zip(self.record, self.predict(values, self.record), strict=True)
        return self.innovations(np.concatenate([segment.reading - p for segment, p in pairs]))


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem
    values: dict[str, float]
    error: float  # °C, the usual size of what is left unexplained
    covariance: Array

    @property
    def twin(self) -> Twin:
        return self.problem.parameters.latest_twin(self.values)

    @property
    def structure(self) -> Structure:
        return self.problem.parameters.structure

    def spread(self, name: str, warmer: float = 0.0) -> float:
        """One unknown's standard deviation. For a logarithm that is a relative error.

        A coil's slope is taken so many °C `warmer` than the reference.
        """
        names = self.problem.parameters.names
        weights, time = np.zeros(len(names)), names.index("hot_time")
        weights[names.index(name if self.structure.heats else name.replace("cold", "hot"))] = 1
        if name == "cold_slope" and "coolant_gap" in names and warmer > 0:
            gap = math.exp(self.values["coolant_gap"])
            weights[names.index("coolant_gap")] = -warmer / (gap + warmer)
        variance, shared = weights @ self.covariance @ weights, weights @ self.covariance[time]
        if self.structure.lags:  # a lag can trade places with the time constant, to no effect
            variance -= shared**2 / max(self.covariance[time, time], 1e-18)
        return math.sqrt(max(float(variance), 0.0))


def fit(
    problem: Problem,
    start: Values,
    *,
    passes: int = 2,
    use: Array | None = None,
    worth: float | None = None,
) -> Fit:
    """`use` is 0 for rows held out, and `worth` is as for `fit_robustly`."""
    parameters = problem.parameters
    found = fit_robustly(
        lambda vector: problem.errors(parameters.values(vector)),
        parameters.prior_residuals,
        parameters.vector(start),
        (parameters.low, parameters.high),
        passes=passes,
        use=use,
        worth=worth,
    )
    return Fit(problem, parameters.values(found.vector), found.error, found.covariance)
