"""The twin: a model of one rig. Its equations are in `physics`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from hiltune.analysis.law import Form, Law, Response
from hiltune.analysis.margins import Margins, frequencies, margins_of, peak_sensitivity
from hiltune.analysis.model import Array, Channel, Model
from hiltune.settings import Settings
from hiltune.twin.characteristic import ROOM_KELVIN, STRAIGHT, Characteristic, radiated

# A law's gain between these is taken as 1.
AS_DOCUMENTED = (0.92, 1.09)
MASKING = 10.0  # % of one channel, whose end can pass for the other's work
_UNSEEN_CURVE = 1.3  # times steeper than it seemed, that a heater with a threshold may be
_LEAST_COOLING = 0.6  # of its strength at full output, that the cooling is taken to have at any
_LEAST_DEAD_TIME = 1 / 50  # of the time constant
_USUAL_GAIN = 2.0  # °C for each %
_UNEXPLAINED = 2.0  # times the noise, that a twin leaves of a rig which it does not describe
_VALVE_CYCLES = (1.2, 30.0)  # seconds


def likely_valve_cycle(delay: float) -> float:
    """The longest that such a rig's pulsed valve is likely to have. It may miss a briefer push."""
    return min(max(delay / 3, _VALVE_CYCLES[0]), _VALVE_CYCLES[1])


@dataclass(frozen=True)
class Coil:
    """Cooling that pulls harder the further the rig is from its coolant."""

    rate: float  # °C a second, per % and per °C above the coolant
    dead_time: float
    coolant: float

    def slope_at(self, temperature: Any) -> Any:
        return self.rate * (temperature - self.coolant)


@dataclass(frozen=True)
class Correction:
    """How the loop of one zone differed from the twin's, when it was measured on the rig."""

    zone: str
    gain: float  # a factor
    delay: float  # seconds more

    def response(self, omega: Array) -> Response:
        return np.asarray(self.gain * np.exp(-1j * omega * self.delay))


@dataclass(frozen=True)
class Twin:
    """A `cold` Channel makes it two-channel, a Coil an energy balance, and None heat-only.

    A cool-only rig has an absent `heater`, and a `hot` that mirrors its cooling.
    """

    hot: Channel
    cold: Channel | Coil | None
    ambient: float
    heater_lag: float = 0.0
    cooler_lag: float = 0.0
    sensor_lag: float = 0.0
    mass_ratio: float = 0.0  # the second mass's heat capacity over the first's; 0 for none
    mass_time: float = 1.0
    valve_cycle: float = 0.0  # 0 for a valve that is not pulsed
    noise: float = 0.0  # standard deviation of a reading, °C
    form: Form = Form()  # of its controller's law
    heater: Characteristic = STRAIGHT
    cooler: Characteristic = STRAIGHT
    radiation: float = 0.0  # its share of the loss, near the room's temperature
    rival_forms: tuple[Form, ...] = ()  # that the record does not rule out
    corrections: tuple[Correction, ...] = ()  # they act on the margins alone

    @classmethod
    def from_model(cls, model: Model, ambient: float, **extras: Any) -> "Twin":
        return cls(model.hot, model.cold, ambient, **extras)

    @property
    def structure(self) -> str:
        return "energy-balance" if isinstance(self.cold, Coil) else "two-channel"

    def __str__(self) -> str:
        lags = self.heater_lag or self.cooler_lag or self.sensor_lag
        parts = {"lags": lags, "a second mass": self.mass_ratio, "a pulsed valve": self.valve_cycle}
        parts["radiation"] = self.radiation
        curves = (self.heater, self.cooler)
        parts["curved outputs"] = any(each.fitted and each != STRAIGHT for each in curves)
        extras = ", ".join(name for name, present in parts.items() if present)
        base = self.structure if self.cold else "heat-only"
        base = base if self.heater.fitted else "cool-only"
        return f"{base} with {extras}" if extras else base

    def as_dict(self) -> dict[str, Any]:
        released = {"setpoint_weight": self.form.setpoint_weight, "law_gain": self.form.gain}
        curves = {name: getattr(self, name)._asdict() for name in ("heater", "cooler")}
        law = {"law": self.law_in_words, "rival_forms": [*map(asdict, self.rival_forms)]}
        return {"structure": self.structure, **asdict(self), **released, **curves, **law}

    @property
    def law_in_words(self) -> str:
        if not self.rival_forms:
            return str(self.form)
        rivals = ", or ".join(f"'{each}'" for each in self.rival_forms)
        return f"{self.form} (the record also allows {rivals}, so the margins hold for that too)"

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Twin":
        numbers = {f.name: values[f.name] for f in fields(cls)[2:] if f.name in values}
        old = {
            "setpoint_weight": values.get("setpoint_weight", 1),
            "gain": values.get("law_gain", 1),
        }
        numbers["form"] = Form(**values.get("form", old))
        numbers["rival_forms"] = tuple(Form(**each) for each in values.get("rival_forms", ()))
        numbers["corrections"] = tuple(Correction(**c) for c in values.get("corrections", ()))
        numbers |= {name: Characteristic(**values.get(name, {})) for name in ("heater", "cooler")}
        cold = values.get("cold")
        kind = Coil if cold and "coolant" in cold else Channel
        return cls(Channel(**values["hot"]), kind(**cold) if cold else None, **numbers)

    @property
    def straight(self) -> "Twin":
        """The same rig, driven in % of full power."""
        return replace(self, heater=STRAIGHT, cooler=STRAIGHT)

    def steepness(self, temperature: float) -> tuple[float, float]:
        """Of each characteristic, for small moves near `temperature`."""
        holding = self.least_power(temperature)
        return self.heater.steepness(holding), self.cooler.steepness(-holding)

    def output_for(self, power: float) -> float:
        """Signed, as `power` is."""
        return self.heater.output_for(power) if power >= 0 else -self.cooler.output_for(-power)

    @property
    def ways(self) -> tuple[int, ...]:
        """1 if it has a heater, and -1 if it has cooling."""
        return (1,) * bool(self.heater.fitted) + (-1,) * bool(self.cold)

    @property
    def delays(self) -> tuple[float, ...]:
        """Each channel's dead time with its lags added: the time scale of the loop."""
        hot = self.hot.dead_time + self.heater_lag + self.sensor_lag
        if self.cold is None:
            return (hot,)
        return (hot, self.cold.dead_time + self.cooler_lag + self.sensor_lag)

    def law(self, settings: Settings, span: float) -> Law:
        """What this rig's controller makes of these settings."""
        return Law.of(settings, span, self.form, cooling=self.cold is not None).with_noise(
            self.noise
        )

    def zones(
        self, settings: Settings, span: float, omega: Array
    ) -> Iterator[tuple[str, tuple[Response, Response]]]:
        """The controller's responses in each zone, under each form that its law may have."""
        cooling = self.cold is not None
        factors = {each.zone: each.response(omega) for each in self.corrections}
        for form in (self.form, *self.rival_forms):
            law = Law.of(settings, span, form, cooling=cooling)
            for zone, (heat, cool) in law.zones(omega, cooling=cooling).items():
                factor = factors.get(zone)
                yield zone, (heat, cool) if factor is None else (factor * heat, factor * cool)

    @property
    def apparent_dead_time(self) -> float:
        """The loop's time scale: the longer delay, unless that is too short to matter."""
        return max(*self.delays, self.least_dead_time)

    @property
    def least_dead_time(self) -> float:
        """On a well-insulated rig, it is the heater's pace and not the losses that decide it."""
        return _LEAST_DEAD_TIME * self.hot.time_constant / max(self.hot.gain / _USUAL_GAIN, 1.0)

    def coasting(self, temperature: float) -> float:
        """The °C a second that the rig makes there with no output."""
        rise = temperature - self.ambient
        return float(-rise * radiated(self.radiation, rise) / self.hot.time_constant)

    def least_output(self, temperature: float) -> float:
        """The signed output that holds `temperature` with one channel. It may exceed ±100."""
        return self.output_for(self.least_power(temperature))

    def least_power(self, temperature: float) -> float:
        rise = temperature - self.ambient
        if rise >= 0 or self.cold is None:
            return float(rise * radiated(self.radiation, rise) / self.hot.gain)
        if isinstance(self.cold, Channel):
            return rise / self.cold.gain
        return -self.coasting(temperature) / self.cooling_slope(temperature)

    def power_for(self, temperature: float, rate: float) -> float:
        """The signed power with which one channel at first moves the rig so many °C a second."""
        slopes = {True: self.hot.slope, False: self.cooling_slope(temperature) or self.hot.slope}
        holding = self.least_power(temperature)
        rate += holding * slopes[holding > 0]
        return rate / slopes[rate > 0]

    def described(self, temperature: float) -> Model:
        """As `apparent`, but for people to read, so that an absent heater has no gain."""
        model = self.apparent(temperature)
        return replace(model, hot=replace(model.hot, gain=model.hot.gain * self.heater.fitted))

    def apparent(self, temperature: float) -> Model:
        """The first order plus dead time model that small moves near `temperature` would show.

        A short lag shows as dead time, and one as long as the time constant is shared evenly.
        """

        def lumped(channel: Channel, lag: float) -> Channel:
            lag += self.sensor_lag
            as_delay = lag * channel.time_constant / (channel.time_constant + lag)
            return Channel(
                channel.gain, channel.time_constant + lag - as_delay, channel.dead_time + as_delay
            )

        hot, cold = self._linearised(temperature)
        return Model(lumped(hot, self.heater_lag), lumped(cold, self.cooler_lag) if cold else None)

    def responses(
        self, omega: Array, temperature: float, *, cautious: bool = True
    ) -> tuple[Response, Response]:
        """Both channels' frequency responses. Half a valve cycle counts as cold dead time."""
        s = 1j * omega
        capacity = 1 + self.mass_ratio / (1 + s * self.mass_time)

        def response(channel: Channel, lag: float, extra: float) -> Response:
            lags = (1 + s * channel.time_constant * capacity) * (1 + s * lag)
            delay = np.exp(-s * (channel.dead_time + extra))
            return np.asarray(channel.gain * delay / lags / (1 + s * self.sensor_lag))

        hot, cold = self._linearised(temperature)
        if cautious and cold and self.heater.fitted and self.least_power(temperature) < -MASKING:
            # Such a heater is seen only in pulses, which also turn the cooling off. It may have a
            # threshold, and a fit that blames the wrong channel makes it far too weak.
            slope = max(_UNSEEN_CURVE * hot.slope, cold.slope)
            hot = replace(hot, gain=slope * hot.time_constant)
        if cautious and cold and (steepness := self.steepness(temperature)[1]) < _LEAST_COOLING:
            # A small push that a pulsed valve has missed looks just like the foot of a steep curve.
            cold = replace(cold, gain=cold.gain * _LEAST_COOLING / steepness)
        return (
            response(hot, self.heater_lag, 0),
            response(cold, self.cooler_lag, self.valve_cycle / 2) if cold else 0 * s,
        )

    def margins(
        self, settings: Settings, span: float, temperatures: Iterable[float]
    ) -> dict[str, Margins]:
        """Each zone's margins, lags and second mass included, at its worst temperature."""
        delays = [delay or self.hot.time_constant / 1000 for delay in self.delays]
        omega = frequencies(min(delays), max(delays) + self.valve_cycle)
        plants = [self.responses(omega, t) for t in temperatures]
        loops: dict[str, list[Response]] = defaultdict(list)
        for zone, (heat, cool) in self.zones(settings, span, omega):
            loops[zone] += [heat * hot + cool * cold for hot, cold in plants]
        found = {zone: margins_of(omega, max(loops[zone], key=peak_sensitivity)) for zone in loops}
        for zone in found.keys() & {each.zone for each in self.corrections}:
            found[zone] = replace(found[zone], measured=True)
        return found

    def _linearised(self, temperature: float) -> tuple[Channel, Channel | None]:
        rise, cold = temperature - self.ambient, self.cold
        rise = max(rise, 0.0) if isinstance(cold, Channel) else rise  # of the hot channel's mass
        steeper = 1 + self.radiation * ((1 + rise / ROOM_KELVIN) ** 3 - 1)
        hot = Channel(self.hot.gain / steeper, self.hot.time_constant / steeper, self.hot.dead_time)
        if isinstance(cold, Coil):
            opening = min(max(-self.least_power(temperature), 0), 100)
            tau = 1 / (1 / hot.time_constant + cold.rate * opening)
            hot = Channel(hot.slope * tau, tau, hot.dead_time)
            cold = Channel(self.cooling_slope(temperature) * tau, tau, cold.dead_time)
        heating, cooling = self.steepness(temperature)
        return replace(hot, gain=heating * hot.gain), cold and replace(
            cold, gain=cooling * cold.gain
        )

    def cooling_slope(self, temperature: float) -> float:
        """The first fall after a step, in °C a second for each % of full cooling."""
        if isinstance(self.cold, Coil):
            return float(self.cold.slope_at(max(temperature, self.cold.coolant + 0.01)))
        return self.cold.slope if self.cold else 0.0


def loop_margins(
    model: Model, settings: Settings, span: float, *, valve_cycle: float = 0
) -> dict[str, Margins]:
    """Of a first-order model, which is the same at any temperature."""
    return Twin.from_model(model, 0.0, valve_cycle=valve_cycle).margins(settings, span, [0.0])


@dataclass(frozen=True)
class Estimate:
    """`twins` all explain the record about as well, and the first explains it best."""

    twins: tuple[Twin, ...]
    error: float  # °C, the usual size of what is left unexplained
    held_out: Mapping[str, float]  # each structure's error, in °C, on data it was not fitted to
    misfit: float = 1.0  # `error` over what the noise and the rounding of the readings would leave
    disturbed: tuple[tuple[float, float], ...] = ()  # the rig times that were set aside

    @property
    def best(self) -> Twin:
        return self.twins[0]

    @property
    def explains(self) -> bool:
        return self.misfit <= _UNEXPLAINED

    def with_form(self, form: Form, rivals: Iterable[Form] = ()) -> "Estimate":
        twins = (replace(twin, form=form, rival_forms=tuple(rivals)) for twin in self.twins)
        return replace(self, twins=tuple(twins))

    def with_corrections(self, corrections: Iterable[Correction]) -> "Estimate":
        kept = tuple(corrections)
        return replace(self, twins=tuple(replace(twin, corrections=kept) for twin in self.twins))

    def as_dict(self) -> dict[str, Any]:
        return {
            "best": self.best.as_dict(),
            "others": [twin.as_dict() for twin in self.twins[1:]],
            "error": self.error,
            "held_out": dict(self.held_out),
            "misfit": self.misfit,
            "disturbed": [list(each) for each in self.disturbed],
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Estimate":
        twins = tuple(map(Twin.from_dict, (values["best"], *values.get("others", ()))))
        disturbed = tuple((began, ended) for began, ended in values.get("disturbed", ()))
        error, held_out = values.get("error", 0.0), values.get("held_out", {})
        return cls(twins, error, held_out, values.get("misfit", 1.0), disturbed)
