"""Closed-loop tuning of a strong bath, with 3 °C between a 2 °C test and a limit.

The bath has 4 °C/%, τ 1500 s, and 48 s of delay and lags. Under its own band of 8 K it swings.
"""

import pytest

DELAY_ALONE, SHORT_LAGS, LONG_LAGS = (48, 0, 0), (30, 12, 6), (12, 24, 12)
CASES = {
    "delay alone": {"times": DELAY_ALONE},
    "long lags, noise, wcm": {"times": LONG_LAGS, "noise": 0.03, "method": "wcm"},
    "twice as strong": {"gain": 8, "method": "wcm"},
    "half as strong": {"gain": 2, "method": "wcm"},
    "a short ti": {"band": 20, "ti": 80, "method": "wcm"},
    "no integral": {"ti": 0, "method": "wcm"},
    "a lower limit": {"start": 6, "limits": (3, 40), "cold_gain": 4},
}
BATH = {"gain": 4, "cold_gain": 1, "times": SHORT_LAGS, "noise": 0, "band": 8, "ti": 300}
BATH |= {"start": 36, "limits": (5, 41), "method": "guided"}


@pytest.mark.parametrize("name", CASES)
def test_it_finishes_inside_the_limits(lab_with, name):
    bath = BATH | CASES[name]
    (delay, heater_lag, sensor_lag), (low, high) = bath["times"], bath["limits"]
    plant = {"hot_gain": bath["gain"], "cold_gain": bath["cold_gain"], "heater_lag": heater_lag}
    for side in ("hot", "cold"):
        plant |= {f"{side}_time_constant": 1500, f"{side}_dead_time": delay}
    xp = bath["band"] / 4  # % of a span of 400 °C
    tables = {
        "plant": plant,
        "sensor": {"lag": sensor_lag, "noise": bath["noise"]},
        "controller": {"setpoint": 22, "xp_h": xp, "xp_c": xp, "ti": bath["ti"], "td": 0},
    }
    lab = lab_with(
        tables,
        limits={"min_temperature": low, "max_temperature": high},
        test={"start": bath["start"], "step": 2, "sample_period": 10, "max_duration": 3000},
        identify={"mode": "closed-loop"},
        search={"method": bath["method"], "max_runs": 1, "baseline": True},
    )
    lab.tune()
    lab.assert_ended("finished")
    assert low < lab.simulator.rig.trough and lab.simulator.rig.peak < high
