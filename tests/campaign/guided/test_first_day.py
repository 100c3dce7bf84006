"""Rig files that hold only the connection, the limits and the test's temperatures."""

import threading

import pytest

from benchmarks.race.rigs import race_rig
from hiltune import apply, resume, tune
from hiltune.history.store import Store
from hiltune.report.document import render
from hiltune.settings import Settings
from tests.cli.screen import fits_a_screen


def bare(lab, **tables):
    return lab.rig.with_tables({"test": {}, "search": {}}).changed(**tables)


def test_it_finds_its_timings_and_the_law_and_keeps_them_next_time(lab_with, command):
    lab, told = (
        lab_with({"controller": {"setpoint_weight": 0.35}, "sensor": {"quantisation": 0.1}}),
        [],
    )
    campaign = tune(bare(lab), progress=lambda now: told.append((now.phase, now.seconds_left)))
    lab.assert_ended("finished")
    found, (own, *_, last) = campaign["found"], campaign["runs"]
    assert 0.7 < found["sample_period"] < 1.5 and 500 < found["max_duration"] < 750
    assert found["band"] == campaign["test"]["band"] == 0.2
    assert campaign["twin"]["best"]["setpoint_weight"] == pytest.approx(0.35, abs=0.04)
    assert (own["status"], own["estimated"]) == ("estimated", True) and own["fr"] > 2 * last["fr"]
    assert campaign["rig_seconds"] < 130 * 10
    assert all(left is not None for phase, left in told if phase == "step up")
    assert [option["name"] for option in campaign["tradeoff"]][:3] == [
        "before",
        "after",
        "setpoint",
    ]
    said = command("history", 1, "--db", lab.history, "--details")[1]
    assert "Found on the rig: " in said and "P term sees" in said and "favour energy" in said

    again = tune(bare(lab, search={"quick": True}, test={"band": 0.3}))
    assert again["test"] == campaign["test"] | {"band": 0.3} and again["found_by"] == 1


def test_quick_settings_are_labelled_as_not_run_and_can_be_applied(lab, command):
    lab.edit(search={"method": "guided"})
    status, said, _ = command("tune", lab.path, "--quick")
    assert status == 0 and "have not been run" in said and lab.state == lab.original
    assert fits_a_screen(said) and said.count("°C (predicted)") == 2 and "--retune" in said
    with Store.open(lab.history) as store:
        campaign, report = store.campaign(1), render(store, 1)
    assert not campaign.runs and campaign.best is None and campaign.proposed.predicted_fr > 0
    assert "Proposed, not yet run" in report and "The trade-off" in report
    assert "have not been run on the rig" in command("apply", lab.path, "--yes")[1]
    assert Settings(**lab.simulator.rig.settings) == campaign.proposed.settings == apply(lab.rig)
    assert command("tune", lab.path, "--quick", "--method", "wcm")[0] == 2


@pytest.mark.parametrize("plant", [{"controller": {"cooling": False}}, {"plant": {"cold_gain": 0}}])
def test_a_rig_without_cooling_is_noticed(lab_with, plant):
    campaign = tune(bare(lab_with(plant), search={"quick": True}, test={"start": 35}))
    assert campaign["status"] == "finished" and campaign["model"]["cold"] is None
    assert campaign["found"]["cold_step"] == 0 and "No cooling was found" in campaign["warnings"][0]


def test_a_rig_with_a_dead_time_of_ten_minutes_stopped_in_its_first_seconds(lab_with):
    slow = {"hot_dead_time": 600, "cold_dead_time": 500, "hot_time_constant": 9000}
    lab = lab_with({"plant": slow | {"cold_time_constant": 7000}, "controller": {"scan_period": 5}})
    rig, stop = bare(lab, search={"quick": True}), threading.Event()
    first = tune(rig, stop=stop, progress=lambda now: now.sample.time > 0 and stop.set())
    assert first["status"] == "stopped" and "sample_period" in first["left_out"]
    campaign = resume(rig)
    assert 40 < campaign["found"]["sample_period"] < 90 and campaign["proposed"]
    assert campaign["model"]["hot"]["dead_time"] == pytest.approx(600, rel=0.15)


def test_a_simplex_finds_its_timings_too(lab):
    campaign = tune(bare(lab, search={"method": "wcm", "max_runs": 1, "baseline": False}))
    assert campaign["best"] and 500 < campaign["found"]["max_duration"] < 750
    assert campaign["identification"]["hot"]["step"] == campaign["found"]["hot_step"] > 10


def test_it_warns_where_a_coil_would_pass_the_cap_unless_the_range_is_given(lab_with):
    coil = race_rig(6).config.plant.model_dump(exclude_unset=True)
    lab = lab_with({"plant": coil | {"coolant": 16, "coil": 150}, "controller": {"scan_period": 2}})
    near = tune(bare(lab, search={"quick": True}))
    (warning,) = near["warnings"]
    assert "Above about" in warning and "test.working_range" in warning
    far = tune(bare(lab, search={"quick": True}, test={"working_range": [20, 50]}))
    assert not far["warnings"]
    assert far["proposed"]["settings"]["xp_c"] > 1.3 * near["proposed"]["settings"]["xp_c"]
