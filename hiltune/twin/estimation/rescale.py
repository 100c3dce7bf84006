"""Fits a known twin to a record that is too short to give a new one.

The twin keeps its structure, and is at most scaled: to draw it beside a record, to see how far a
rig in everyday use has departed from it, to measure a loop's margin, and to see how strongly a rig
felt a pulse.
"""

import math
from dataclasses import replace

import numpy as np

from hiltune.analysis.fitting import Errors, Fitted, fit_robustly, project, spreads
from hiltune.analysis.model import Array, Channel, Trace
from hiltune.analysis.signals import without_spikes
from hiltune.twin.changes import Change, quantities
from hiltune.twin.estimation.innovations import Innovations
from hiltune.twin.estimation.record import Control, Segment, segments
from hiltune.twin.kernels import Onset, plant_of
from hiltune.twin.model import Coil, Correction, Twin
from hiltune.twin.predict import under_powers
from hiltune.twin.wobble import loop_response

# The unknowns are logarithms of factors on the heating, the cooling, the delays and the time
# constants; the room; and then the fields of an Onset. These are their usual sizes, or 0 if held.
_NEAR_REST = np.array([0.7, 0.7, 0.5, 0.5, 10, 1, 0, 0, 3, 1])
_ONLY_THE_START = np.array([0.0, 0, 0, 0, 0, 10, 100, 100, 100, 100, 100, 100])
_SMALL_MOVES = np.array([0.35, 0.35, 0.35, 0, 5, 0.3, 0, 0, 1, 0.5, 5, 5])
_SCALES, _TWIN = 3, 5  # how many of them are reported, and how many are the twin's
_MOST_DRAWN = 1500
_CLEARLY_BETTER = 0.6  # of the error
_UNEXPLAINED = 0.06  # of the move; beyond this, something else disturbed the rig
_MEASURED = 0.12  # the most doubt in the logarithm of a loop's response that counts as measured
_TWINS_DOUBT = 0.05  # the same, of a twin that nothing has contradicted
_PLAIN = 3.0  # a departure of so many times the doubt counts too
# A sticky valve or a heater's threshold answers small moves otherwise than a real load, so they
# cannot clear much: of the gain, or of the dead time.
_LEAST_GAIN, _MOST_LEAD = 0.95, 0.04
_WORTH = 3.0  # neighbouring errors are alike, so the doubt is wider than it looks


def _scaled(twin: Twin, x: Array) -> Twin:
    heating, cooling, delay, slower = map(float, np.exp(x[:4].clip(-3, 3)))

    def channel(old: Channel, rate: float) -> Channel:
        return Channel(old.gain * rate * slower, old.time_constant * slower, old.dead_time * delay)

    cold = twin.cold
    if isinstance(cold, Coil):
        cold = replace(cold, rate=cold.rate * cooling, dead_time=cold.dead_time * delay)
    elif cold:
        cold = channel(cold, cooling)
    return replace(
        twin,
        hot=channel(twin.hot, heating),
        cold=cold,
        ambient=twin.ambient + float(x[4]),
        heater_lag=twin.heater_lag * delay,
        cooler_lag=twin.cooler_lag * delay,
        sensor_lag=twin.sensor_lag * delay,
    )


class _Rescaling:
    """`whitened` turns the errors into innovations."""

    def __init__(self, twin: Twin, segment: Segment, whitened: Errors = lambda errors: errors):
        self._twin, self._segment, self._whitened = twin, segment, whitened
        self._dt = max(min(twin.delays), twin.apparent_dead_time / 4) / 8
        self.first = Onset(float(segment.reading[0]), segment.first_heat, segment.first_cool, 0, 0)

    def errors(self, x: Array) -> Array:
        twin, first, unseen = _scaled(self._twin, x), self.first, x[_TWIN:]
        onset = Onset(*map(float, np.add(first, np.pad(unseen, (0, len(first) - len(unseen))))))
        readings = self._segment.replay(twin, plant_of(twin, self._dt), onset, 0.0, 0.0)
        return self._segment.reading - readings

    def fit(self, sizes: Array, start: Array | None = None, worth: float | None = _WORTH) -> Fitted:
        """Of the unknowns whose `sizes` are not 0. The rest stay at 0."""
        free, x = sizes > 0, np.zeros(len(sizes))

        def errors(vector: Array) -> Array:
            x[free] = vector
            return self._whitened(self.errors(x))

        first = x[free] if start is None else start[free]
        found = fit_robustly(errors, lambda vector: vector / sizes[free], first, worth=worth)
        x[free] = found.vector
        return found._replace(vector=x)


def replayed(twin: Twin, trace: Trace, control: Control | None) -> tuple[Array, Array]:
    """The times and the twin's readings, under the logged outputs or else the logged set points."""
    time, readings = [np.empty(0)], [np.empty(0)]
    for whole in _record(trace, control):
        segment = whole.binned((trace.time[-1] - trace.time[0]) / _MOST_DRAWN)
        rescaling = _Rescaling(twin, segment)
        misses = rescaling.errors(rescaling.fit(_ONLY_THE_START).vector)
        # A row of NaN breaks the line at a gap in the record.
        time.append(np.append(segment.read_at, np.nan))
        readings.append(np.append(segment.reading - misses, np.nan))
    return np.concatenate(time), np.concatenate(readings)


def _record(trace: Trace, control: Control | None) -> list[Segment]:
    if not control:
        return segments([trace])
    idle = np.zeros(len(trace))  # rows without outputs would be passed over
    return segments([replace(trace, heat=idle, cool=idle)], controls=[control])


def departures(twin: Twin, move: Trace, control: Control | None) -> list[tuple[Change, float]]:
    """Each quantity's change, with the doubt in its logarithm. `move` must begin near rest.

    `control` is for outputs that were not read. The list is empty if no such twin fits.
    """
    if not control:  # the set point changed between two samples, and not at one as in a campaign
        move = replace(move, setpoint=np.zeros(len(move)))
    if len(record := _record(move, control)) != 1:
        return []
    middle, early = (
        float(move.temperature.mean()),
        move.time < move.time[0] + 3 * twin.apparent_dead_time,
    )
    start, heat, cool = (float(v[early].mean()) for v in (move.temperature, move.heat, move.cool))
    segment = record[0] if control else replace(record[0], first_heat=heat, first_cool=cool)
    whitened = Innovations(
        [segment], twin.apparent(middle), twin.apparent_dead_time, twin.valve_cycle
    )
    rescaling = _Rescaling(twin, segment, whitened)
    rescaling.first = rescaling.first._replace(temperature=start)
    sizes = _NEAR_REST * [*[1] * (len(_NEAR_REST) - 1), bool(twin.mass_ratio)]
    unchanged = rescaling.fit(sizes * (np.arange(len(sizes)) >= _SCALES))
    changed = rescaling.fit(sizes, unchanged.vector)
    # That fit is blind to slow errors, so one that is not says whether any twin explains the move.
    plain = _Rescaling(twin, segment)
    plain.first = rescaling.first
    left = plain.fit(sizes, changed.vector, worth=1.0).error
    if not left < _UNEXPLAINED * np.ptp(move.temperature) + 2 * twin.noise:
        return []
    found, better = [], changed.error < _CLEARLY_BETTER * unchanged.error
    for (name, unit), before in quantities(twin, middle).items():
        k = 2 if "delay" in name else int("cooling" in name)
        change = Change(name, unit, before, before * math.exp(changed.vector[k]), better)
        found.append((change, math.sqrt(changed.covariance[k, k])))
    return [each for each in found if each[0].before > 0]


def correction(
    twin: Twin, moves: Trace, control: Control, zone: str, period: float
) -> Correction | None:
    """How the loop answered small moves of its set point, at that period, beside the twin's.

    The logged outputs are not used: their noise would pass for a weaker rig, and an error in the
    law would go unseen. None if the moves were lost in the noise, or something disturbed them.
    """
    if len(record := _record(moves, control)) != 1:
        return None
    middle, omega = float(moves.temperature.mean()), np.array([2 * math.pi / period])
    rescaling, sizes = _Rescaling(twin, record[0]), _SMALL_MOVES.copy()
    sizes[1] *= twin.cold is not None
    sizes[_TWIN + 4] *= bool(twin.mass_ratio)
    # A fit weighs the record by the error that it starts from. From a wrong twin, where measuring
    # matters most, that error would pass for noise; so the numbers are found first, then the doubt.
    found = rescaling.fit(sizes, rescaling.fit(sizes, worth=1.0).vector, worth=None)

    def logarithm(x: Array) -> complex:
        loop = loop_response(_scaled(twin, x), control.settings, control.span, zone, middle, omega)
        plain = loop_response(twin, control.settings, control.span, zone, middle, omega)
        return complex(np.log(loop[0] / plain[0]))

    measured, nudges = logarithm(found.vector), 1e-3 * np.eye(len(sizes))[sizes > 0]
    slopes = np.array([logarithm(found.vector + nudge) - measured for nudge in nudges]) / 1e-3
    doubt = math.sqrt(max((slopes.conj() @ found.covariance @ slopes).real, 0.0))
    if not doubt < max(_MEASURED, abs(measured) / _PLAIN):
        return None
    # The twin rests on far more data, so it yields only to the part that is not the moves' noise.
    twins_doubt = max(_TWINS_DOUBT**2, abs(measured) ** 2 - (2 * doubt) ** 2)
    measured *= twins_doubt / (twins_doubt + doubt**2)
    gain = max(math.exp(measured.real), _LEAST_GAIN)
    delay = max(-measured.imag / float(omega[0]), -_MOST_LEAD * min(twin.delays))
    return Correction(zone, gain, delay)


def strengths(
    twin: Twin, trace: Trace, since: float, drift_order: int, holding: float = 0.0
) -> dict[int, tuple[float, float]]:
    """By sign: the least and most that each channel's gain was from `since`, over the twin's.

    `holding` is the heat below which the heater gets a gain of its own. A record can show that
    if the heater was also turned off alone, and not only for a pulse of cooling.
    """
    time, readings = trace.time, without_spikes(trace.temperature)
    heat, cool = twin.heater.power(trace.heat), twin.cooler.power(trace.cool)

    def under(heat: Array, cool: Array) -> Array:
        return under_powers(twin, time, float(readings[0]), heat, cool)

    # A coil pulls harder on a heated bath. That goes to the cooling, or dead cooling would show.
    steady = np.full(len(time), np.median(cool[time >= since]))
    heated, unheated = under(heat, steady), under(0 * heat + heat[0], steady)
    eased = under(np.minimum(heat, holding), steady) if holding else unheated
    effects = [heated - eased, under(heat, cool) - heated][: len(twin.delays)]
    # None of these must pass for a pulse's doing: a drift, an error in the heater's dead time or
    # in its curve, and heat that the vessel had stored.
    others = [*np.vander((time - since) / twin.apparent_dead_time, drift_order + 1).T]
    others += [np.gradient(heated - unheated, time), *[eased - unheated] * bool(holding)]
    if twin.mass_ratio:
        others.append(np.exp((since - time).clip(max=0) * (1 + twin.mass_ratio) / twin.mass_time))
    terms = np.column_stack([*effects, *others])[time >= since]
    weights, residual = project(terms, readings[time >= since])
    doubts = 2 * spreads(terms, residual)
    ends = zip((weights - doubts).tolist(), (weights + doubts).tolist(), strict=True)
    return dict(zip((1, -1)[: len(effects)], ends, strict=False))
