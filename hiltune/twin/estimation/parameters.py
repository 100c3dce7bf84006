"""The numbers that a fit varies, with their bounds and what is believed of them beforehand.

They are chosen so that the data pin each one down nearly alone: a slope and not a gain, a whole
delay and the shares of it that are lags, the output that holds the test and not the ambient.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hiltune.analysis.law import Form
from hiltune.analysis.model import Array, Channel
from hiltune.twin.characteristic import ABSENT, STRAIGHT, Characteristic
from hiltune.twin.estimation.record import Load, Segment
from hiltune.twin.kernels import Onset
from hiltune.twin.model import Coil, Twin

Values = Mapping[str, float]

USUAL_ROOM, _ROOM_SPREAD = 22.0, 15.0
_DELAYS_SPREAD = 0.5
_USUAL_COOLANT, _USUAL_GAP = 12.0, 22.0  # tap water, or a chiller so far below a cold test


@dataclass(frozen=True)
class Structure:
    cold: str | None  # "two-channel", "energy-balance", or None for no cooling
    lags: bool = False
    second_mass: bool = False
    curved: bool = False  # the outputs' characteristics
    radiates: bool = False
    heats: bool = True  # if not, the heater's slope and delay stand for those of the cooling

    @property
    def extras(self) -> int:
        return self.lags + self.second_mass + self.curved + self.radiates


class Parameter(NamedTuple):
    low: float
    high: float
    expected: float
    spread: float


def _around(value: float, factor: float, spread: float) -> Parameter:
    """The logarithm of a positive number."""
    middle, reach = math.log(value), math.log(factor)
    return Parameter(middle - reach, middle + reach, middle, spread)


_OF_THE_LAW = {"setpoint_weight": Parameter(0, 1, 1, 0.5), "gain": _around(1, 30, 1.2)}
_OF_THE_HEATER = {
    "threshold": Parameter(0, 45, 0, 10),
    "heater_exponent": _around(1, 3, 0.3),
    "dimmer": Parameter(0, 1, 0, 0.5),
}


def _usual_output(record: Sequence[Segment], doses: Sequence[Array]) -> float:
    """The one at which most of a channel's dose was given."""
    given = np.concatenate([np.diff(dose) for dose in doses])
    outputs = given / np.maximum(np.concatenate([np.diff(s.time) for s in record]), 1e-9)
    return max(float(outputs @ given / max(given.sum(), 1e-9)), 1.0)


@lru_cache(maxsize=16)
def _per_power(curve: Characteristic, usual: float) -> float:
    """What turns a slope for each % of output, at the usual one, into one for each % of power."""
    return (
        1.0 if curve in (STRAIGHT, ABSENT) else usual / max(float(curve.power(usual)), usual / 200)
    )


def _of_onset(structure: Structure, k: int, segment: Segment) -> dict[str, Parameter]:
    unseen = float(np.ptp(segment.reading)) * segment.opens_unread
    table = {f"offset{k}": Parameter(-10 - 3 * unseen, 10 + 3 * unseen, 0, 0.5 + unseen)}
    if segment.control:
        table[f"surplus{k}"] = Parameter(-200, 200, 0, 15)
        table[f"wound{k}"] = Parameter(-300, 300, 0, 25)
    else:
        # A large output may have come on only just before the record began.
        heat, cool = segment.first_heat, segment.first_cool
        table[f"heat{k}"] = Parameter(-1, 101, heat, max(15, heat))
        if structure.cold:
            table[f"cool{k}"] = Parameter(-1, 101, cool, max(15, cool))
    if structure.cold == "two-channel":
        table[f"cold{k}"] = Parameter(
            -300, 300, 0, (10 if k or segment.first_cool else 4) + 5 * unseen
        )
    if structure.second_mass:
        table[f"mass{k}"] = Parameter(-100, 100, 0, 3)
    for j in range(len(segment.disturbed)):
        table[f"load{k}.{j}"] = Parameter(-99, 99, 0, 10)
        table[f"lasting{k}.{j}"] = Parameter(-99, 99, 0, 2)  # °C in a delay
    return table


class Parameters:
    """Turns a vector into a twin. `rough` gives the scale, and `reference` is the test's middle."""

    def __init__(
        self, structure: Structure, rough: Twin, reference: float, record: Sequence[Segment]
    ) -> None:
        self.structure, self._reference, self._record = structure, reference, record
        model, delay = rough.apparent(reference), max(rough.delays)
        cold = model.cold or model.hot
        table = {
            "hot_slope": _around(model.hot.slope, 100, 2),
            "hot_delay": _around(rough.delays[0], 12, 1),
            "hot_time": Parameter(
                math.log(delay / 3), math.log(2000 * delay), math.log(15 * delay), 1.2
            ),
            "holding": Parameter(-2000, 2000, 0, 200),
            "drift": Parameter(-5, 5, 0, 0.3),  # °C in a hundred delays
        }
        if structure.cold and structure.heats:
            table["cold_slope"] = _around(cold.slope, 100, 2)
            table["cold_delay"] = _around(rough.delays[-1], 12, 1)
        if structure.cold == "two-channel":
            table["cold_time"] = _around(1, 40, 0.8)  # over the hot time constant
        if structure.cold == "energy-balance":
            coolant = _USUAL_COOLANT if structure.heats else USUAL_ROOM
            gap = max(reference - coolant, _USUAL_GAP)
            table["coolant_gap"] = Parameter(math.log(1), math.log(2000), math.log(gap), 0.9)
        if structure.lags:
            table["heater_share"] = table["sensor_share"] = Parameter(0, 0.9, 0.15, 0.3)
            if structure.cold:
                table["cooler_share"] = Parameter(0, 0.9, 0.05, 0.3)
        if structure.second_mass:
            table["mass_ratio"] = Parameter(0, 6, 0.3, 1)
            table["mass_time"] = _around(8 * delay, 10, 1)
        if structure.radiates:
            table["radiation"] = Parameter(0, 1, 0.3, 0.5)
        if structure.curved:
            table |= _OF_THE_HEATER if structure.heats else {}
            if structure.cold:
                table["cooler_exponent"] = _around(1, 3, 0.3)
        self._usual_heat = _usual_output(record, [each.heat_dose for each in record])
        self._usual_cool = _usual_output(record, [each.cool_dose for each in record])
        control = record[0].control
        self._form = control.form if control else Form()
        table |= {name: _OF_THE_LAW[name] for name in (control.unknown if control else ())}
        for k, segment in enumerate(record):
            table |= _of_onset(structure, k, segment)
        self.names = tuple(table)
        self.low, self.high, self.expected, self.spread = np.array(list(table.values())).T
        self._delay = delay

    def vector(self, values: Values) -> Array:
        """From another fit's values, whatever its structure; the rest are as expected."""
        vector = np.array(
            [values.get(*pair) for pair in zip(self.names, self.expected, strict=True)]
        )
        margin = 1e-4 * (self.high - self.low)
        return np.asarray(np.clip(vector, self.low + margin, self.high - margin))

    def values(self, vector: Array) -> dict[str, float]:
        return dict(zip(self.names, vector.tolist(), strict=True))

    def prior_residuals(self, vector: Array) -> Array:
        """How far from what was believed, in standard deviations."""
        values = self.values(vector)
        room = (self._ambient(values) - USUAL_ROOM) / _ROOM_SPREAD * self.structure.heats
        # Both channels stir one bath and are read by one probe. Cooling that was hardly used
        # would otherwise take on any delay that lets it explain something else.
        unlike = (values.get("cold_delay", hot := values["hot_delay"]) - hot) / _DELAYS_SPREAD
        return np.append((vector - self.expected) / self.spread, (room, unlike))

    def drift(self, values: Values) -> float:
        return values["drift"] / (100 * self._delay)

    def onset(self, values: Values, k: int) -> Onset:
        return Onset(
            float(self._record[k].reading[0]) + values[f"offset{k}"],
            values.get(f"heat{k}", 0.0),
            values.get(f"cool{k}", 0.0),
            values.get(f"cold{k}", 0.0),
            values.get(f"mass{k}", 0.0),
            values.get(f"surplus{k}", 0.0),
            values.get(f"wound{k}", 0.0),
        )

    def loads(self, values: Values, k: int) -> list[Load]:
        return [
            Load(values[f"load{k}.{j}"], values[f"lasting{k}.{j}"] / self._delay)
            for j in range(len(self._record[k].disturbed))
        ]

    def latest_twin(self, values: Values) -> Twin:
        """As the record ends. A load that has lasted is as if the room had changed."""
        twin = self.twin(values)
        lasting = sum(load.lasting for load in self.loads(values, len(self._record) - 1))
        return replace(twin, ambient=twin.ambient + lasting * twin.hot.time_constant)

    def twin(self, values: Values) -> Twin:
        tau, hot_delay = math.exp(values["hot_time"]), math.exp(values["hot_delay"])
        gain = math.exp(values["hot_slope"]) * tau
        cold_delay = math.exp(values.get("cold_delay", values["hot_delay"]))
        sensor_lag = values.get("sensor_share", 0.0) * min(hot_delay, cold_delay)
        heater_lag = values.get("heater_share", 0.0) * (hot_delay - sensor_lag)
        cooler_lag = values.get("cooler_share", 0.0) * (cold_delay - sensor_lag)
        dead_time = cold_delay - sensor_lag - cooler_lag
        heater = cooler = STRAIGHT
        if self.structure.curved:
            cooler = Characteristic(exponent=math.exp(values.get("cooler_exponent", 0.0)))
        if not self.structure.heats:
            heater = ABSENT
        elif self.structure.curved:
            heater = heater_of(values)
        cold_slope = math.exp(values.get("cold_slope", values["hot_slope"])) * _per_power(
            cooler, self._usual_cool
        )
        cold: Channel | Coil | None = None
        if "cold_time" in values:
            cold_tau = tau * math.exp(values["cold_time"])
            cold = Channel(cold_slope * cold_tau, cold_tau, dead_time)
        elif "coolant_gap" in values:
            gap = math.exp(values["coolant_gap"])
            cold = Coil(cold_slope / gap, dead_time, self._reference - gap)
        return Twin(
            Channel(
                gain * _per_power(heater, self._usual_heat),
                tau,
                hot_delay - sensor_lag - heater_lag,
            ),
            cold,
            self._ambient(values),
            heater_lag,
            cooler_lag,
            sensor_lag,
            values.get("mass_ratio", 0.0),
            math.exp(values.get("mass_time", 0.0)),
            form=self._form_of(values),
            heater=heater,
            cooler=cooler,
            radiation=values.get("radiation", 0.0) * self.structure.radiates,
        )

    def _ambient(self, values: Values) -> float:
        gain = math.exp(values["hot_slope"]) * math.exp(values["hot_time"])
        return self._reference - values["holding"] * gain

    def _form_of(self, values: Values) -> Form:
        form = self._form
        if "setpoint_weight" in self.names:
            form = replace(form, setpoint_weight=values["setpoint_weight"])
        return replace(form, gain=math.exp(values["gain"])) if "gain" in self.names else form


def heater_of(values: Values) -> Characteristic:
    exponent = math.exp(values["heater_exponent"])
    return Characteristic(values["threshold"], exponent, values["dimmer"])


def values_of(twin: Twin, reference: float) -> dict[str, float]:
    """Where to start a fit, from a twin."""
    model, steepness = twin.apparent(reference), twin.steepness(reference)[0]
    values = {
        "hot_slope": math.log(twin.hot.slope * steepness),
        "hot_delay": math.log(twin.delays[0]),
        "hot_time": math.log(twin.hot.time_constant),
        "holding": (reference - twin.ambient) / (twin.hot.gain * steepness),
        "setpoint_weight": twin.form.setpoint_weight,
        "gain": math.log(twin.form.gain),
        "radiation": twin.radiation or 0.3,
        "threshold": twin.heater.threshold,
        "heater_exponent": math.log(twin.heater.exponent),
        "dimmer": twin.heater.dimmer,
        "cooler_exponent": math.log(twin.cooler.exponent),
    }
    if model.cold:
        values["cold_slope"] = math.log(model.cold.slope)
        values["cold_delay"] = math.log(twin.delays[1])
    if isinstance(twin.cold, Channel):
        values["cold_time"] = math.log(twin.cold.time_constant / twin.hot.time_constant)
    if isinstance(twin.cold, Coil):
        values["coolant_gap"] = math.log(max(reference - twin.cold.coolant, 1))
    return values
