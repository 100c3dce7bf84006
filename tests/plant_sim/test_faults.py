"""Faults of the rig and of its registers, and when they strike."""

import math

import pytest

from plant_sim.faults import Fault
from tests.plant_sim.tools import QUICK_PLANT, Refused, unplugged


def manual(output, *faults):
    controller = {"mode": "manual", "output": output, "scan_period": 1}
    return unplugged(plant=QUICK_PLANT, valve={"cycle": 0}, controller=controller, faults=faults)


@pytest.mark.parametrize(
    ("fault", "output", "temperature"),
    [
        ({"kind": "dead-heater"}, 20, 22),
        ({"kind": "dead-heater"}, -20, 17),
        ({"kind": "weak-heater", "value": 0.3}, 20, 25),
        ({"kind": "heater-stuck-on"}, 0, 72),
        ({"kind": "outside-heat", "value": 10}, 20, 37),
        ({"kind": "dead-cooling"}, -20, 22),
        ({"kind": "weak-cooling"}, -20, 21.5),
        ({"kind": "swapped-wiring"}, 20, 17),
        ({"kind": "swapped-wiring"}, -20, 32),
    ],
)
def test_actuator_faults_move_the_bath_and_not_the_output_registers(fault, output, temperature):
    client, _ = manual(output, fault)
    client.run_until(4000)
    assert client.read(0) == [100 * temperature]
    assert client.read(4, 2) == [max(0, 10 * output), max(0, -10 * output)]


@pytest.mark.parametrize(
    ("kind", "reading"), [("probe-out", 2200), ("frozen-reading", 2832), ("broken-sensor", 32767)]
)
def test_sensor_faults_hide_the_bath_until_they_end(kind, reading):
    client, device = manual(20, {"kind": kind, "at": 330, "duration": 4000})
    client.run_until(4000)
    assert client.read(0) == [reading]
    assert device.rig.temperature == pytest.approx(32, abs=0.01)
    client.run_until(4400)
    assert client.read(0) == [3200]


def test_a_frozen_reading_fools_the_controller_and_a_broken_sensor_stops_it():
    client, device = unplugged(faults=[{"kind": "frozen-reading"}])
    client.run_until(20000)
    assert device.rig.outputs == (100, 0)
    device.inject(Fault(kind="broken-sensor"))
    assert device.rig.outputs == (0, 0)


@pytest.mark.parametrize("stride", [1, 70, 700])
def test_a_fault_strikes_on_time_whatever_the_stride(stride):
    client, device = manual(0, {"kind": "heater-stuck-on", "at": 103, "duration": 50})
    for time in range(0, 701, stride):
        client.run_until(time)
    pulse = 50 * (math.exp(-(700 - 183) / 300) - math.exp(-(700 - 133) / 300))
    assert device.rig.temperature == pytest.approx(22 + pulse)


def test_a_spike_meets_one_reading_of_the_temperature():
    client, _ = manual(0, {"kind": "spike", "at": 10})
    assert client.read(0) == [2200]
    client.run_until(25)
    client.read(10, 5)
    assert client.read(0) + client.read(0) == [2800, 2200]


def test_repeated_spikes_do_not_pile_up():
    client, device = manual(0, {"kind": "spike", "every": 10, "value": -1})
    client.run_until(1005)
    assert len(device.schedule.episodes) == 1
    assert client.read(0) + client.read(0) == [2100, 2200]
    client.run_until(1010)
    assert client.read(0) == [2100]


def test_a_fault_can_wait_for_a_number_of_requests():
    client, _ = manual(0, {"kind": "spike", "after_requests": 2, "count": 2})
    assert [client.read(0)[0] for _ in range(5)] == [2200, 2200, 2800, 2800, 2200]


def test_the_front_panel_keeps_to_the_range_and_grid_and_is_not_a_write():
    changes = {"xp_h": 14.7, "ti": 5000}
    client, device = manual(0, {"kind": "front-panel", "at": 50, "changes": changes})
    client.run_until(49)
    assert client.read(10, 3) == [120, 80, 900]
    client.run_until(50)
    assert client.read(10, 3) == [150, 80, 1999]
    assert not device.registers.writes


def test_an_ignored_write():
    client, _ = manual(0, {"kind": "ignored-write", "point": "ti", "count": 1})
    client.write(1, 3000)
    client.write_many(11, [50, 100])
    assert client.read(1) + client.read(11, 2) == [3000, 50, 900]
    client.write(12, 100)
    assert client.read(12) == [100]


def test_a_clamped_write():
    client, device = manual(0, {"kind": "clamped-write", "point": "setpoint", "value": 2800})
    client.write(1, 3000)
    assert (client.read(1), device.registers.writes[-1].outcome) == ([2800], "clamped")
    client.write(1, 2700)
    assert client.read(1) == [2700]


def test_only_function_6_spares_the_clock():
    client, _ = manual(0, {"kind": "only-function-6"})
    with pytest.raises(Refused, match="01"):
        client.write_many(1, [3000])
    client.write(1, 2900)
    client.run_until(5)
    assert (client.read(1), client.clock()) == ([2900], 5)


def test_only_function_16():
    client, _ = manual(0, {"kind": "only-function-16"})
    client.write_many(1, [3000])
    with pytest.raises(Refused, match="01"):
        client.write(1, 2900)
    assert client.read(1) == [3000]


def test_addresses_off_by_one():
    assert manual(0, {"kind": "off-by-one"})[0].read(0) == [2500]
    assert manual(0, {"kind": "off-by-one", "value": -1})[0].read(1) == [2200]


def test_swapped_words():
    client, device = unplugged(
        modbus={"layout": "watlow-pm-map1"}, faults=[{"kind": "swapped-words"}]
    )
    assert client.read(2160, 2) == [0x429A, 0]
    client.write_many(2160, [0x42AC, 0])
    assert device.rig.setpoint == pytest.approx(30)
