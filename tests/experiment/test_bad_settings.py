"""Bad settings on a sound rig cost a bad score, not the campaign."""

import math

import pytest

WILD = {"xp_h": 0.3, "xp_c": 0.3, "ti": 8, "td": 0}


@pytest.mark.parametrize("highest", [50, 36], ids=["wide limits", "narrow limits"])
def test_settings_that_oscillate_are_cut_short_and_the_search_goes_on(lab_with, highest):
    steps = {"xp_h": 6, "xp_c": 6, "ti": 80}
    lab = lab_with(search={"start": WILD, "steps": steps}, limits={"max_temperature": highest})
    wild, tame = lab.tune()["runs"]
    lab.assert_ended("finished")
    assert (wild["status"], tame["status"]) == ("cut", "scored")
    assert math.isfinite(wild["fr"]) and wild["fr"] > 5 * tame["fr"]
    assert lab.simulator.rig.peak < highest
    # The next leg starts from a steady state, whatever the last run left.
    query = "SELECT temperature FROM samples WHERE time <= {started} ORDER BY time DESC LIMIT 8"
    before = lab.rows(query.format(**tame))
    assert all(abs(temperature - 25) < 0.2 for (temperature,) in before)


def test_settings_worse_than_the_controllers_own_are_not_recommended(lab_with, command):
    sluggish = {"xp_h": 60, "xp_c": 60, "ti": 900}
    lab = lab_with(search={"baseline": True, "start": sluggish, "max_runs": 1})
    assert lab.tune()["best"]["number"] == 0
    writes = len(lab.simulator.writes)
    assert command("apply", lab.path, "--yes")[0] == 0
    lab.assert_ended("finished")
    assert len(lab.simulator.writes) == writes


def test_a_point_off_the_range_is_never_written(lab_with):
    search = {"start": {"xp_h": 6, "xp_c": 6, "ti": 60}, "steps": {"ti": -900, "td": 90000}}
    lab = lab_with(search=search | {"max_runs": 3})
    runs = lab.tune()["runs"]
    lab.assert_ended("finished")
    assert lab.simulator.refused_writes == 0
    assert min(write.value for write in lab.simulator.writes if write.point == "ti") >= 1
    assert all(run["settings"]["td"] <= 999 for run in runs)


def test_a_slow_rig_in_a_swing_is_not_pulsed_before_its_own_heat_has_arrived(lab_with):
    plant = {"hot_dead_time": 300, "cold_dead_time": 300, "temperature": 24}
    plant |= {"hot_time_constant": 3000, "cold_time_constant": 3000}
    tables = {"plant": plant, "room": {"temperature": 24}, "controller": WILD | {"setpoint": 25}}
    test = {"sample_period": 30, "max_duration": 18_000}
    lab = lab_with(tables, search={"method": "guided", "quick": True}, test=test)
    lab.simulator.advance(100)
    lab.tune()
    lab.assert_ended("finished")
    assert lab.rows("SELECT min(started) FROM runs WHERE kind = 'pulses'")[0][0] > 300
