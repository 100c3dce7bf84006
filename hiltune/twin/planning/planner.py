"""The set-point path that makes a rig follow a curve."""

import math
from dataclasses import dataclass

import numpy as np

from hiltune.analysis.model import Array
from hiltune.errors import BadInput, HiltuneError
from hiltune.twin.planning.curve import Curve
from hiltune.twin.planning.equations import READING, SETPOINT, Loop
from hiltune.twin.shooting import Problem, Symbol, solve

PIECES = 80
# The plan stays short of a full output, where the controller would stop integrating.
_FULLEST_OUTPUT = 99.0
# How firmly the demand is kept near its lag-free estimate. This damps ringing, and settles the
# last dead time of the path, which can no longer affect the curve.
_STIFFNESS = 0.1
_LEAD_IN_DELAYS = 1.5
_ESTIMATE_POINTS = 800


class PlanFailed(HiltuneError):
    """The optimiser found no plan."""


@dataclass(frozen=True)
class Bounds:
    min_temperature: float  # for the rig and for the set point
    max_temperature: float
    max_output: float = 100.0
    max_cooling_per_hour: float | None = None


@dataclass(frozen=True)
class Plan:
    """Times are the wanted curve's. The path begins before 0, to get ahead of the dead time."""

    setpoint: Curve
    expected: Curve  # the reading, by the twin
    max_error: float
    iterations: int


def plan(
    loop: Loop,
    wanted: Curve,
    bounds: Bounds,
    *,
    pieces: int = PIECES,
    exact_derivatives: bool = True,
) -> Plan:
    """Plans from a steady state at the curve's start. Raises PlanFailed if there is no plan."""
    settings = loop.settings
    if settings.xp_h <= 0 or settings.ti <= 0 or (loop.twin.cold and settings.xp_c <= 0):
        raise BadInput(
            f"A plan needs proportional and integral action, but the controller has {settings}. "
            "Run `hiltune apply` first, or leave out --plan."
        )
    solution = solve(_problem(loop, wanted, bounds, pieces), exact_derivatives=exact_derivatives)
    if not solution.solved:
        raise PlanFailed(
            f"No plan was found (IPOPT: {solution.status.replace('_', ' ').lower()}), so the "
            "programme was not run. Slow the curve, widen the limits, or leave out --plan."
        )
    time, reading = solution.time, solution.outputs[READING]
    # The optimiser may leave a limit by a rounding error.
    setpoint = solution.outputs[SETPOINT].clip(bounds.min_temperature, bounds.max_temperature)
    return Plan(
        setpoint=Curve(time, setpoint),
        expected=Curve(time, reading),
        max_error=float(np.abs(reading - wanted.at(time))[time >= 0].max()),
        iterations=solution.iterations,
    )


def _problem(loop: Loop, wanted: Curve, bounds: Bounds, pieces: int) -> Problem:
    times, demands = _estimate(loop, wanted)
    edges = _edges(times, demands, pieces)
    holding = loop.demand_for(wanted.start, 0)
    lowest, highest = loop.demand_range(min(bounds.max_output, _FULLEST_OUTPUT))
    low, high = np.full(len(edges), lowest), np.full(len(edges), highest)
    low[0] = high[0] = holding
    # By the end the output is the one that holds the rig there, so that it does not coast on.
    low[-1] = high[-1] = np.clip(loop.demand_for(wanted.end, 0), lowest, highest)
    guess = np.interp(edges, times, demands).clip(low, high)
    # °C that a unit of demand moves the rig by in a dead time.
    effect = 100 / loop.settings.xp_h * loop.twin.hot.slope * max(*loop.twin.delays, 1.0)

    def residuals(time: Array, outputs: Symbol) -> list[Symbol]:
        return [
            outputs[READING, :] - wanted.at(time)[None],
            _STIFFNESS * effect * (outputs[-1, :] - np.interp(time, edges, guess)[None]),
        ]

    free = (-math.inf, math.inf)
    temperatures = (bounds.min_temperature, bounds.max_temperature)
    warming = (-(bounds.max_cooling_per_hour or math.inf), math.inf)
    return Problem(
        rates=loop.rates,
        initial=loop.resting(wanted.start, holding).tolist(),
        edges=edges,
        guess=guess,
        bounds=(low, high),
        outputs=lambda state, demands: [*loop.outputs(state, demands), demands[0]],
        limits=[free, temperatures, temperatures, warming, free],
        residuals=residuals,
        delays=loop.delays,
    )


def _estimate(loop: Loop, wanted: Curve) -> tuple[Array, Array]:
    """The demand that the curve's slope calls for, a dead time early."""
    delays = loop.twin.delays
    window = max(*delays, 2 * wanted.end_time / _ESTIMATE_POINTS)
    time = np.linspace(-_LEAD_IN_DELAYS * window, wanted.end_time, _ESTIMATE_POINTS)
    ahead = time + np.mean(delays)
    needs = zip(wanted.at(ahead), wanted.slope_at(ahead, window), strict=True)
    return time, np.array([loop.demand_for(*need) for need in needs])


def _edges(time: Array, demand: Array, pieces: int) -> Array:
    """Half the pieces are spread evenly, and half go where the demand changes: the corners."""
    travel = np.concatenate(([0], np.cumsum(np.abs(np.diff(demand)))))
    progress = (time - time[0]) / np.ptp(time) + travel / max(travel[-1], 1e-6)
    return np.interp(np.linspace(0, progress[-1], pieces + 1), progress, time)
