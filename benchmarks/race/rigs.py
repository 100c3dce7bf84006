"""Seeded rigs. Each run of 24 seeds covers every kind and law, and all dead times and τ/θ."""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.situations import delay_of, in_situations
from hiltune.analysis.model import StepTest
from plant_sim.config import SimConfig
from plant_sim.rig import Rig

SPAN = 400.0
ROOM = 22.0
KINDS = ("ambient", "hot", "ambient", "sub-zero", "ambient", "heat-only")
LAWS = {
    "documented": {},
    "series": {"form": "series", "derivative_filter": 10},
    "derivative on error": {"derivative_on": "error"},
    "slow filter": {"derivative_filter": 4},
    "weighted set point": {"setpoint_weight": 0.35},
    "clamped integral": {"anti_windup": "clamp"},
    "velocity form": {"anti_windup": "velocity"},
    "cleared integral": {"anti_windup": "clear", "band_by": "error"},
    "no anti-windup": {"anti_windup": "none"},
    "back-calculation": {"anti_windup": "back-calculation", "setpoint_weight": 0.7},
    "one band": {"cool_ratio": 1},
    "own cool times": {"cool_ti": 8, "cool_td": 0.2},  # in dead times
    "no set-point kick": {"setpoint_weight": 0},
}
# What the twin has no term for. Every fifth rig has one of these.
QUIRKS = {
    "curved valve": {"valve": {"exponent": 1.5}},
    "sticky valve": {"valve": {"stiction": 2.0}},
    "curved heater": {"plant": {"heater_exponent": 1.4}},
    "mixing and radiation": {"plant": {"radiation": 0.5}},
}


@dataclass(frozen=True)
class RaceRig:
    seed: int
    config: SimConfig
    test: StepTest  # as the judge runs it; an entrant is told only its temperatures
    limits: tuple[float, float]
    dead_time: float  # the longer channel's, lags included
    ratio: float  # τ over the hot dead time
    kind: str
    law: str
    quirk: str | None
    warm_up: float  # seconds for which the rig has run when an entrant meets it
    situations: tuple[str, ...] = ()

    @property
    def cools(self) -> bool:
        return self.kind != "heat-only"


def race_rig(seed: int) -> RaceRig:
    random = np.random.default_rng(seed)

    def between(low: float, high: float, share: float | None = None) -> float:
        return float(low * (high / low) ** (random.random() if share is None else share))

    kind, law = KINDS[seed % len(KINDS)], list(LAWS)[seed % len(LAWS)]
    theta = between(2, 400, (seed * 7 + 3 * (seed // 24)) % 24 / 23)
    ratio = between(4, 40, (seed * 11 + 5 * (seed // 24)) % 24 / 23)
    tau, gain, start = ratio * theta, between(0.4, 1.6), 25
    cooling = between(0.3, 3)  # its slope over the heater's, in the middle of the test
    coolant, coil = random.uniform(-10, 16), random.random() < 0.5
    if kind in ("hot", "heat-only"):
        start = round(between(55, 90) if kind == "hot" else between(40, 70))
        gain, coil = (start - ROOM) / between(20, 55), kind == "hot"
    if kind == "sub-zero":
        start = -round(between(8, 25))
        coolant, cooling = start - between(15, 30), (ROOM - start) / between(25, 55) / gain
    plant = {"hot_dead_time": theta, "cold_dead_time": max(theta * between(0.5, 1.3), 2)}
    if coil:
        loss = 10 / gain
        plant |= {"model": "energy-balance", "power": 1000, "loss": loss, "capacity": loss * tau}
        plant |= {"coolant": coolant, "coil": 1000 * cooling / (start + 2.5 - coolant)}
    else:
        cold_tau = max(tau * between(0.35, 1.2), 4 * plant["cold_dead_time"])
        cold_tau = tau if kind == "sub-zero" else cold_tau
        plant |= {"hot_gain": gain, "hot_time_constant": tau, "cold_time_constant": cold_tau}
        plant["cold_gain"] = cooling * gain / tau * cold_tau * (kind != "heat-only")
    sensor = {"noise": between(0.005, 0.05), "quantisation": 0.1}
    if random.random() < 0.6:
        plant["heater_lag"], sensor["lag"] = theta * between(0.2, 1), theta * between(0.1, 0.4)
    if random.random() < 0.4:
        plant |= {"second_mass": between(0.2, 0.8), "second_mass_lag": theta * between(3, 12)}
    room = {"temperature": ROOM}
    if random.random() < 0.5:
        per_hour = random.choice([-1, 1]) * min(between(0.2, 1) * 3600 / (100 * theta), 2)
        room |= {"drift": per_hour, "drift_limit": 1.5}
    cycle = min(max(round(theta * between(0.05, 0.25)), 1), 30) if random.random() < 0.6 else 0
    tables = {"plant": plant, "sensor": sensor, "room": room, "valve": {"cycle": cycle}}

    quirk = list(QUIRKS)[seed // 5 % len(QUIRKS)] if seed % 5 == 0 else None
    if quirk == "mixing and radiation":
        plant["mixing_lag"] = 0.5 * theta
    delay = plant.get("mixing_lag", 0) + sensor.get("lag", 0)
    delay += max(
        theta + plant.get("heater_lag", 0), plant["cold_dead_time"] * (kind != "heat-only")
    )
    # The controller is found with working but sluggish settings.
    band = 1e4 / SPAN * gain / tau * delay * between(2.5, 5)
    tables["controller"] = {
        "setpoint": start,
        "xp_h": _band(band),
        "xp_c": _band(band * cooling),
        "ti": min(round(delay * between(4, 10)), 1999),
        # A rig without cooling may still have a controller that asks for it.
        "cooling": kind != "heat-only" or seed // 6 % 2 == 1,
    } | {key: value * delay if "cool_t" in key else value for key, value in LAWS[law].items()}
    for table, keys in QUIRKS.get(quirk, {}).items():
        tables[table] |= keys
    test = StepTest(
        start, sample_period=max(_round(delay / 8), 0.2), max_duration=_round(60 * delay)
    )
    limits = (min(0, start - 20), max(70, start + 30) if start > 0 else 40)
    warm_up = 4 * test.max_duration * (random.random() < 0.5)
    config = SimConfig(seed=seed, **tables)
    return RaceRig(seed, config, test, limits, delay, ratio, kind, law, quirk, warm_up)


def awkward_rig(seed: int) -> RaceRig:
    """The same rig, in one or more of the situations that users meet."""
    rig = race_rig(seed)
    config, names = in_situations(rig.config, seed, target=rig.test.target, met_at=rig.warm_up)
    delay, warm_up = delay_of(config), rig.warm_up
    if "found swinging" in names:
        warm_up = 4 * rig.test.max_duration + delay * (seed % 11)  # at any point of the swing
    test = replace(
        rig.test, sample_period=max(_round(delay / 8), 0.2), max_duration=_round(60 * delay)
    )
    rig = replace(rig, config=config, test=test, dead_time=delay, warm_up=warm_up, situations=names)
    # Nobody sets limits that the rig passes all day under its own settings.
    low, high = own_swing(rig)
    return replace(rig, limits=(min(rig.limits[0], low - 5), max(rig.limits[1], high + 5)))


def own_swing(rig: RaceRig) -> tuple[float, float]:
    """The whole degrees between which a rig that is found swinging does so if it is left alone."""
    if "found swinging" not in rig.situations:
        return math.inf, -math.inf
    plant = Rig(rig.config)
    plant.advance(rig.warm_up)
    swing = plant.record(20 * rig.dead_time, rig.dead_time / 10).temperature
    return math.floor(swing.min()), math.ceil(swing.max())


def _band(value: float) -> float:
    return min(round(value), 100) if value > 10 else max(round(value, 1), 0.1)


def _round(seconds: float) -> float:
    """To two figures, as a person would write it."""
    return round(seconds, min(1 - math.floor(math.log10(seconds)), 1))
