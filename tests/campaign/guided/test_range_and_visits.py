"""What a campaign says beforehand, and one campaign at several temperatures."""

import json

import pytest

from hiltune import tune
from hiltune.session.session import _Expected
from hiltune.settings import Settings
from hiltune.twin.model import Estimate
from tests.campaign.guided.rigs import block


def test_a_dry_run_states_the_range_and_writes_nothing(tmp_path, command):
    with block(tmp_path) as (simulator, rig):
        guided = json.loads(command("tune", rig.path, "--dry-run", "--json")[1])
        simplex = json.loads(command("tune", rig.path, "--dry-run", "--json", "--method", "wcm")[1])
        assert not simulator.writes
    assert guided == {"range": [19, 35], "seconds": None}  # it is found at 22 °C
    assert simplex["range"] == [0, 60]


@pytest.mark.parametrize("now", [0, 900, 1000, 5000])
def test_the_time_left_never_runs_out(now):
    left, (least, most) = _Expected(end=1000, estimated=1000).left(now)
    assert 0 < least < left < most and most > 1000 - now


def test_the_time_left_allows_for_a_capped_heater_and_a_large_step(tmp_path):
    told = []
    changes = {"limits": {"max_output": 30}, "test": {"step": 10, "max_duration": 20_000}}
    with block(tmp_path, {"hot_time_constant": 3000}) as (_, rig):
        campaign = tune(rig.changed(search={"max_runs": 1}, **changes), progress=told.append)
    ranges = [(each.sample.time, each.seconds_range) for each in told if each.seconds_range]
    assert campaign["status"] == "finished" and len(ranges) > 5
    assert all(now + most > campaign["rig_seconds"] for now, (_, most) in ranges)


def test_one_campaign_visits_each_temperature_and_suits_all(tmp_path, command):
    with block(tmp_path) as (simulator, rig):
        changes = {"test": {"temperatures": [25, 45]}, "search": {"quick": True}}
        campaign = tune(rig.changed(**changes))
        reached = simulator.rig.trough, simulator.rig.peak
        again = json.loads(command("tune", rig.path, "--dry-run", "--json", "--quick")[1])
    assert campaign["status"] == "finished" and campaign["test"]["start"] == 25
    assert campaign["range"] == [19, 55] and 19 < reached[0] < 45 < reached[1] < 55
    assert sorted(each["start"] for each in campaign["compromises"]) == [25, 45]
    hot = Estimate.from_dict(campaign["visits"][0]["twin"]).best
    margins = hot.margins(Settings(**campaign["proposed"]["settings"]), 400, [45, 50])
    assert max(zone.ms for zone in margins.values()) <= campaign["proposed"]["ms"] <= 2
    assert 0 < again["seconds"][0] < again["seconds"][1]


def test_a_temperature_outside_the_limits_is_refused(tmp_path, command):
    with block(tmp_path) as (simulator, rig):
        text = rig.path.read_text().replace("[test]", "[test]\ntemperatures = [25, 58]")
        rig.path.write_text(text)
        status, _, said = command("tune", rig.path)
        assert not simulator.writes
    assert status == 2 and "test.temperatures" in said
