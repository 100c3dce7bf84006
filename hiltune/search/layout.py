"""Spendley's regular simplex, fitted into the settings' ranges and grid."""

import math
from collections.abc import Mapping
from dataclasses import replace

from hiltune.settings import Axis, Settings, Space

# Below this many grid steps, rounding would give a setting's long and short moves one value.
_FEWEST_GRID_STEPS = 1.5


def regular_simplex(space: Space, start: Settings, steps: Mapping[str, float]) -> list[Settings]:
    """The start, then one point for each setting in `steps`."""
    start = space.snap(start)
    k = len(steps)
    if not k:
        return [start]
    q = (math.sqrt(k + 1) - 1) / (k * math.sqrt(2))
    p = q + 1 / math.sqrt(2)
    origin = start.as_dict()
    fitted = {name: _fit(space.axis(name), origin[name], step) for name, step in steps.items()}
    points = [
        {name: origin[name] + step * (p if name == far else q) for name, step in fitted.items()}
        for far in steps
    ]
    return [start, *(space.snap(replace(start, **point)) for point in points)]


def _fit(axis: Axis, value: float, step: float) -> float:
    """The step, turned round or shortened where clipping would flatten the simplex."""
    size = max(abs(step), _FEWEST_GRID_STEPS * axis.step_at(value + abs(step)))
    ahead, behind = (axis.high - value, axis.low - value)[:: 1 if step > 0 else -1]
    if abs(ahead) >= size / 2:
        return math.copysign(size, step)
    room = max(ahead, behind, key=abs)
    return math.copysign(min(size, abs(room)), room)
