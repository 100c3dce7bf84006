"""Faults that a loop at rest hides, and healthy rigs that look faulty."""

import re

import pytest

import hiltune
from benchmarks.soaking.cases import draw
from plant_sim.server import Simulator

COIL = {"model": "energy-balance", "hot_dead_time": 10, "cold_dead_time": 8}
COIL |= {"capacity": 2000, "loss": 12, "coil": 150}


@pytest.mark.parametrize("method", ["wcm", "guided"])
def test_cooling_that_dies_where_the_room_can_do_its_work(lab_with, method):
    lab = lab_with({"room": {"temperature": 12}}, search={"method": method, "max_runs": 1})
    lab.fault_at(1, "dead-cooling")
    campaign = lab.tune()
    said = campaign["reason"] if campaign["tripped"] else " ".join(campaign["warnings"])
    assert re.search(
        "No cooling was found in a last|cooling was not felt|cooling still works", said
    )
    assert campaign["tripped"] or campaign["verdict"]["unconfirmed"]


def test_a_stuck_heater_that_the_cooling_overcomes(lab_with):
    plant = {"plant": {"hot_gain": 0.25, "cold_gain": 0.8}}
    lab = lab_with(plant, search={"max_runs": 2})
    lab.fault_at(2, "heater-stuck-on")
    campaign = lab.tune()
    lab.assert_ended("finished")
    assert any("heater may be stuck on" in text for text in campaign["warnings"])


def test_a_quiet_reading_that_freezes_after_the_last_leg_has_settled(lab_with):
    lab = lab_with({"sensor": {"quantisation": 0.1}}, test={"legs": "up"}, search={"max_runs": 1})

    def freeze_on_the_set_point():
        if abs(lab.simulator.rig.reading - 30) < 0.01:
            lab.inject("frozen-reading")
        else:
            lab.later(1, freeze_on_the_set_point)

    lab.at(1, freeze_on_the_set_point)
    lab.tune()
    lab.assert_tripped("frozen")
    assert lab.scores == [None]


@pytest.mark.parametrize("method", ["wcm", "guided"])
@pytest.mark.parametrize("coolant", [16.2, 19])
def test_a_coolant_that_is_warmer_than_the_room(lab_with, method, coolant):
    plant = {"plant": COIL | {"coolant": coolant}, "room": {"temperature": 16}}
    lab = lab_with(plant, search={"method": method, "max_runs": 1})
    cold = lab.tune()["model"]["cold"]
    lab.assert_ended("finished")
    # One run cools mostly near the start, so the slope may be that of any part of the test.
    at_start, at_target = (150 * (end - coolant) / 2000 / 100 for end in (25, 30))
    assert at_start < cold["gain"] / cold["time_constant"] < 1.25 * at_target


@pytest.mark.parametrize("temperature", [27, 33, 45])
def test_a_warm_rig_that_is_cooling_by_itself(lab_with, temperature):
    plant = {"plant": {"temperature": temperature}, "controller": {"mode": "manual"}}
    lab = lab_with(plant, search={"method": "guided", "max_runs": 1})
    lab.tune()
    lab.assert_ended("finished")


@pytest.mark.parametrize(
    ("seed", "faulty"),
    [
        pytest.param(6004, False, id="a slow bath that is cooling by itself"),
        pytest.param(7004, True, id="a quick and noisy one"),
        pytest.param(6012, False, id="a valve's aliased ripple"),
        pytest.param(6061, False, id="a swinging loop, coarsely sampled"),
        pytest.param(6026, False, id="an unread output after a change of bands"),
        pytest.param(7005, True, id="an unread output, in a loop that swings at first"),
    ],
)
def test_a_sound_rig_that_looks_faulty(seed, faulty, tmp_path, compiled_simulator):
    campaign = tune_without_mishaps(draw(seed, faulty=faulty), tmp_path)
    assert campaign["status"] == "finished", campaign["reason"]


def tune_without_mishaps(case, folder):
    with Simulator(case.plant.model_copy(update={"faults": []}), serial=case.serial) as simulator:
        path = folder / "rig.toml"
        path.write_text(case.rig_file(simulator))
        return hiltune.tune(hiltune.load_rig(path).changed(connection={"timeout": 10}))


def test_dead_cooling_does_not_hide_behind_the_foot_of_a_dimmers_curve(lab_with):
    lab = lab_with({"plant": {"heater_dimmer": True}}, search={"method": "guided", "max_runs": 1})
    lab.fault_at("pulses", "dead-cooling", after=60)
    campaign = lab.tune()
    said = " ".join(campaign["warnings"])
    assert campaign["tripped"] or "No cooling was found" in said or "cooling still works" in said
