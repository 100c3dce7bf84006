import math

import pytest

from plant_sim.device import LAYOUTS
from plant_sim.faults import Fault
from plant_sim.table import SimulatorError
from tests.plant_sim.tools import Refused, unplugged

SETTINGS = {"xp_h": 10, "xp_c": 5, "ti": 600, "td": 60, "overlap": -4}


def make(layout, **modbus):
    return unplugged(modbus={"layout": layout, **modbus}, controller=SETTINGS)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_runs_the_same_rig(layout):
    (client, device), (reference_client, reference) = make(layout), make("simulator")
    client.run_until(2000)
    reference_client.run_until(2000)
    assert device.rig.settings == pytest.approx(SETTINGS)
    assert device.rig.temperature == pytest.approx(reference.rig.temperature)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_front_panel_works_on_every_layout(layout):
    _, device = make(layout)
    device.inject(Fault(kind="front-panel", changes={"setpoint": 31, "xp_c": 20, "ti": 300}))
    device.inject(Fault(kind="front-panel", changes={"mode": "manual", "output": -12}))
    rig = device.rig
    assert (rig.setpoint, rig.law.xp_c, rig.law.ti) == pytest.approx((31, 20, 300))
    assert (rig.mode, rig.outputs) == ("manual", (0, 12))


@pytest.mark.parametrize(("layout", "shift"), [("watlow-pm-map1", 0), ("watlow-pm-map2", 480)])
class TestWatlow:
    def test_floats_are_fahrenheit_with_the_low_word_first(self, layout, shift):
        client, _ = make(layout)
        assert client.ask(bytes.fromhex("03 0168 0003")) == bytes.fromhex("03 06 3333 428f 003d")
        assert client.read(2160 + shift, 2) == [0, 0x429A]
        settings = [client.read_float(address + shift) for address in range(1890, 1900, 2)]
        assert settings == pytest.approx([72, 36, 600, 60, 2.16])

    def test_writes(self, layout, shift):
        client, device = make(layout)
        client.write_float(2160 + shift, 86)
        client.write_float(1898 + shift, -5.4)
        client.write(1880 + shift, 54)
        client.write_float(2162 + shift, -25)
        assert (device.rig.setpoint, device.rig.law.overlap) == pytest.approx((30, 10))
        assert [client.read_float(address + shift) for address in (1904, 1906)] == [0, 25]
        client.write(1880 + shift, 62)
        assert device.rig.outputs == (0, 0)

    def test_refusals(self, layout, shift):
        client, _ = make(layout)
        for code, write, address, value in [
            ("01", client.write, 2160, 0),
            ("01", client.write_many, 1880, [10]),
            ("02", client.write_many, 2160, [0]),
            ("02", client.write_many, 2161, [0, 0]),
            ("03", client.write, 1880, 11),
            ("03", client.write_float, 2160, math.nan),
        ]:
            with pytest.raises(Refused, match=code):
                write(address + shift, value)


def test_watlow_map_1_tells_its_unit():
    assert make("watlow-pm-map1")[0].read(2490) == [30]
    client, _ = make("watlow-pm-map1", temperature_unit="C")
    assert (client.read(2490), client.read_float(360), client.read_float(1890)) == ([15], 22, 40)


def test_watlow_does_not_wear_with_saving_off():
    client, device = make("watlow-pm-map1")
    client.write_float(2160, 80)
    client.write(2494, 59)
    client.write_float(2160, 81)
    assert device.registers.nonvolatile_writes == 1


def test_watlow_map_1_addresses_are_alarm_settings_in_map_2():
    client, device = make("watlow-pm-map2")
    assert client.read(1880)[0] not in (10, 54, 62)
    client.write_float(1890, 5)
    assert client.read_float(1890) == 5
    assert device.rig.settings == pytest.approx(SETTINGS)


@pytest.mark.parametrize(
    ("layout", "address", "code"),
    [("simulator", 6, 1), ("watlow-pm-map1", 362, 65), ("eurotherm-2400", 258, 1)],
)
def test_a_broken_sensor_is_flagged(layout, address, code):
    client, device = make(layout)
    assert client.read(address) != [code]
    device.inject(Fault(kind="broken-sensor"))
    assert client.read(address) == [code]


@pytest.mark.parametrize("places", [0, 1, 2])
def test_eurotherm_follows_the_display(places):
    client, _ = make("eurotherm-2400", decimal_places=places, time_unit="min")
    assert client.read(1, 2) + client.read(6) == [value * 10**places for value in (22, 25, 40)]
    assert client.read(8, 2) + client.read(525) + client.read(529) == [10, 1, places, 1]


def test_eurotherm_cool_band_follows_the_heat_band():
    client, device = make("eurotherm-2400")
    client.write(6, 800)
    assert (device.rig.law.xp_h, device.rig.law.xp_c) == (20, 10)


def test_eurotherm_acknowledges_and_drops_a_block_write_to_a_hole():
    client, device = make("eurotherm-2400")
    client.write_many(6, [800, 1, 300])
    assert [write.outcome for write in device.registers.writes] == ["stored", "ignored", "stored"]
    with pytest.raises(Refused, match="02"):
        client.write(7, 1)


def test_eurotherm_reads_at_most_32_registers():
    with pytest.raises(Refused, match="03"):
        make("eurotherm-2400")[0].read(1, 33)


def test_eurotherm_remote_set_point_acts_once_selected_and_does_not_wear():
    client, device = make("eurotherm-2400")
    client.write(26, 300)
    assert (client.read(5), device.registers.nonvolatile_writes) == ([250], 0)
    client.write(276, 1)
    assert (client.read(5), client.read(2), device.rig.setpoint) == ([300], [250], 30)


def test_omega_settings():
    client, _ = make("omega-cn7500")
    assert client.read(0x1000, 2) + client.read(0x1009, 3) == [220, 250, 400, 600, 60]
    assert client.read(0x100E, 2) == [50, 12]
    with pytest.raises(Refused, match="01"):
        client.write_many(0x1001, [300])


def test_omega_has_two_manual_outputs_that_act_in_manual_only():
    client, device = make("omega-cn7500")
    client.write(0x1013, 400)
    assert client.read(0x1012, 2) == [55, 0]
    client.write(0x1005, 2)
    client.write(0x1013, 400)
    assert device.rig.outputs == (5.5, 40)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"controller": {"ti": 5000}}, "cannot hold this controller.ti"),
        ({"controller": {"mode": "off"}}, "no mode 'off'"),
        ({"modbus": {"temperature_unit": "F"}}, "always in °C"),
        ({"modbus": {"layout": "eurotherm-2400"}, "controller": {"overlap": 5}}, "overlap"),
        ({"faults": [{"kind": "ignored-write", "point": "band"}]}, "no point 'band'"),
    ],
)
def test_what_a_layout_cannot_do_is_refused(config, message):
    with pytest.raises(SimulatorError, match=message):
        unplugged(**config)
