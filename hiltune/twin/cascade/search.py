"""The search for both loops at once: the batch's lowest FR that keeps every cap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hiltune.analysis.model import Array
from hiltune.analysis.rules import band_of
from hiltune.settings import Loops, Outer, Settings
from hiltune.twin.cascade.model import Reactor
from hiltune.twin.cascade.objective import Expected, Objective
from hiltune.twin.optimise import Box, Caps

Snap = Callable[[Loops], Loops]  # to the nearest that the controller may be given

_OVER_CAP, _OVER_SENSITIVITY = 1e6, 1e9
_GENERATIONS, _TOLERANCE = 36, 0.003
# A low gain is easy to get right, and would draw a single search away from a better high one.
_GAINS = ((0.2, 2.0), (2.0, 25.0))
_OVERSHOOT, _OVERSHOOT_PRICE = 0.04, 10.0  # of the step, that is free; and of FR, for a whole step
_LONGEST_TI = 6.0  # batch times; FR alone favours one too long to remove the batch's own heat
_LOGARITHMIC = np.array([True, True, True, False, True, True, False])


@dataclass(frozen=True)
class Bounds:
    """What the test must keep to, beside `caps`: the jacket's range, and its lead on the batch."""

    caps: Caps
    lowest: float
    highest: float
    difference: float

    def danger(self, expected: Expected) -> float:
        """By how much, in K and %, a test would pass the limits. It is not run unless this is 0."""
        return (
            max(expected.difference - self.difference, 0)
            + max(expected.highest - self.highest, 0)
            + max(self.lowest - expected.lowest, 0)
            + max(expected.peak_output - self.caps.max_output, 0)
        )


def cost_of(objective: Objective, bounds: Bounds, loops: Loops) -> float:
    """About the expected FR, or a far larger number that falls as the loops near the caps."""
    caps, ms = bounds.caps, objective.sensitivity(loops)
    if ms > caps.max_sensitivity:
        # Among unstable loops, wider bands and a lower gain are the way out.
        return _OVER_SENSITIVITY * (ms + 1e-3 * (loops.outer.gain + 1 / loops.inner.xp_h))
    expected = objective.expect(loops)
    excess = 10 * bounds.danger(expected) + max(objective.chatter(loops) / caps.max_chatter - 1, 0)
    excess += max(expected.overshoot - (caps.max_overshoot or math.inf), 0)
    if excess:
        return _OVER_CAP * (1 + excess)
    # A batch that overshoots may dissolve its seed or nucleate, which FR counts for too little.
    step = objective.test.step
    return expected.fr * (1 + _OVERSHOOT_PRICE * max(expected.overshoot / step - _OVERSHOOT, 0))


def is_within_caps(objective: Objective, bounds: Bounds, loops: Loops) -> bool:
    return cost_of(objective, bounds, loops) < _OVER_CAP


def scaled(reactor: Reactor, temperature: float, values: Sequence[float]) -> Loops:
    """From numbers that mean the same on any reactor and under any law.

    They are each band over the one that undoes an error in one delay, the inner ti and td in
    delays, the outer gain in force, its ti in batch times and its td in delays.
    """
    hot, cold, ti, td, gain, outer_ti, outer_td = map(float, values)
    twin, form = reactor.jacket, reactor.form
    model, delay = twin.apparent(temperature), twin.apparent_dead_time
    span = reactor.span / (twin.form.gain * form.inner_gain)
    slopes = [channel.slope for channel in (model.hot, model.cold or model.hot)]
    if twin.form.cool_ratio:  # one setting serves both, and must suit the stronger
        slopes = [max(slopes[0], slopes[1] / twin.form.cool_ratio)] * 2
    xp_h, xp_c = (
        band_of(1 / (w * s * delay), span) for w, s in zip((hot, cold), slopes, strict=True)
    )
    inner = Settings(xp_h, xp_c, ti * delay, td * delay * (not twin.form.unfiltered), 0.0)
    gain /= form.gain * (inner.xp_h / form.at_band if form.at_band else 1.0)
    return Loops(inner, Outer(gain, outer_ti * reactor.batch_time, outer_td * delay))


def best_loops(
    objective: Objective, bounds: Bounds, snap: Snap, hints: Sequence[Loops] = ()
) -> Loops:
    """Repeatable. Differential evolution, since FR jumps whenever a swing crosses the band."""
    cost = cache(lambda loops: cost_of(objective, bounds, loops))
    winners = (_evolved(cost, objective, bounds, snap, gains) for gains in _GAINS)
    return min([*winners, *map(snap, hints)], key=cost)


def _evolved(
    cost: Callable[[Loops], float],
    objective: Objective,
    bounds: Bounds,
    snap: Snap,
    gains: tuple[float, float],
) -> Loops:
    reactor, at = objective.best, objective.test.target
    ends = np.array(
        [
            (0.8, 0.6, 1.5, 0.0, gains[0], 0.3, 0.0),
            (20.0, 30.0, bounds.caps.max_ti_dead_times, 1.0, gains[1], _LONGEST_TI, 4.0),
        ]
    )

    def loops_at(values: Array) -> Loops:
        loops = scaled(reactor, at, list(values))
        if ratio := reactor.jacket.form.cool_ratio:  # xp_c does nothing, so it shows that in force
            loops = replace(loops, inner=replace(loops.inner, xp_c=ratio * loops.inner.xp_h))
        return snap(loops)

    gain = min(2 * gains[0], gains[1])
    usual = [(w, w, 12, 0.3, gain, ti, td) for w in (2, 4) for ti in (1, 5) for td in (0.2, 1, 2)]
    box = Box(ends, _LOGARITHMIC)
    found = box.fittest(lambda row: cost(loops_at(row)), np.array(usual), _GENERATIONS, _TOLERANCE)
    return loops_at(found)
