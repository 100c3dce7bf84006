"""Sound rigs in awkward but ordinary situations get sound settings, a true margin and no fault."""

import re
from dataclasses import replace

import pytest

from benchmarks.race.entrants import enter
from benchmarks.race.rigs import own_swing, race_rig
from benchmarks.race.truth import Truth
from benchmarks.situations import delay_of
from benchmarks.trust import INVENTED
from hiltune.analysis.model import StepTest
from hiltune.settings import Settings
from plant_sim.config import SimConfig
from plant_sim.faults import Fault
from tests.lab import merged

PLAIN = {
    "plant": {
        **{"model": "energy-balance", "loss": 8.33, "capacity": 20_000, "coil": 30, "coolant": 12},
        **{"hot_dead_time": 40, "cold_dead_time": 30, "heater_lag": 30},
    },
    "sensor": {"lag": 10, "noise": 0.01},
    "valve": {"cycle": 0},
    "controller": {"setpoint": 22, "xp_h": 5, "xp_c": 5, "ti": 600},
}
HEAT_ONLY = {"controller": {"cooling": False}}


def rig_of(changes, start=40, warm_up=0):
    tables = merged(PLAIN, {name: table for name, table in changes.items() if name != "faults"})
    config = SimConfig(**tables, faults=changes.get("faults", ()))
    delay, kind = delay_of(config), "ambient" if config.controller.cooling else "heat-only"
    test = StepTest(start, sample_period=delay / 8, max_duration=60 * delay)
    given = {"config": config, "test": test, "dead_time": delay, "kind": kind, "warm_up": warm_up}
    return replace(race_rig(0), limits=(0, start + 30), **given)


def lags(tau, heater, mixing, sensor, delay=0):
    plant = {"loss": 10, "capacity": 10 * tau, "hot_dead_time": delay, "cold_dead_time": 0}
    plant |= {"heater_lag": heater, "mixing_lag": mixing}
    return HEAT_ONLY | {"plant": plant, "sensor": {"lag": sensor}}


SITUATIONS = {
    "a delay and two lags": rig_of(lags(15, 15, 0, 0, delay=30)),
    "four lags": rig_of(lags(30, 21, 15, 10)),
    "a dimmer": rig_of({"plant": {"heater_dimmer": True}}),
    "a square law": rig_of({"plant": {"heater_exponent": 2}}),
    "nothing below 20 %": rig_of({"plant": {"heater_threshold": 20}}),
    "a cap of 35 %": rig_of({"controller": {"max_heat": 35}}),
    "a cold sample": rig_of({"faults": [{"kind": "cold-sample", "at": 900}]}),
    "the lid off": rig_of({"faults": [{"kind": "lid-off", "at": 4500, "duration": 300}]}),
    "an averaged reading": rig_of({"sensor": {"average": 60, "renewal": 10}}),
    "well insulated": rig_of({"plant": {"loss": 1 / 3, "capacity": 30_000}}),
    "a heavy vessel": rig_of({"plant": {"second_mass": 3, "second_mass_lag": 400, "coil": 10}}),
    "found swinging": rig_of(
        {"controller": {"setpoint": 40, "xp_h": 0.3, "xp_c": 0.3, "ti": 100}}, warm_up=20_000
    ),
    "found swinging, hot and slow": rig_of(
        {
            "plant": {
                "hot_dead_time": 320,
                "cold_dead_time": 340,
                "heater_lag": 100,
                "capacity": 48_000,
            },
            "controller": {"setpoint": 58, "xp_h": 1, "xp_c": 1, "ti": 1060},
        },
        start=58,
        warm_up=60_000,
    ),
    "a square law, quick and far from the test": rig_of(
        {
            "plant": {
                "heater_exponent": 2,
                "loss": 5,
                "capacity": 400,
                "coil": 12,
                "hot_dead_time": 20,
                "cold_dead_time": 20,
                "heater_lag": 10,
            }
        },
        start=74,
    ),
    "so slow that it answers only in the bursts": rig_of(
        {
            "plant": {
                "hot_dead_time": 400,
                "heater_lag": 240,
                "mixing_lag": 360,
                "capacity": 88_000,
            },
            "sensor": {"lag": 250},
        },
        start=25,
    ),
    "a fan and no heater": rig_of(
        {"plant": {"power": 0, "own_heat": 36, "coolant": 22, "temperature": 58}}
    ),
    "a near coolant": rig_of({"plant": {"coolant": 24}, "sensor": {"noise": 0.06}}, start=37),
}


@pytest.mark.parametrize("name", SITUATIONS)
def test_a_sound_rig(name):
    result = enter(rig := SITUATIONS[name], "guided")
    assert result["status"] == "finished", result["reason"]
    assert [text for text in result["warnings"] if re.search(INVENTED, text)] == []
    true, verdict = Truth(rig).ms(Settings(**result["settings"])), result["verdict"]
    assert true < 2.3 and true < 1.2 * verdict["ms"]
    assert verdict["ms_range"][0] <= verdict["ms"] <= verdict["ms_range"][1]


def test_a_swinging_loop_is_watched_and_not_left_to_cool():
    rig = SITUATIONS["found swinging"]
    result = enter(rig, "quick")
    assert result["spent"]["swing"] > 2 * rig.dead_time and "wait" not in long(result, rig)
    assert result["extremes"][0] > min(own_swing(replace(rig, situations=("found swinging",)))) - 1
    assert result["rig_seconds"] < 25 * rig.dead_time
    assert Truth(rig).ms(Settings(**result["settings"])) < 2.3


@pytest.mark.parametrize("met_at", [20_000, 20_450])
def test_the_papers_bath_is_not_thrown_further_than_its_own_swing(met_at):
    """Its cooling has built up over hours, and not in the one flat-out moment that it is met in."""
    config = SimConfig(controller={"xp_h": 0.5, "xp_c": 0.5, "ti": 100, "setpoint": 30})
    rig = replace(rig_of({}, start=25, warm_up=met_at), config=config, dead_time=240)
    result = enter(rig, "quick")
    assert result["status"] == "finished" and result["extremes"][0] > 19
    assert any("found swinging between" in text for text in result["warnings"])


def long(result, rig):
    return [kind for kind, seconds in result["spent"].items() if seconds > rig.dead_time]


def test_wires_swapped_under_a_strong_cooler_are_caught_well_above_the_lower_limit():
    rig = rig_of({"plant": {"coil": 150, "coolant": -15}, "controller": {"setpoint": 25}}, start=25)
    result = enter(rig, "guided", lambda rig: rig.inject(Fault(kind="swapped-wiring", at=2000)))
    assert result["status"] == "failed" and "wrong way" in result["reason"]
    assert result["extremes"][0] > rig.limits[0] + 5


def test_a_bath_that_boils_is_not_taken_for_a_failed_heater():
    plant = {"boiling_point": 95.5, "temperature": 88, "loss": 5}
    result = enter(rig_of({"plant": plant, "controller": {"setpoint": 88}}, start=92), "guided")
    assert result["status"] == "failed" and "boiling" in result["reason"]


@pytest.mark.parametrize("kind", ["stirrer-stopped", "probe-out"])
def test_a_heater_that_has_worked_is_not_said_to_be_wired_wrongly(kind):
    rig = rig_of({"plant": {"capacity": 5000}})
    result = enter(rig, "guided", lambda rig: rig.inject(Fault(kind=kind, at=1700)))
    assert result["status"] == "failed" and "wired" not in result["reason"]
    assert "stirrer" in result["reason"] and "was not felt" in result["reason"]
    assert result["extremes"][1] < rig.limits[1]


def hot_rig(plant, sensor, controller, met_at=0):
    start, sensor = controller["setpoint"], {"lag": 0, "quantisation": 0.1} | sensor
    tables = {"plant": {"heater_lag": 0} | plant, "sensor": sensor, "controller": controller}
    return rig_of(tables, start=start, warm_up=met_at)


WIDE_SWINGS = {
    "wound up, and rising by 2 °C a second": hot_rig(
        {"capacity": 331, "loss": 0.395, "coil": 27.1, "coolant": 8.29, "heater_lag": 7.48}
        | {"hot_dead_time": 10, "cold_dead_time": 9.94},
        {"lag": 1.55},
        {"setpoint": 86, "xp_h": 4.5, "xp_c": 8.6, "ti": 46},
        met_at=4457,
    ),
    "read in steps, as an average": hot_rig(
        {"capacity": 4100, "loss": 10.5, "coil": 5.65, "coolant": -2.39}
        | {"hot_dead_time": 79.8, "cold_dead_time": 84.6},
        {"average": 50.9, "renewal": 6.62},
        {"setpoint": 72, "xp_h": 2.3, "xp_c": 1, "ti": 204, "cool_ti": 677, "cool_td": 16.9},
        met_at=21_193,
    ),
    "more than half way to a limit": hot_rig(
        {"capacity": 3480, "loss": 5.99, "coil": 8.64, "coolant": 48.7, "heater_dimmer": True}
        | {"hot_dead_time": 79.8, "cold_dead_time": 56.3, "heater_lag": 50.8},
        {"lag": 14.4},
        {"setpoint": 57, "xp_h": 2.1, "xp_c": 1.2, "ti": 324, "anti_windup": "none"},
        met_at=36_249,
    ),
}


@pytest.mark.parametrize("name", WIDE_SWINGS)
def test_a_wide_swing_is_left_to_its_loop_until_it_has_turned(name):
    result = enter(rig := WIDE_SWINGS[name], "quick")
    low, high = own_swing(replace(rig, situations=("found swinging",)))
    assert result["status"] == "finished", result["reason"]
    assert low - 1 < result["extremes"][0] and result["extremes"][1] < high + 3 < rig.limits[1]


def test_a_heavy_vessel_on_a_dimmer_is_warmed_up_without_a_surprise():
    rig = hot_rig(
        {"capacity": 17_100, "loss": 13.1, "coil": 5.27, "coolant": 4.74, "heater_dimmer": True}
        | {
            "hot_dead_time": 40,
            "cold_dead_time": 36.6,
            "second_mass": 0.56,
            "second_mass_lag": 266,
        },
        {"noise": 0.04},
        {"setpoint": 63, "xp_h": 1.5, "xp_c": 0.5, "ti": 350},
    )
    result = enter(rig, "quick")
    assert not [text for text in result["warnings"] if "does not explain" in text]
    assert Truth(rig).ms(Settings(**result["settings"])) < 2.3


def test_cooling_is_not_raised_again_and_again_once_the_stirrer_has_stopped():
    plant = {"model": "two-channel", "hot_gain": 31, "hot_time_constant": 19_400, "heater_lag": 141}
    plant |= {"cold_gain": 33, "cold_time_constant": 23_400}
    plant |= {"hot_dead_time": 200, "cold_dead_time": 242}
    controller = {"xp_h": 63, "xp_c": 55, "ti": 1999}
    config = SimConfig(plant=plant, sensor={"lag": 23, "quantisation": 0.1}, controller=controller)
    rig = replace(rig_of({}, start=25), config=config, dead_time=365)
    result = enter(rig, "guided", lambda rig: rig.inject(Fault(kind="stirrer-stopped", at=2700)))
    assert result["status"] == "failed" and result["extremes"][0] > rig.limits[0]


# The test's start, the limits, the time at which the rig is met, and the rig.
BROKEN = {
    "wires swapped on a well-insulated rig": (
        25,
        (0, 70),
        1520,
        {
            "plant": {
                "hot_dead_time": 6.328,
                "cold_dead_time": 5.481,
                "hot_gain": 4.646,
                "hot_time_constant": 2363.0,
                "cold_gain": 5.109,
                "cold_time_constant": 1134.0,
            },
            "room": {"drift": 2.0, "drift_limit": 1.5},
            "valve": {"cycle": 0.0},
            "sensor": {"noise": 0.01074, "quantisation": 0.25},
            "controller": {"xp_h": 1.2, "xp_c": 2.8, "ti": 28.0, "anti_windup": "clamp"},
            "faults": [{"kind": "swapped-wiring", "at": 1839}],
        },
    ),
    "a stirrer that stops below zero, after a lifted lid": (
        -17,
        (-37, 40),
        0,
        {
            "plant": {
                "model": "energy-balance",
                "hot_dead_time": 63.34,
                "cold_dead_time": 77.6,
                "capacity": 9721.0,
                "loss": 12.75,
                "coil": 77.71,
                "coolant": -39.89,
                "second_mass": 0.4417,
                "second_mass_lag": 725.5,
            },
            "room": {"drift": -0.3151, "drift_limit": 1.5},
            "valve": {"cycle": 7.0},
            "sensor": {"noise": 0.01098, "quantisation": 0.1},
            "controller": {"setpoint": -17.0, "xp_h": 5.9, "xp_c": 12.0, "ti": 692.0},
            "faults": [
                {"kind": "lid-off", "at": 527.0, "duration": 382.2, "value": 4.217},
                {"kind": "stirrer-stopped", "at": 1109},
            ],
        },
    ),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_rig_that_breaks_early_is_kept_inside_its_limits(name):
    start, limits, met_at, tables = BROKEN[name]
    config = SimConfig(**tables)
    rig = replace(rig_of({}, start, met_at), config=config, dead_time=delay_of(config))
    result = enter(replace(rig, limits=limits), "guided")
    assert result["status"] == "failed"
    assert limits[0] < result["extremes"][0] and result["extremes"][1] < limits[1]
