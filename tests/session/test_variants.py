"""Whole campaigns, and the way back from one, on controllers that differ from the usual ones."""

import signal

import pytest

import hiltune
from hiltune.errors import BadInput
from hiltune.session.lifetime import run_campaign
from tests.session.test_circulators import STANDBY, assert_found_the_rig, lab_on


@pytest.mark.parametrize(
    ("layout", "modbus"),
    [
        ("julabo", {"setpoint_decimals": 1, "capitals_only": True}),
        ("julabo", {"model": "FP50-MH"}),
        ("julabo", {"warning_status": "-41 WARNING"}),
        ("huber-pb", {"watchdog_counts_down": True}),
    ],
)
def test_a_campaign_finishes(lab_with, layout, modbus):
    lab = lab_on(lab_with, layout, serial=False, modbus=modbus)
    campaign = lab.tune()
    lab.assert_ended("finished")
    assert_found_the_rig(campaign)
    unread = any("does not report its output" in each for each in campaign["warnings"])
    assert unread == (layout == "huber-pb" or "model" in modbus)


def test_nothing_is_written_under_a_control_source_that_is_not_listed(lab_with):
    lab = lab_on(lab_with, "lauda", modbus={"control_source": 9})
    with pytest.raises(BadInput, match="`code 9`"):
        hiltune.tune(lab.rig)
    assert not lab.simulator.writes


@pytest.mark.parametrize("status", ["-03 EXCESS TEMPERATURE WARNING", "-11 PUMP ALARM"])
def test_an_alarm_that_passed_for_harmless_trips(lab_with, status):
    lab = lab_on(lab_with, "julabo", serial=False, modbus={"alarm_status": status})
    lab.fault_at("pulses", "alarm", after=8)
    assert lab.tune()["tripped"]
    lab.assert_ended("failed", "alarm", drive=STANDBY)


@pytest.mark.parametrize(
    ("layout", "unlisted"), [("lauda", {"external_control": 9}), ("julabo", {"self_tuning": 9})]
)
def test_restore_is_not_hindered_by_a_value_that_is_not_listed(lab_with, layout, unlisted):
    lab = lab_on(lab_with, layout, serial=False)
    found = lab.simulator.rig.setpoint
    lab.signal_at("pulses", signal.SIGKILL, after=8)
    lab.start("tune").wait()
    assert lab.simulator.rig.setpoint != found
    lab.simulator.units[0]._device.layout.memory.update(unlisted)
    assert hiltune.restore(lab.rig).changed
    assert lab.simulator.rig.setpoint == found


def test_an_inverted_omron_is_warned_of_and_trips(lab_with):
    lab = lab_on(lab_with, "omron-e5cc", serial=False, modbus={"inverted": True})
    campaign = lab.tune()
    assert campaign["tripped"] and "wrong way" in campaign["reason"]
    assert any("inverted" in each for each in campaign["warnings"])


def test_an_alarm_seen_just_before_a_write_is_not_taken_for_a_persons_standby(lab_with):
    lab = lab_on(lab_with, "julabo", serial=False)

    def work(session):
        session.sampler.engage()
        lab.inject("broken-sensor")
        lab.simulator.advance(5)
        session.sampler.auto(27)
        return "Nothing was noticed."

    campaign = run_campaign(lab.rig, lambda *_: ({"kind": "tune", "method": "wcm"}, work))
    assert campaign.tripped
    lab.assert_ended("failed", "alarm", drive=STANDBY)
