"""Tells, from samples alone, a set-point ramp, a relay heater, a compressor and a Peltier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy.linalg import solve_banded
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.signal import find_peaks

from hiltune.analysis.fitting import apart_from, project, project_positive
from hiltune.analysis.law import Law, Response
from hiltune.analysis.model import Array, Channel, Trace
from hiltune.analysis.signals import (
    FEWEST_SAMPLES,
    integral,
    noise_level,
    resolution,
    smooth,
    without_spikes,
)

_MOST_ROWS = 1500
_CLEARLY = 3.0  # times less misfit than any rival has
_LEAST_RAMP_SAMPLES = 3.5
_LONGEST_RELAY_CYCLE = 120.0
_BEYOND_CHANCE = 15.0  # a periodogram's peak, where noise gives 1
_LONGEST_VALVE_CYCLE = 60.0  # unless the rig file says more
_SHORTEST_RUN = 40.0  # seconds, of a compressor
_LONGEST_CYCLE = 1200.0  # seconds; a slower swing is the coolant's own
_LEAST_UNEXPLAINED = 0.25
_BEYOND_FULL = 3.0
_TABLES_TRIED = 8
_KNOTS = np.arange(0.0, 100, 10)  # of the cooling curve, in %
_LEAST_FALL = 0.08  # of the most cooling


@dataclass(frozen=True)
class Ripple:
    period: float
    amplitude: float  # °C either way


@dataclass(frozen=True)
class Peak:
    """Unless `sure`, cooling that failed in mid-record would look the same."""

    output: float
    sure: bool


def heat_cap(traces: Sequence[Trace], gains: Sequence[float]) -> float | None:
    """The controller's own limit on its heat: a level that it holds while the error changes.

    `gains` are in % for each °C. Under a wide band, the output hardly follows the error anyway.
    """
    most = max((float(np.nanmax(each.heat, initial=0)) for each in traces), default=0.0)
    for trace, gain in zip(traces, gains, strict=True):
        error = (trace.setpoint - trace.temperature)[trace.heat == most]
        # An integral that has wound up holds it there for a while past the set point too.
        pressed = len(error) >= FEWEST_SAMPLES / 2 and error[: len(error) // 2].min() > 0
        if 0 < most < 100 and pressed and np.ptp(error) > max(error.max() / 10, 1 / gain):
            return most
    return None


def ramp_rate(
    leg: Trace, before: tuple[float, float], ends: tuple[float, float], law: Law
) -> float | None:
    """The °C a second at which the set point that the law acts on follows the one written.

    The outputs show that set point. `before` is the heat and cool that held the first of `ends`.
    A weighted or filtered set point and a wrong span are the rivals that a ramp must beat.
    """
    heat, cool = np.append(before[0], leg.heat[1:]), np.append(before[1], leg.cool[1:])
    # Past a saturated output, the integral depends on the controller's anti-windup.
    flat_out = (heat >= (heat_cap([leg], [law.heat_gain]) or law.max_heat)) | (cool >= 100)
    spent = flat_out | ((heat + cool <= 0) & (law.bias >= 0))
    rows = slice(1 + int(np.append(spent[1:], True).argmax()))
    heat, cool, time = heat[rows], cool[rows], leg.time[rows] - leg.time[0]
    shown = (heat + cool > 0) & (time > 0)
    if shown.sum() < FEWEST_SAMPLES / 2:
        return None
    demand = law.demand(heat, cool)
    step, moved = ends[1] - ends[0], without_spikes(leg.temperature[rows]) - ends[0]
    reset, rate = law.reset_rate, np.gradient(moved, time)

    def misfit(setpoint: Array) -> float:
        error = setpoint - moved
        terms = [error + reset * integral(time, error), law.td * rate, setpoint, time * 0 + 1]
        # A derivative term shakes the outputs, and the same average of both sides keeps the law.
        wanted, *columns = (smooth(v[shown], len(time) // 40) for v in (demand, *terms))
        table = np.column_stack(columns)
        weights, residual = project(table, wanted)
        gain, weight = weights[0], 1 + weights[2] / (weights[0] or 1e-9)
        possible = 0.15 < gain < 6 and (np.ptp(setpoint) == 0 or -0.2 < weight < 1.3)
        return float(np.std(residual)) if possible else math.inf

    def ramp(duration: float) -> float:
        return misfit(step * np.minimum(time / duration, 1))

    durations = np.geomspace(2 * time[1], 30 * time[-1], 60)
    rough = min(durations, key=ramp)
    duration = float(min(rough * np.geomspace(0.85, 1.18, 23), key=ramp))
    filtered = (misfit(-step * np.expm1(-time / lag)) for lag in durations[durations < time[-1]])
    rival = min(misfit(time * 0 + step), *filtered, float(np.std(demand[shown])))
    first = int(shown.argmax())
    kick = (demand[first] - demand[0]) / step - 2 * time[first] / duration
    fits = max(ramp(duration), abs(step) / 1000) < rival / _CLEARLY
    # Over fewer samples, a ramp cannot be told from a derivative term that they follow poorly.
    slow = duration > _LEAST_RAMP_SAMPLES * time[1]
    return abs(step) / duration if fits and slow and kick < 0.3 else None


def relay_ripple(trace: Trace, hot: Channel, least: float, near: float = 0.0) -> Ripple | None:
    """A ripple of `least` °C or more that comes with heating alone, and not from the loop.

    To refine a period that is known to be `near` this, cooling may be on too.
    """
    if len(trace) > 1:  # between samples that are very close, a rate is only noise
        gaps = np.diff(trace.time)
        usual = np.sort(gaps)[np.searchsorted(np.cumsum(np.sort(gaps)), gaps.sum() / 4)]
        trace = trace.rows(np.append(True, np.diff(trace.time // max(usual / 2, 1e-9)) > 0))
    time, temperature = trace.time, without_spikes(trace.temperature)
    gaps, middle = np.diff(time), (time[1:] + time[:-1]) / 2
    if len(gaps) < 3 * FEWEST_SAMPLES or gaps.min() <= 0:
        return None
    heat = np.interp(middle - hot.dead_time, time, trace.heat)
    cooled = np.maximum.accumulate(np.where(trace.cool > 0, time, -np.inf))[1:]
    alone = middle > cooled + 2 * hot.dead_time + _LONGEST_VALVE_CYCLE / 2
    rows = np.flatnonzero((alone | bool(near)) & (heat > 0.5) & (heat < 99))[-_MOST_ROWS:]
    if len(rows) < 3 * FEWEST_SAMPLES:
        return None
    rate = np.diff(temperature)[rows] / gaps[rows]
    gap, middle, heat = float(np.median(gaps[rows])), middle[rows], heat[rows]
    left = rate - hot.slope * heat + temperature[rows] / hot.time_constant
    longest = min(_LONGEST_RELAY_CYCLE, len(rows) * gap / 8)
    spacing = 1 / min(4 * np.ptp(middle), 8 * len(rows) * gap)
    cycles = 1 / np.arange(1 / longest, min(0.5 / gap, 0.25) + spacing, spacing)
    cycles = cycles[np.abs(cycles - near) < near / 3] if near else cycles
    # The first harmonic of a pulse train that opens each cycle.
    size = np.sin(np.pi * heat / 100)
    left = (left - smooth(left, int(longest / gap))) * size
    # A few large moves, as of pulses, must not drown the many small ones.
    clipped = np.clip(left, *np.quantile(left, (0.15, 0.85)))
    clipped -= clipped.mean()
    both = np.column_stack((left, clipped))

    def waves(some: Array) -> Response:
        return np.asarray(np.exp(1j * (np.pi * heat / 100 - math.tau * middle / some[:, None])))

    # A few cycles at a time, since all their waves at once would fill the memory.
    few = np.array_split(cycles, 1 + len(cycles) // 64)
    matches = np.concatenate([np.abs(waves(some) @ both) for some in few])
    match, strength = matches[:, 0], (matches**2 / ((both**2).sum(axis=0) + 1e-18)).max(axis=1)
    if strength.max(initial=0) < _BEYOND_CHANCE:
        return None
    rates = 2 * match / (size @ size) * size.mean()
    amplitudes = rates * gap / (2 * np.sin(np.pi * gap / cycles))
    # The strongest line may be a harmonic, which moves the temperature less.
    lines = [int(np.abs(cycles - n * cycles[strength.argmax()]).argmin()) for n in (1, 2, 3)]
    k = max(lines, key=lambda k: amplitudes[k] * (strength[k] > strength.max() / 3))
    # A loop that hunts is slower, and has an output that accounts for the swing.
    driven = 2 * hot.slope * abs(waves(cycles[[k]])[0] @ (heat - heat.mean())) / len(rows)
    unbidden = cycles[k] < 1.5 * hot.dead_time or rates[k] > 4 * driven
    # A steady climb is a sawtooth too, if its reading is coarse or is only renewed now and then.
    climb = np.quantile(np.abs(smooth(rate, max(round(2 * cycles[k] / gap), 2))), 0.75)
    plain = amplitudes[k] > max(least, resolution(temperature) / 2, climb * cycles[k] / 2)
    return Ripple(float(cycles[k]), float(amplitudes[k])) if unbidden and plain else None


def compressor_cycle(step: Trace, hot: Channel, valve_cycle: float) -> float | None:
    """The seconds for which cooling ran at a time under one fixed output, if no valve would."""
    fixed = step.rows((step.cool == step.cool.max()) & (step.cool > 0) & (step.heat == 0))
    if len(fixed) < 2 * FEWEST_SAMPLES or np.ptp(fixed.time) > 1.2 * len(fixed) * np.median(
        np.diff(fixed.time)
    ):
        return None
    time, readings = fixed.time, without_spikes(fixed.temperature)
    longest_valve = max(_LONGEST_VALVE_CYCLE, valve_cycle, hot.dead_time)
    drop = readings[0] - np.median(readings)
    least = max(drop * longest_valve / hot.time_constant / 2, 3 * resolution(readings), 0.3)
    tops, troughs = (find_peaks(sign * readings, prominence=least)[0] for sign in (1, -1))
    if min(len(tops), len(troughs)) < 3:
        return None
    tops = tops[tops < troughs[-1]]
    falls = time[troughs[np.searchsorted(troughs, tops)]] - time[tops]
    cycles, run = np.diff(time[troughs]), float(np.median(falls))
    cycle, period = float(np.median(cycles)), float(np.median(np.diff(time)))
    regular = np.ptp(cycles) < cycle / 3 and 1.5 * longest_valve < cycle < _LONGEST_CYCLE
    # A quick valve's ripple can alias to any period, but then it rises or falls within a sample.
    gradual = min(run, cycle - run) > max(_SHORTEST_RUN, 2 * period, cycle / 6)
    return run if regular and gradual else None


def _lagged(values: Array, rows: float) -> Array:
    """Through a first-order lag of so many rows, from rest."""
    keep = math.exp(-1 / rows) if rows else 0.0
    bands = np.outer([1, -keep], np.ones(len(values)))
    return np.asarray(solve_banded((1, 0), bands, np.append(values[0], (1 - keep) * values[1:])))


class Cooling:
    """How fast the rig was cooled, once its heater and its losses are allowed for."""

    def __init__(self, trace: Trace, hot: Channel, width: float) -> None:
        """Each row is a mean over `width` seconds, or over a sample if that is longer."""
        self._width = max(width, float(np.median(np.diff(trace.time))))
        self._edges = np.arange(trace.time[0], trace.time[-1], self._width)
        self._trace, self._hot = trace, hot
        time, readings = trace.time, without_spikes(trace.temperature)
        level = np.interp(
            self._edges, time, smooth(readings, int(len(time) / len(self._edges) / 2))
        )
        self._temperature = (level[1:] + level[:-1]) / 2
        self._fall = -np.diff(level) / self._width
        self._heat = self._felt(trace.heat, hot.dead_time)

    def _felt(self, output: Array, delay: float) -> Array:
        time = self._trace.time
        dose = np.concatenate(([0.0], np.cumsum(output[:-1] * np.diff(time))))
        return np.diff(np.interp(self._edges - delay, time, dose)) / self._width

    def compressor_run(self, ambient: float, delay: float, valve_cycle: float) -> float | None:
        """The seconds for which cooling ran at its full rate, whatever the output asked.

        `delay` is the longest that cooling may take to show.
        """
        hot, width = self._hot, self._width
        loss = (self._temperature - ambient) / hot.time_constant
        cooling = self._fall + hot.slope * self._heat - loss
        # A loop that swings can flip its output between two samples that are far apart.
        shortest = max(math.ceil(_SHORTEST_RUN / width), 3 if width < _SHORTEST_RUN else 5)
        steady = median_filter(cooling, shortest | 1, mode="mirror")
        full = float(steady.max())
        if full < 6 * noise_level(cooling):
            return None
        if (self._fall - loss).max() > _BEYOND_FULL * full:
            return None  # it can cool far harder, so that was not all of its power
        cool, reach = self._felt(self._trace.cool, 0), math.ceil(delay / width)
        runs = []
        edges = np.flatnonzero(np.diff(steady > full / 2, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2).tolist():
            asked = float(cool[max(first - reach, 0) : end].max())
            # A pulsed valve, too, stays open for its share of a cycle.
            pulse = asked / 100 * max(_LONGEST_VALVE_CYCLE, valve_cycle)
            flat = np.mean(steady[first:end] > 0.6 * full) > 0.7
            bidden = cool[max(first - reach, 0) : first + 1].any()
            falling = self._fall[first:end].mean() > full / 3
            if end - first >= shortest and flat and bidden and falling:
                runs.append((first, end, max(math.ceil(pulse / width), shortest // 2 + 1)))
        if len(runs) < 2:  # one alone may be a lid that was lifted
            return None
        doses = [float(cool[max(first - reach, 0) : end].sum()) for first, end, _ in runs]
        if max(end - first for first, end, _ in runs) < reach and max(doses) < 2 * min(doses):
            return None  # lags spread brief pulses of the same size into runs that look alike

        def heeded(shift: int) -> bool:
            asked = np.concatenate((np.zeros(shift), cool))[: len(cool)]
            near = [maximum_filter1d(asked, 2 * (m // 2) + 1)[a:b] for a, b, m in runs]
            if min(each.min() for each in near) <= max(np.median(each) for each in near) / 8:
                return False
            for (a, b, margin), (c, _, _) in pairwise(runs):
                usual, rest = float(np.median(asked[a:b])), asked[b:c]
                idle = (steady[b:c] < full / 4).sum() >= shortest
                if b - a > 2 * margin and idle and np.all(np.abs(rest - usual) < usual / 2):
                    return False
            return True

        if any(map(heeded, range(reach + 1))) or self.unexplained(delay) < _LEAST_UNEXPLAINED:
            return None
        return width * min(end - first for first, end, _ in runs)

    def _tables(self, delay: float) -> list[Array]:
        """For each cold delay and lag tried: the cooling by each piece of a curve, then the fall.

        Whatever the heater and the losses could explain has been taken out.
        """
        hot, cool, warmth = self._hot, self._trace.cool, self._temperature
        knots = _KNOTS[(cool.max() > _KNOTS + 5) | (_KNOTS == 0)]
        heat, lag = self._heat, hot.time_constant / self._width
        others = [np.ones(len(heat)), warmth, heat**2, _lagged(heat, lag), _lagged(heat, lag / 4)]
        others += [self._felt(self._trace.heat, k * hot.dead_time) for k in (0.6, 1, 1.4)]

        def table(dead_time: float, share: float) -> Array:
            pieces = (self._felt(np.clip(cool - k, 0, 10), dead_time * (1 - share)) for k in knots)
            felt = [_lagged(piece, share * dead_time / self._width) for piece in pieces]
            # A coil pulls harder on a warm bath.
            basis = np.column_stack([*others, sum(felt) * (warmth - warmth.mean())])
            columns = np.column_stack([*felt, self._fall])
            return apart_from(basis, columns)

        return [table(*pair) for pair in product(np.linspace(0, delay, 17), (0, 0.35, 0.7))]

    def unexplained(self, delay: float) -> float:
        """The share of the cooling that no curve of the output accounts for, noise aside."""
        tables = self._tables(delay)
        best = min(tables, key=_rising_misfit)
        left = project_positive(best[:, :-1], best[:, -1])[1]
        whole = max((table[:, -1] for table in tables), key=np.var)
        return float(np.var(smooth(left, 1)) / (np.var(smooth(whole, 1)) + 1e-18))

    def peak(self, delay: float) -> Peak | None:
        """The output above which there is less cooling, by a curve fitted to rise and then fall."""
        rows = len(self._fall)
        if self._trace.cool.max() <= _KNOTS[1] + 5 or rows < 3 * FEWEST_SAMPLES:
            return None
        tables = sorted(self._tables(delay), key=_rising_misfit)
        free = sorted(tables, key=_free_misfit)
        pairs = product(free[:_TABLES_TRIED], range(1, tables[0].shape[1] - 1))
        best, rising = min(pairs, key=lambda pair: _curve(*pair)[0])
        misfit, heights = _curve(best, rising)
        needed = misfit * (1 + max(0.3, 60 / rows))
        if _rising_misfit(tables[0]) < needed or heights[-1] > (1 - _LEAST_FALL) * heights.max():
            return None
        output, trace = 10.0 * (int(heights.argmax()) + 1), self._trace
        if np.diff(trace.time) @ (trace.cool[:-1] > output) < delay / 2:
            return None  # pushes so brief may have been missed, or lost in the lags
        failed = min(
            _rising_misfit(best[:k]) + _rising_misfit(best[k:])
            for k in range(1, len(best), 1 + len(best) // 400)
        )
        return Peak(output, failed > needed)


def _curve(table: Array, rising: int) -> tuple[float, Array]:
    """The misfit and the heights of a curve that rises over so many pieces, and then falls."""
    signs = np.where(np.arange(table.shape[1] - 1) < rising, 1.0, -1.0)
    slopes, left = project_positive(table[:, :-1] * signs, table[:, -1])
    return float(left @ left), np.cumsum(slopes * signs)


def _rising_misfit(table: Array) -> float:
    return _curve(table, table.shape[1])[0]


def _free_misfit(table: Array) -> float:
    pieces, fall = table[:, :-1], table[:, -1]
    return float(np.var(project(pieces, fall)[1]))
