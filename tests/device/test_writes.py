"""Writes go only on change, are read back and counted, and are never wrapped or clipped."""

import math
from dataclasses import replace

import pytest

from hiltune.device.errors import LinkError, NotHeld, Refused
from hiltune.errors import BadInput
from tests.device.maps import REGISTERS, SETTINGS
from tests.device.profiles import COMMANDED_MODE, HEAT_ONLY_PI, parse, simulator


def untouched(reply):
    return reply


def lost(reply):
    return None


def put(controller, raw):
    for point, value in raw.items():
        controller.write(point, value)


@pytest.mark.parametrize("name", REGISTERS)
def test_what_the_controller_already_holds_is_not_written(rig, name):
    device, controller = rig(name)
    reading = controller.read()
    put(controller, reading.raw)
    put(controller, controller.encode_settings(reading.settings))
    put(controller, controller.encode_setpoint(reading.setpoint))
    assert (device.writes, controller.nonvolatile_writes) == ([], 0)


def test_an_awkward_float_is_put_back_bit_for_bit(rig):
    device, controller = rig("watlow-pm-map1", {1890: 0x1235, 1891: 0x4291})
    before, original = dict(device.registers), controller.read().raw
    controller.write("xp_h", 10)
    put(controller, original)
    assert device.registers == before


def test_only_writes_that_wear_are_counted(rig):
    _, controller = rig("simulator")
    put(controller, {"setpoint": 2600, "ti": 500, "td": 50})
    assert controller.nonvolatile_writes == 2


def test_an_ignored_write_is_caught_and_not_repeated(rig):
    device, controller = rig("simulator")
    device.on_write = lambda address, words: None
    with pytest.raises(Refused, match=r"ignored a write.*set to 500 s, but reads back as 600 s"):
        controller.write("ti", 500)
    assert len(device.writes) == 1


def test_a_clamped_write_is_caught_and_says_what_is_there(rig):
    device, controller = rig("simulator")
    device.on_write = lambda address, words: device.store(address, [min(words[0], 4000)])
    with pytest.raises(NotHeld, match="set to 50 °C, but reads back as 40 °C") as caught:
        controller.write("setpoint", 5000)
    assert caught.value.found == 4000


def test_a_value_that_takes_a_moment_to_show_is_not_refused(rig):
    device, controller = rig("simulator")
    device.on_write = lambda address, words: None
    device.script = [untouched, untouched, lambda reply: device.store(12, [500]) or reply]
    controller.write("ti", 500)
    assert len(device.writes) == 1


def test_a_float_that_comes_back_one_bit_off_is_still_ours(rig):
    device, controller = rig("watlow-pm-map1")
    device.on_write = lambda address, words: device.store(address, [words[0] + 1, words[1]])
    raw = controller.encode_setpoint(26.3)
    put(controller, raw)
    assert controller.read().raw["setpoint"] == raw["setpoint"]


def test_a_write_that_was_done_but_not_answered_is_not_repeated(rig):
    device, controller = rig("simulator")
    device.script = [untouched, lost]
    controller.write("ti", 500)
    assert (device.writes, controller.nonvolatile_writes) == ([(12, [500])], 1)


def test_a_write_that_never_arrived_is_repeated_after_reading(rig):
    device, controller = rig("simulator")
    device.on_write = lambda address, words: setattr(device, "on_write", device.store)
    device.script = [untouched, lost]
    controller.write("ti", 500)
    functions = "".join(pdu[1] for pdu in device.pdus(device.requests))
    assert functions.startswith("363") and functions.endswith("363")
    assert (device.registers[12], len(device.writes)) == (500, 2)


def test_writes_that_never_get_through_are_a_fault_of_the_link(rig):
    device, controller = rig("simulator")
    device.on_write = lambda address, words: 0x0B
    with pytest.raises(LinkError, match="gateway got no reply"):
        controller.write("ti", 500)


@pytest.mark.parametrize("function", [6, 16])
def test_the_profile_says_which_function_writes(rig, function):
    profile = parse(simulator(top=f"write_function = {function}"))
    device, controller = rig("simulator", profile=profile, functions=(3, function))
    controller.write("ti", 500)
    assert device.registers[12] == 500


def test_the_wrong_function_is_explained(rig):
    _, controller = rig("simulator", functions=(3, 16))
    with pytest.raises(Refused, match="write_function"):
        controller.write("ti", 500)
    assert controller.nonvolatile_writes == 0


@pytest.fixture
def commanded(rig):
    """The mode is changed at register 100, and shown in bit 4 of a status word."""
    device, controller = rig("simulator", {6: 0x0102, 100: 0}, profile=parse(COMMANDED_MODE))
    device.on_write = lambda address, words: device.store(6, [0x0102 | (words[0] & 1) << 4])
    return device, controller


def test_a_mode_is_written_here_and_confirmed_there(commanded):
    device, controller = commanded
    for mode in ("manual", "manual", "auto"):
        put(controller, controller.encode_mode(mode))
        assert controller.read().mode == mode
    assert device.writes == [(100, [0x0901]), (100, [0x0900])]
    assert not any(pdu.startswith("03 00 64") for pdu in device.pdus(device.requests))


def test_only_listed_commands_are_ever_sent(commanded):
    device, controller = commanded
    with pytest.raises(Refused, match="no command"):
        controller.write("mode", 0x0B00)
    assert device.writes == []


def test_a_command_that_changes_nothing_is_caught(commanded):
    device, controller = commanded
    device.on_write = device.store
    with pytest.raises(NotHeld, match="set to manual, but reads back as auto"):
        put(controller, controller.encode_mode("manual"))


@pytest.mark.parametrize("name", REGISTERS)
@pytest.mark.parametrize(
    "change",
    [{"ti": -5}, {"ti": 70000}, {"ti": 0.2}, {"xp_h": 1e-4}, {"xp_c": 1e7}, {"td": math.nan}],
    ids=str,
)
def test_a_setting_that_does_not_fit_is_refused(rig, name, change):
    _, controller = rig(name)
    with pytest.raises(BadInput):
        controller.encode_settings(replace(SETTINGS[name], **change))


@pytest.mark.parametrize("name", REGISTERS)
@pytest.mark.parametrize("value", [1e7, -1e7, math.nan, math.inf])
def test_a_set_point_or_output_that_does_not_fit_is_refused(rig, name, value):
    _, controller = rig(name)
    for encode in (controller.encode_setpoint, controller.encode_output):
        with pytest.raises(BadInput, match="Choose one within"):
            encode(value)


@pytest.mark.parametrize(
    ("point", "raw"), [("setpoint", 40000), ("ti", 0.5), ("ti", math.nan), ("temperature", 1)]
)
def test_a_raw_value_that_does_not_fit_is_never_sent(rig, point, raw):
    device, controller = rig("simulator")
    with pytest.raises(BadInput):
        controller.write(point, raw)
    assert device.writes == []


def test_of_two_outputs_one_goes_off_before_the_other_comes_on(rig):
    _, controller = rig("omega-cn7500")
    assert [*controller.encode_output(30).items()] == [("manual_cool", 0), ("manual_heat", 300)]
    assert [*controller.encode_output(0).items()] == [("manual_heat", 0), ("manual_cool", 0)]


def test_a_heater_alone_cannot_cool(rig):
    _, controller = rig("simulator", profile=parse(HEAT_ONLY_PI))
    assert not controller.has_cooling
    with pytest.raises(BadInput, match="0 to 100"):
        controller.encode_output(-10)


def test_values_to_set_by_hand_are_in_the_panels_units(rig):
    _, watlow = rig("watlow-pm-map1")
    raw = watlow.read().raw
    assert watlow.describe({name: raw[name] for name in ("mode", "setpoint", "overlap")}) == [
        "mode: auto",
        "set point: 86 °F (30.00 °C)",
        "dead band: -5.4 °F (-3.00 °C)",
    ]
    _, eurotherm = rig("eurotherm-2400")
    assert eurotherm.describe({"xp_h": 400, "xp_c": 200}) == [
        "heat band: 40 °C",
        "relative cool gain: 2",
    ]
