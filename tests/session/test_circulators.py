"""Whole campaigns on controllers that have a text protocol, a serial line or no manual mode."""

import json
import signal
import threading

import pytest

import hiltune
from plant_sim.config import SimConfig
from plant_sim.server import Simulator
from tests.device.wired import NEW_PROFILES
from tests.session.test_modbus import own_profile

STANDBY = ("off", None)
ON_SERIAL = ("julabo", "omron-e5cc")
every_profile = pytest.mark.parametrize("layout", NEW_PROFILES)


def lab_on(lab_with, layout, *, serial=None, modbus=None, **tables):
    connection = {"profile": layout, "temperature_unit": "C"} | tables.pop("connection", {})
    search = {"method": "guided", "max_runs": 1} | tables.pop("search", {})
    return lab_with(
        {"modbus": {"layout": layout} | (modbus or {})},
        serial=layout in ON_SERIAL if serial is None else serial,
        connection=connection,
        search=search,
        test={"sample_period": 3},
        **tables,
    )


def first_run(layout):
    return "moves" if layout == "huber-pb" else "pulses"  # its output cannot be read


def assert_found_the_rig(campaign):
    hot = campaign["model"]["hot"]
    assert hot["dead_time"] == pytest.approx(10, rel=0.2)
    assert campaign["best"]["fr"] == pytest.approx(campaign["best"]["predicted_fr"], rel=0.35)


@every_profile
def test_a_guided_campaign_then_apply_and_restore(lab_with, layout):
    lab = lab_on(lab_with, layout)
    campaign = lab.tune()
    lab.assert_ended("finished")
    assert_found_the_rig(campaign)
    assert {write.outcome for write in lab.simulator.writes} == {"stored"}
    best = campaign["best"]["settings"]
    if layout != "omron-e5cc":
        assert (best["xp_c"], best["overlap"]) == (best["xp_h"], 0)
    hiltune.apply(lab.rig)
    assert lab.simulator.rig.settings == pytest.approx(best, rel=1e-3, abs=1e-3)
    hiltune.restore(lab.rig)
    assert lab.state == lab.original


@every_profile
def test_a_kill_and_restore(lab_with, command, layout):
    lab = lab_on(lab_with, layout)
    lab.signal_at(first_run(layout), signal.SIGKILL, after=8)
    assert lab.start("tune").wait() == -signal.SIGKILL
    assert lab.state != lab.original
    assert command("restore", lab.path)[0] == 0
    lab.assert_ended("interrupted")


@pytest.mark.parametrize(
    ("layout", "modbus"),
    [("lauda", {}), ("huber-pb", {}), ("julabo", {"panel_watchdog": 30})],
)
def test_after_a_kill_the_watchdog_stops_the_bath(lab_with, command, layout, modbus):
    lab = lab_on(lab_with, layout, modbus=modbus)
    lab.signal_at(first_run(layout), signal.SIGKILL, after=8)
    lab.start("tune").wait()
    assert lab.simulator.rig.outputs != (0, 0)
    lab.simulator.advance(160)
    assert lab.simulator.rig.outputs == (0, 0)
    status, out, _ = command("restore", lab.path, "--json")
    assert status == 0 and json.loads(out)["left"]
    lab.assert_ended("interrupted", drive=STANDBY)
    refused = hiltune.resume(lab.rig)
    assert "alarm" in refused["reason"] and "Nothing was written" in refused["reason"]
    assert "watchdog" in refused["reason"] and "sensor is broken" not in refused["reason"]


def test_a_watchdogs_safe_set_point_is_inside_the_limits_and_is_undone(lab_with):
    modbus = {"watchdog_action": "setpoint", "watchdog_setpoint": 90}
    lab = lab_on(lab_with, "lauda", modbus=modbus)
    lab.signal_at("pulses", signal.SIGKILL, after=8)
    lab.start("tune").wait()
    lab.simulator.advance(70)
    assert lab.simulator.rig.setpoint == 20
    hiltune.restore(lab.rig)
    lab.assert_ended("interrupted")


def test_the_watchdog_is_fed_between_samples_that_are_far_apart(lab_with):
    slow = {"hot_dead_time": 400, "cold_dead_time": 400, "hot_time_constant": 4000}
    lab = lab_with(
        {"plant": slow | {"cold_time_constant": 4000}, "modbus": {"layout": "lauda"}},
        connection={"profile": "lauda"},
        test={"sample_period": 200, "max_duration": 20000},
        search={"method": "guided", "quick": True},
    )
    lab.tune()
    lab.assert_ended("finished")


@pytest.mark.parametrize("layout", ["julabo", "huber-pb"])
@pytest.mark.parametrize(("fault", "words"), [("probe-out", "probe"), ("alarm", "alarm")])
def test_a_trip_ends_in_standby(lab_with, layout, fault, words):
    lab = lab_on(lab_with, layout, serial=False)
    lab.fault_at(1, fault, after=5)
    assert lab.tune()["tripped"]
    lab.assert_ended("failed", words, drive=STANDBY)
    assert lab.simulator.rig.peak < 50


def test_a_trip_ends_at_a_safe_set_point(lab_with):
    lab = lab_on(lab_with, "julabo", serial=False, safe_state={"setpoint": 10})
    lab.fault_at("pulses", "outside-heat", value=300, after=30)
    lab.tune()
    lab.assert_ended("failed", "a set point of 10 °C", setpoint=10)


def test_a_port_that_is_unplugged_for_a_moment(lab_with):
    lab = lab_on(lab_with, "lauda", serial=True, connection={"timeout": 0.3})

    def pull_the_plug():
        threading.Timer(0, lab.simulator.unplug).start()
        threading.Timer(0.4, lab.simulator.plug).start()

    lab.at(1, pull_the_plug, after=5)
    assert_found_the_rig(lab.tune())
    lab.assert_ended("finished")


@pytest.mark.parametrize("method", ["guided", "wcm"])
def test_closed_loop_never_leaves_auto(lab_with, method):
    lab = lab_with(identify={"mode": "closed-loop"}, search={"method": method, "max_runs": 1})
    campaign = lab.tune()
    lab.assert_ended("finished")
    hot = campaign["model"]["hot"]
    assert hot["gain"] / hot["time_constant"] == pytest.approx(0.6 / 80, rel=0.15)
    assert not {"mode", "output"} & {write.point for write in lab.simulator.writes}


def test_a_loop_whose_output_is_not_read(lab_with):
    lab = lab_with(search={"method": "guided", "max_runs": 1}, test={"sample_period": 3})
    lacking = ("manual_output", "heat ", "cool ")
    own_profile(
        lab,
        "simulator",
        lambda text: "\n".join(line for line in text.splitlines() if not line.startswith(lacking)),
    )
    campaign = lab.tune()
    lab.assert_ended("finished")
    assert_found_the_rig(campaign)
    assert any("does not report its output" in each for each in campaign["warnings"])


@pytest.mark.parametrize("asked", [b"{M00", b"SIM1"], ids=["in a reading", "between readings"])
def test_what_matters_is_back_within_the_five_seconds_that_windows_allows(lab_with, asked):
    """That is sixteen requests, as a Huber may take 0.3 s over each."""
    lab = lab_on(lab_with, "huber-pb", search={"method": "wcm"})
    stop, states = threading.Event(), []

    def count(request):
        if stop.is_set():
            states.append(lab.state | {"watchdog": 0})
        elif request.startswith(asked):
            stop.set()

    lab.at(1, lambda: lab.simulator.watch(count), after=12)
    lab.tune(stop=stop)
    lab.assert_ended("stopped")
    assert states[0] != lab.original and states.index(lab.original) <= 16


@pytest.mark.parametrize("layout", ["lauda", "julabo"])
def test_the_stock_bath_is_tuned_with_no_word_of_a_fault(tmp_path, layout, compiled_simulator):
    """It is slow, a Lauda's ti ends at 180 s, and a Julabo shows its output in whole %."""
    with Simulator(SimConfig(modbus={"layout": layout})) as simulator:
        path = tmp_path / "bath.toml"
        path.write_text(
            f'[connection]\nhost = "127.0.0.1"\nport = {simulator.port}\nprofile = "{layout}"\n'
            'clock = "stepped"\ntemperature_unit = "C"\n'
            "[limits]\nmin_temperature = 0\nmax_temperature = 60\n"
            f"[search]\nquick = {str(layout == 'lauda').lower()}\n"
        )
        campaign = hiltune.tune(hiltune.load_rig(path))
    assert campaign["status"] == "finished", campaign["reason"]
    assert not campaign["verdict"]["unconfirmed"] and campaign["verdict"]["ms"] < 3.5
    assert "look it over" not in " ".join(campaign["warnings"])
