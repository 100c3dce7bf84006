"""What a campaign has logged, made ready for fitting: screened, split at gaps and thinned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from hiltune.analysis.law import Form, Law
from hiltune.analysis.model import Array, Trace
from hiltune.analysis.signals import find_spikes
from hiltune.settings import Settings
from hiltune.twin.characteristic import STRAIGHT, Characteristic
from hiltune.twin.kernels import Onset, Plant, replay, replay_loop
from hiltune.twin.model import Twin

_FEWEST_ROWS = 8
_GAP_PERIODS = 6
_CURVES_KEPT = 16


@dataclass(frozen=True)
class Control:
    """The loop around a record whose outputs were not read, so that its doses are only a guess."""

    settings: Settings
    span: float
    form: Form = Form()
    unknown: tuple[str, ...] = ("setpoint_weight",)  # numbers of the form that a fit may vary

    @property
    def law(self) -> Law:
        return Law.of(self.settings, self.span, self.form)


@dataclass(frozen=True, eq=False)
class LoggedTest:
    """What a user logged before a campaign. `settings` are those that ran, if they are known."""

    source: str
    trace: Trace
    rough: Twin  # with both channels, whichever of them it shows
    settings: Settings | None = None


class Load(NamedTuple):
    """What a disturbance did. A cold sample is all `lump`, and a draught that sets in lasts."""

    lump: float  # °C, added while it acted
    lasting: float  # °C a second, from then on


@dataclass(frozen=True, eq=False)
class Segment:
    """Unbroken logging. The doses are the outputs' integrals, in %·s, up to each of `time`."""

    time: Array
    heat_dose: Array
    cool_dose: Array
    heat_jitter: Array  # %·s by which each step of a dose may be wrong, with a sign
    cool_jitter: Array
    heat_bias: Array  # % by which the heat may be off, the same way for many samples
    first_heat: float
    first_cool: float
    read_at: Array
    reading: Array
    setpoint_dose: Array
    control: Control | None
    opens_unread: bool = False  # earlier outputs were still arriving, so no reading counts at first
    disturbed: tuple[tuple[float, float], ...] = ()  # from when to when something outside acted

    @property
    def is_usable(self) -> bool:
        return len(self.reading) >= _FEWEST_ROWS

    @property
    def blind_time(self) -> float:
        """The least delay that can be seen: half the time that a quick move takes for one count."""
        changes = self.read_at[1:][np.diff(self.reading) != 0]
        return float(np.quantile(np.diff(changes), 0.1)) / 2 if len(changes) > 2 else 0.0

    def without(self, began: float, ended: float, delay: float) -> "Segment":
        """With a disturbance, whose readings are left out until the lags have let it through."""
        kept = (self.read_at <= began) | (self.read_at > ended + delay)
        disturbed = (*self.disturbed, (began, ended))
        return replace(
            self, read_at=self.read_at[kept], reading=self.reading[kept], disturbed=disturbed
        )

    def through(self, heater: Characteristic) -> "Segment":
        """With the same heat in all, given as this curve would share it out."""
        power = self._power_dose(self.heat_dose, heater)
        return replace(self, heat_dose=power * self.heat_dose[-1] / max(power[-1], 1e-9))

    def _power_dose(self, dose: Array, curve: Characteristic) -> Array:
        if curve == STRAIGHT:
            return dose
        if (key := (dose is self.heat_dose, curve)) not in self._power_doses:
            if len(self._power_doses) > _CURVES_KEPT:
                self._power_doses.clear()
            steps = np.diff(self.time)
            powers = curve.power(np.diff(dose) / np.maximum(steps, 1e-9))
            self._power_doses[key] = np.concatenate(([0.0], np.cumsum(powers * steps)))
        return self._power_doses[key]

    @cached_property
    def _power_doses(self) -> dict[tuple[bool, Characteristic], Array]:
        """By channel and curve, since most steps of a fit leave the curves as they were."""
        return {}

    def duty(self, moments: Array) -> Array:
        """The cool output at these moments, from 0 to 1."""
        rates = np.diff(self.cool_dose) / np.maximum(np.diff(self.time), 1e-9)
        rows = np.searchsorted(self.time, moments) - 1
        return np.asarray(rates[np.clip(rows, 0, len(rates) - 1)] / 100)

    def replay(
        self,
        twin: Twin,
        plant: Plant,
        onset: Onset,
        drift: float,
        now: float,
        loads: Sequence[Load] = (),
    ) -> Array:
        """A twin's readings under these outputs, or under these set points if those are a guess.

        `loads` are those of the disturbances.
        """
        if self.control:
            law, setpoints = twin.law(self.control.settings, self.control.span), self.setpoint_dose
            return replay_loop(plant, law, onset, drift, now, self.time, setpoints, self.read_at)
        heat = self._power_dose(self.heat_dose, twin.heater)
        for (began, ended), load in zip(self.disturbed, loads, strict=False):
            since = self.time + twin.hot.dead_time - began
            added = load.lump * (since / (ended - began)).clip(0, 1)
            added += load.lasting * (since - (ended - began)).clip(0)
            heat = heat + (added - added[0]) / twin.hot.slope
        outputs = (self.time, heat, self._power_dose(self.cool_dose, twin.cooler))
        return replay(plant, onset, drift, now, self.first_cool, *outputs, self.read_at)

    def binned(self, width: float) -> "Segment":
        """With the readings averaged over `width`. The outputs keep all their detail."""
        bins = np.unique((self.read_at - self.read_at[0]) // width, return_inverse=True)[1]
        counts = np.bincount(bins)
        read_at, reading = (np.bincount(bins, v) / counts for v in (self.read_at, self.reading))
        return replace(self, read_at=read_at, reading=reading)


def segments(
    traces: Sequence[Trace], biases: Sequence[Array] = (), controls: Sequence[Control] = ()
) -> list[Segment]:
    """Nothing is assumed about what the rig did between two traces, or in a hole within one.

    A set point of NaN marks a row whose outputs were set by hand. `biases`, if given, hold
    each trace's `heat_bias`, and `controls` its loop.
    """
    found = []
    for k, trace in enumerate(traces):
        known = np.flatnonzero(np.isfinite(trace.heat + trace.cool))
        if len(known) < _FEWEST_ROWS:
            continue
        gaps = np.diff(trace.time[known])
        usual = np.maximum(np.quantile(gaps, 0.95), median_filter(gaps, size=9, mode="mirror"))
        longest = _GAP_PERIODS * usual
        for rows in np.split(known, np.flatnonzero((gaps > longest) | (gaps < 0)) + 1):
            good = rows[np.isfinite(trace.temperature[rows])]
            if len(good) < _FEWEST_ROWS or trace.time[good[-1]] <= trace.time[good[0]]:
                continue
            good = good[~find_spikes(trace.temperature[good])]
            time, heat, cool = trace.time[rows], trace.heat[rows], trace.cool[rows]
            jumps = np.diff(trace.setpoint[rows]) != 0  # true beside a NaN as well
            found.append(
                Segment(
                    time,
                    _dose(time, heat, jumps),
                    _dose(time, cool, jumps),
                    _jitter(time, heat, jumps),
                    _jitter(time, cool, jumps),
                    biases[k][rows] if biases else np.zeros(len(rows)),
                    float(heat[0]),
                    float(cool[0]),
                    trace.time[good],
                    trace.temperature[good],
                    _dose(time, trace.setpoint[rows], jumps),
                    controls[k] if controls else None,
                    opens_unread=bool(good[0] - rows[0] >= _FEWEST_ROWS),
                )
            )
    return found


def _dose(time: Array, output: Array, jumps: NDArray[np.bool_]) -> Array:
    """A controller moves its output evenly between samples, but a write moves it at a sample."""
    mean = np.where(jumps, output[:-1], 0.5 * (output[1:] + output[:-1]))
    return np.concatenate(([0.0], np.cumsum(mean * np.diff(time))))


def _jitter(time: Array, output: Array, jumps: NDArray[np.bool_]) -> Array:
    """An output that differs from its neighbours' mean was as restless between the samples."""
    bend = np.where(jumps[1:] | jumps[:-1], 0.0, np.diff(output, 2)) / np.sqrt(6)
    return np.concatenate(([0.0], bend * np.diff(time)[1:], [0.0]))
