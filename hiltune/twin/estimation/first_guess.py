"""A rough twin from data alone, to start a fit where nothing is known of the rig."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid

from hiltune.analysis.fitting import project
from hiltune.analysis.model import Array, Channel
from hiltune.twin.estimation.record import Segment
from hiltune.twin.model import Twin

_MOST_ROWS, _RATE_SHARE = 400, 30


def first_guess(record: Sequence[Segment], *, cooling: bool, by_rate: bool = False) -> Twin:
    """Tries dead times in turn. For each, the integrated heat balance is linear in the rest.

    A channel that was never used, or did nothing, borrows the other's numbers. `by_rate` judges
    by short changes of the reading, which are noisier, but which a change of load cannot rule. It
    tries only short delays, since under a regular swing a whole cycle more would fit as well.
    """
    segment = max(record, key=lambda s: np.ptp(s.reading))
    length = segment.time[-1] - segment.time[0]
    shortest = min(max(length / _MOST_ROWS, segment.blind_time / 2), length / 20)
    segment = segment.binned(length / _MOST_ROWS)
    time, reading = segment.read_at, segment.reading
    level = float(reading.mean())
    common = [
        np.ones(len(time)),
        time - time[0],
        -cumulative_trapezoid(reading - level, time, initial=0),
    ]

    def changes(values: Array) -> Array:
        rows = max(len(values) // _RATE_SHARE, 1)
        return values[rows:] - values[:-rows] if by_rate else values

    def dose(doses: Array, first: float, delay: float) -> Array:
        before = first * np.minimum(time - delay - segment.time[0], 0)
        return np.asarray(np.interp(time - delay, segment.time, doses) + before)

    def solve(hot_delay: float, cold_delay: float) -> tuple[float, Array]:
        heat = dose(segment.heat_dose, segment.first_heat, hot_delay)
        cool = dose(segment.cool_dose, segment.first_cool, cold_delay)
        on_its_way = np.minimum(time - hot_delay - segment.time[0], 0)  # from before the record
        columns = np.column_stack([*common, heat, -cool, on_its_way])
        solution, residual = project(changes(columns), changes(reading))
        misfit = float(residual @ residual)
        return misfit * (100 if min(solution[3:5]) < -1e-12 else 1), solution[:5]

    delays = np.geomspace(shortest, length / (10 if by_rate else 2.5), 40)
    hot_delay = cold_delay = min(delays, key=lambda delay: solve(delay, delay)[0])
    for _ in range(2):
        near = delays[(delays > hot_delay / 5) & (delays < hot_delay * 5)]
        cold_delay = min(near, key=lambda delay: solve(hot_delay, delay)[0])
        hot_delay = min(near, key=lambda delay: solve(delay, cold_delay)[0])
    _, rise, loss, hot_slope, cold_slope = solve(hot_delay, cold_delay)[1]
    fallback = max(hot_slope, cold_slope, (np.ptp(reading) + 0.01) / length / 100)
    if hot_slope < fallback / 100:
        hot_slope, hot_delay = fallback, cold_delay
    if cold_slope < fallback / 100:
        cold_slope, cold_delay = fallback, hot_delay
    tau = float(1 / np.clip(loss, 1 / (60 * hot_delay), 2 / hot_delay))
    return Twin(
        Channel(float(hot_slope) * tau, tau, float(hot_delay)),
        Channel(float(cold_slope) * tau, tau, float(cold_delay)) if cooling else None,
        level + float(rise) * tau,
    )
