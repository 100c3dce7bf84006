import hiltune
from tests.campaign.rigs import served

CONFIG = {
    "plant": {
        "hot_dead_time": 3.193,
        "cold_dead_time": 2.023,
        "hot_gain": 1.511,
        "hot_time_constant": 25.08,
        "cold_gain": 1.6,
        "cold_time_constant": 20.21,
        "heater_lag": 0.9578,
        "second_mass_lag": 9.578,
        "temperature": 28.29,
    },
    "room": {"temperature": 21.29, "drift": -1.097, "drift_limit": 2.0, "swing": 0.5},
    "valve": {"cycle": 0.0},
    "sensor": {"lag": 0.6385},
    "controller": {"scan_period": 0.2, "mode": "manual"},
}


def test_a_quick_rig_that_is_cooling_by_itself_is_not_taken_to_be_wired_backwards(tmp_path):
    with served(tmp_path, CONFIG) as (_, rig):
        quick = rig.changed(
            test={"sample_period": 1.1, "max_duration": 192}, search={"method": "guided"}
        )
        campaign = hiltune.tune(quick.with_tables({"valve_cycle": None}))
    assert campaign["status"] == "finished", campaign["reason"]
