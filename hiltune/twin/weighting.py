"""Finds whether the controller softens a change of set point, as many makes do unasked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hiltune.analysis.criterion import StepTest
from hiltune.analysis.model import Trace
from hiltune.settings import Settings
from hiltune.twin.model import Twin
from hiltune.twin.predict import predict_leg

_WEIGHTS = np.linspace(0, 1, 51).round(2)
_CLEARLY_BETTER = 0.5  # of the error under the documented law
_CLEARLY_BELOW_ONE = 0.9


class Step(NamedTuple):
    """A leg that was run, from the moment that its set point changed."""

    settings: Settings
    ends: tuple[float, float]
    trace: Trace


def setpoint_weight(twin: Twin, steps: Sequence[Step], test: StepTest, span: float) -> float:
    """The weight that best explains the legs, or 1 unless that explains them far worse."""

    def error(weight: float) -> float:
        weighted, total = replace(twin, setpoint_weight=weight), 0.0
        for settings, ends, trace in steps:
            predicted = predict_leg(weighted, settings, test, span, ends)
            at_samples = np.interp(
                trace.time - trace.time[0], predicted.time, predicted.temperature
            )
            total += float(np.nanmean(np.abs(trace.temperature - at_samples)))
        return total

    errors = {weight: error(weight) for weight in _WEIGHTS.tolist()}
    best = min(errors, key=errors.__getitem__)
    clear = best <= _CLEARLY_BELOW_ONE and errors[best] < _CLEARLY_BETTER * errors[1.0]
    return best if clear else 1.0
