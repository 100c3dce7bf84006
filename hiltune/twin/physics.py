"""The plant's equations. Everything else is derived from them, or is tested against them.

Each output passes through its characteristic, a delay and a lag. With `heat` and `cool` as they
come out, in % of full power, a mass x with time constant τ and a second mass m beside it obey

    dx/dt = drive - x / τ - mass_ratio · (x - m) / mass_time        dm/dt = (x - m) / mass_time

Two-channel: each channel has such a pair, driven by slope · output, and T = ambient + hot - cold.
Energy balance: there is one pair, T = ambient + x, and the drive is
hot.slope · heat - cold.rate · cool · (T - cold.coolant). Radiation makes the loss x / τ grow
faster than x. The probe reads T through `sensor_lag`.
"""

from typing import Any, NamedTuple

import numpy as np

from hiltune.analysis.model import Channel
from hiltune.twin.characteristic import radiated
from hiltune.twin.model import Coil, Twin

Value = Any  # a number, an array or a CasADi expression

_LONGEST_TRAVEL = 3.0  # time constants; a rig that is not there by then gets no nearer
_NO_LAG = 1e-3  # seconds; stands in for a lag of zero, which an integrator passes straight through


class State(NamedTuple):
    """The masses are in °C from ambient, and the outputs are as they leave their lags."""

    heat: Value
    cool: Value
    hot: Value
    hot_mass: Value
    cold: Value
    cold_mass: Value
    reading: Value


def temperature_of(twin: Twin, x: State) -> Value:
    return twin.ambient + x.hot - x.cold


def lag_rate(source: Value, value: Value, time_constant: float) -> Value:
    return (source - value) / max(time_constant, _NO_LAG)


def rates(twin: Twin, x: State, heat: Value, cool: Value) -> State:
    """Each part's change in a second. `heat` and `cool` are the powers that arrive now."""
    temperature = temperature_of(twin, x)
    loss = x.hot * radiated(twin.radiation, x.hot) / twin.hot.time_constant
    warming = twin.hot.slope * x.heat - loss
    cooling = 0 * x.cold
    if isinstance(twin.cold, Coil):
        warming -= twin.cold.slope_at(temperature) * x.cool
    elif twin.cold:
        cooling = twin.cold.slope * x.cool - x.cold / twin.cold.time_constant
    to_hot_mass = lag_rate(x.hot, x.hot_mass, twin.mass_time)
    to_cold_mass = lag_rate(x.cold, x.cold_mass, twin.mass_time)
    return State(
        lag_rate(heat, x.heat, twin.heater_lag),
        lag_rate(cool, x.cool, twin.cooler_lag),
        warming - twin.mass_ratio * to_hot_mass,
        to_hot_mass,
        cooling - twin.mass_ratio * to_cold_mass,
        to_cold_mass,
        lag_rate(temperature, x.reading, twin.sensor_lag),
    )


def warming(twin: Twin, x: State) -> Value:
    """The rig's rise, in °C a second."""
    change = rates(twin, x, x.heat, x.cool)
    return change.hot - change.cold


def resting(twin: Twin, temperature: Value, heat: Value, cool: Value) -> State:
    """The state at `temperature` after these powers have been on for a long time."""
    cold = twin.cold.gain * cool if isinstance(twin.cold, Channel) else 0 * cool
    hot = temperature - twin.ambient + cold
    return State(heat, cool, hot, hot, cold, cold, temperature)


def first_rate(twin: Twin, temperature: float, heat: float, cool: float) -> float:
    """The °C a second that these outputs bring, once they arrive, to a rig that rested there."""
    powers = {"heat": twin.heater.power(heat), "cool": twin.cooler.power(cool)}
    holding = twin.least_power(temperature)
    rested = resting(twin, temperature, max(holding, 0.0), max(-holding, 0.0))
    return float(warming(twin, rested._replace(**powers)))


def travel_seconds(twin: Twin, start: float, end: float, most: float = 100.0) -> float:
    """About how long the way takes with an output of at `most` so many %."""
    outputs = (min(most, twin.form.max_heat), 0.0) if end > start else (0.0, most * bool(twin.cold))
    rate = first_rate(twin, (start + end) / 2, *outputs) * np.sign(end - start)
    seconds = abs(end - start) * (1 + twin.mass_ratio) / max(rate, 1e-9)
    return float(min(seconds, _LONGEST_TRAVEL * twin.hot.time_constant * (1 + twin.mass_ratio)))


def imbalance(twin: Twin, temperature: Value, heat: Value, cool: Value) -> Value:
    """The °C by which the room would have to be colder for these outputs to hold the twin."""
    powers = twin.heater.power(np.minimum(heat, twin.form.max_heat)), twin.cooler.power(cool)
    return warming(twin, resting(twin, temperature, *powers)) * twin.hot.time_constant


def drift(twin: Twin, temperature: Value, heat: Value, cool: Value) -> Value:
    """°C a second under steady outputs, with any second mass keeping pace."""
    time_constant: Value = twin.hot.time_constant
    if isinstance(twin.cold, Channel):
        # The channels have time constants of their own; the one that works harder sets the pace.
        cooling = imbalance(twin, twin.ambient, heat, cool) < 0
        time_constant = np.where(cooling, twin.cold.time_constant, time_constant)
    return imbalance(twin, temperature, heat, cool) / time_constant / (1 + twin.mass_ratio)
