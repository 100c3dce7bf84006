"""A ramp, a relay, a compressor and a Peltier are each named, and a plain rig is not accused."""

import re

import numpy as np
import pytest

from hiltune.analysis.actuators import heat_cap, relay_ripple
from hiltune.analysis.criterion import score_leg
from hiltune.analysis.model import Channel, Trace
from plant_sim.rig import Rig
from tests.lab import plant_config

METHODS = ("wcm", "guided")
NOISE = {"sensor": {"noise": 0.02}}


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_that_no_register_shows_stops_the_campaign_with_the_cure(lab_with, method):
    lab = lab_with(NOISE | {"controller": {"ramp": 2}}, search={"method": method})
    campaign = lab.tune()
    lab.assert_ended("failed", "set-point ramp is on")
    assert float(re.search(r"at about (\S+) °C", campaign["reason"])[1]) == pytest.approx(
        2, rel=0.1
    )
    assert "Turn off its ramp" in campaign["reason"] and campaign["best"] is None


@pytest.mark.parametrize("method", METHODS)
def test_a_relay_is_named_with_its_period_and_the_run_is_scored_truly(lab_with, method):
    plant = {"plant": {"heater_cycle": 20, "hot_time_constant": 180}}
    test = {"sample_period": 3, "legs": "up", "max_duration": 900}
    pin = {"xp_h": 6, "xp_c": 9, "ti": 150, "td": 0}
    lab = lab_with(plant, test=test, search={"method": method, "max_runs": 1, "pin": pin})
    campaign = lab.tune()
    lab.assert_ended("finished")
    (warning,) = (text for text in campaign["warnings"] if "relay" in text)
    assert "period of 20 s" in warning and "shorter cycle" in warning

    run = campaign["runs"][0]
    rig = Rig(plant_config(plant | {"controller": run["settings"] | {"setpoint": 25}}))
    rig.record(6000, period=10)
    rig.set_setpoint(30)
    truth = rig.record(900, period=3)
    assert abs(truth.temperature[-20:] - 30).max() > 0.3 and not run["settled"]
    limits = {"band": 0.2, "max_duration": 900, "cycle": 20}
    true_fr = score_leg(truth.time, truth.temperature, target=30, step=5, **limits).fr
    assert run["fr"] == pytest.approx(true_fr, rel=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_a_compressor_is_named_and_gets_no_linear_model(lab_with, method):
    plant = {"plant": {"hot_time_constant": 400, "cold_time_constant": 400, "cold_gain": 0.3}}
    plant |= {"valve": {"cycle": 10}, "compressor": {"min_on_time": 90, "min_off_time": 120}}
    lab = lab_with(plant, test={"max_duration": 1200}, search={"method": method})
    campaign = lab.tune()
    assert campaign["status"] == "failed" and "acts like a compressor" in campaign["reason"]
    assert campaign["model"] is None and campaign["twin"] is None


def test_a_peltier_past_its_peak_is_named_with_a_cap(lab_with):
    plant = {"plant": {"hot_time_constant": 300, "cold_time_constant": 300}}
    plant |= {"valve": {"cycle": 0, "peltier_peak": 40}}
    lab = lab_with(plant, test={"sample_period": 3, "max_duration": 900}, search={"max_runs": 3})
    campaign = lab.tune()
    (warning,) = (text for text in campaign["warnings"] if "Peltier" in text)
    assert "cap cooling at 40 %" in warning


@pytest.mark.parametrize("method", METHODS)
def test_a_pulsed_valve_and_a_softened_set_point_are_none_of_these(lab_with, method):
    plant = NOISE | {"valve": {"cycle": 10}, "controller": {"setpoint_weight": 0.3}}
    campaign = lab_with(plant, search={"method": method}).tune()
    said = " ".join(campaign["warnings"])
    assert campaign["status"] == "finished"
    assert not any(word in said for word in ("ramp", "relay", "compressor", "Peltier"))


def test_a_climb_that_is_read_only_now_and_then_is_not_taken_for_a_relay():
    sensor = {"average": 16, "renewal": 4, "noise": 0.01, "quantisation": 0.1}
    rig = Rig(plant_config({"plant": {"hot_time_constant": 300}, "sensor": sensor}))
    rig.set_mode("manual")
    rig.set_output(40)
    leg = rig.record(150, period=1)
    trace = Trace(leg.time, leg.reading, 0 * leg.time + 30, leg.heat, leg.cool)
    assert relay_ripple(trace, Channel(0.6, 300, 20), 0.025) is None


def test_a_cap_is_seen_although_a_wound_up_integral_holds_it_past_the_set_point():
    time = np.arange(60.0)
    heat = np.where(time < 50, 46.0, 20.0)
    trace = Trace(time, 25 + time / 7, 0 * time + 30, heat, 0 * time)
    assert heat_cap([trace], [10]) == 46
    assert heat_cap([trace], [0.1]) is None  # so wide a band would not have moved it anyway
