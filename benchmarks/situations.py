"""Awkward but ordinary things about a sound rig, as ranges that the race and the soak combine."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from plant_sim.bath import radiated
from plant_sim.config import SimConfig
from plant_sim.parameters import physics_of

Tables = dict[str, Any]
_CAMPAIGN = 40  # dead times within which an event falls


@dataclass
class Draft:
    """A rig's tables, and what a situation must know in order to leave its test within reach."""

    dice: random.Random
    tables: Tables
    target: float
    met_at: float  # the rig time at which a campaign begins
    names: list[str] = field(default_factory=list)

    def between(self, low: float, high: float) -> float:
        return math.exp(self.dice.uniform(math.log(low), math.log(high)))

    def table(self, name: str) -> Tables:
        table: Tables = self.tables.setdefault(name, {})
        return table

    @property
    def config(self) -> SimConfig:
        return SimConfig(**self.tables)

    @property
    def delay(self) -> float:
        return delay_of(self.config)

    @property
    def holding(self) -> float:
        """% of the heater's power that holds the target."""
        config = self.config
        plant = config.plant
        gain = plant.hot_gain if plant.model == "two-channel" else plant.power / 100 / plant.loss
        return (self.target - config.room.temperature) * (1 + plant.radiation) / gain

    def befall(self, kind: str, **keys: float) -> None:
        at = self.met_at + self.delay * self.dice.uniform(2, _CAMPAIGN)
        self.tables["faults"] = [*self.tables.get("faults", ()), {"kind": kind, "at": at, **keys}]


def delay_of(config: SimConfig) -> float:
    """The longer channel's dead time, with its lags."""
    plant, sensor = config.plant, config.sensor
    cools = config.controller.cooling and (plant.model != "two-channel" or plant.cold_gain)
    shared = plant.mixing_lag + sensor.lag + (sensor.average + sensor.renewal) / 2
    return shared + max(plant.hot_dead_time + plant.heater_lag, plant.cold_dead_time * bool(cools))


def _many_lags(rig: Draft) -> None:
    theta = rig.config.plant.hot_dead_time
    rig.table("plant").update(heater_lag=theta * rig.between(0.5, 1.5))
    rig.table("plant").update(mixing_lag=theta * rig.between(0.3, 1))
    rig.table("sensor").update(lag=theta * rig.between(0.3, 0.7))


def _dimmer(rig: Draft) -> None:
    rig.table("plant").update(heater_dimmer=True, heater_exponent=1)


def _square_law(rig: Draft) -> None:
    rig.table("plant").update(heater_exponent=rig.dice.uniform(1.5, 2))


def _threshold(rig: Draft) -> None:
    rig.table("plant").update(heater_threshold=rig.dice.uniform(8, 25))


def _output_cap(rig: Draft) -> None:
    cap = max(rig.dice.uniform(30, 60), 1.6 * rig.holding + 10)
    rig.table("controller").update(max_heat=round(min(cap, 100)))


def _only_a_fan(rig: Draft) -> None:
    """A device that warms itself past the test, cooled by the room's air."""
    plant, room = rig.config.plant, rig.config.room.temperature
    if plant.model == "energy-balance" and rig.target > room + 15:
        spare, holding = rig.dice.uniform(6, 18), rig.dice.uniform(0.15, 0.4)
        rise = rig.target + spare - room
        own_heat = rise * radiated(physics_of(rig.config), rise, room)
        coil = plant.loss * (1 + plant.radiation) * (spare + 5) / (rig.target - 5 - room) / holding
        rig.table("plant").update(power=0, own_heat=own_heat, coolant=room, coil=coil)
        rig.table("plant").update(temperature=rig.target + spare)


def _cold_sample(rig: Draft) -> None:
    rig.befall("cold-sample", value=rig.dice.uniform(1.5, 4))


def _lid_off(rig: Draft) -> None:
    rig.befall("lid-off", value=rig.dice.uniform(3, 8), duration=rig.delay * rig.between(2, 6))


def _mains_sag(rig: Draft) -> None:
    share, duration = rig.dice.uniform(0.8, 0.9), rig.delay * rig.between(3, 15)
    rig.befall("weak-heater", value=share, duration=duration)


def _draught(rig: Draft) -> None:
    rig.befall("lid-off", value=rig.dice.uniform(1.2, 1.6), duration=rig.delay * rig.between(5, 30))


def _averaged_reading(rig: Draft) -> None:
    average = rig.config.plant.hot_dead_time * rig.between(0.5, 2)
    rig.table("sensor").update(average=average, renewal=average / rig.dice.uniform(3, 8))


def _coarse_display(rig: Draft) -> None:
    rig.table("sensor").update(quantisation=rig.dice.choice((0.25, 0.5)))


def _noisy_probe(rig: Draft) -> None:
    rig.table("sensor").update(noise=rig.dice.uniform(0.05, 0.1))


def _well_insulated(rig: Draft) -> None:
    """The same heater and heat capacity, with far less loss."""
    plant, factor = rig.config.plant, rig.between(5, 25)
    if plant.model == "energy-balance":
        rig.table("plant").update(loss=plant.loss / factor)
    else:
        for key in ("hot_gain", "hot_time_constant", "cold_gain", "cold_time_constant"):
            rig.table("plant")[key] = getattr(plant, key) * factor


def _heavy_vessel(rig: Draft) -> None:
    lag = rig.delay * rig.between(3, 12)
    rig.table("plant").update(second_mass=rig.dice.uniform(1.5, 3), second_mass_lag=lag)


def _near_coolant(rig: Draft) -> None:
    if rig.config.plant.model == "energy-balance" and rig.target > rig.config.room.temperature + 15:
        rig.table("plant").update(coolant=rig.target - rig.dice.uniform(12, 20))


def _found_swinging(rig: Draft) -> None:
    law, narrower = rig.config.controller, rig.between(8, 20)
    bands = {key: max(round(getattr(law, key) / narrower, 1), 0.1) for key in ("xp_h", "xp_c")}
    ti = min(max(round(rig.delay * rig.between(1.2, 2.5)), 1), 1999)
    rig.table("controller").update(bands, ti=ti, mode="auto")


# At most one of a group is drawn. The rig is changed in this order.
GROUPS: tuple[dict[str, Callable[[Draft], None]], ...] = (
    {
        "many lags": _many_lags,
        "well insulated": _well_insulated,
        "heavy vessel": _heavy_vessel,
        "near coolant": _near_coolant,
    },
    {
        "dimmer": _dimmer,
        "square law": _square_law,
        "threshold": _threshold,
        "output cap": _output_cap,
        "only a fan": _only_a_fan,
    },
    {
        "averaged reading": _averaged_reading,
        "coarse display": _coarse_display,
        "noisy probe": _noisy_probe,
    },
    {
        "cold sample": _cold_sample,
        "lid off": _lid_off,
        "mains sag": _mains_sag,
        "draught": _draught,
        "found swinging": _found_swinging,
    },
)
NAMES = tuple(name for group in GROUPS for name in group)
_ANOTHER = 0.2  # the chance of a further situation from each other group


def in_situations(
    config: SimConfig, seed: int, *, target: float, met_at: float = 0.0
) -> tuple[SimConfig, tuple[str, ...]]:
    """Each run of as many seeds as there are situations has every one, and some have several."""
    dice, first = random.Random(f"situations {seed}"), NAMES[seed % len(NAMES)]
    rig = Draft(dice, config.model_dump(exclude_unset=True), target, met_at)
    for group in GROUPS:
        other = dice.choice(list(group)) if dice.random() < _ANOTHER else None
        if name := (first if first in group else other):
            before = rig.config
            group[name](rig)
            rig.names += [name] * (rig.config != before)
    return rig.config, tuple(rig.names)
