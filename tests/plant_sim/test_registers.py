import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant_sim import registers
from plant_sim.device import LAYOUTS
from tests.plant_sim.tools import Refused, unplugged


def test_the_whole_map():
    client, _ = unplugged(room={"temperature": -0.1}, controller={"td": 2.5, "overlap": -1})
    assert client.read(0, 7) == [-10, 2500, 0, 0, 518, 0, 0]
    assert client.read(10, 5) == [120, 80, 900, 25, -10]


def test_writes_reach_the_law():
    client, device = unplugged()
    client.write_many(10, [150, 64, 567, 55, -100])
    client.write(1, -250)
    assert device.rig.settings == {"xp_h": 15, "xp_c": 6.4, "ti": 567, "td": 5.5, "overlap": -10}
    assert device.rig.setpoint == -2.5


@pytest.mark.parametrize(
    ("address", "value"),
    [(2, 2), (3, 1001), (3, -1001), (10, -1), (10, 101), (11, 1010), (12, 2000), (13, 105),
     (13, 10000), (14, -101), (14, 201)],
)  # fmt: skip
def test_a_value_off_the_range_or_grid_gets_03(address, value):
    client, device = unplugged()
    before = client.read(address)
    with pytest.raises(Refused, match="03"):
        client.write(address, value)
    assert client.read(address) == before
    assert (device.registers.writes[-1].value, device.registers.refused_writes) == (value, 1)


@pytest.mark.parametrize("address", [0, 4, 5, 6, 7, 15, 60000, 60002])
def test_a_write_to_a_gap_or_a_read_only_register_gets_02(address):
    with pytest.raises(Refused, match="02"):
        unplugged()[0].write(address, 0)


@pytest.mark.parametrize(("address", "count"), [(0, 8), (9, 2), (14, 2), (60001, 4), (65535, 2)])
def test_a_read_across_a_gap_gets_02(address, count):
    with pytest.raises(Refused, match="02"):
        unplugged()[0].read(address, count)


@pytest.mark.parametrize(
    ("values", "code"), [([50, 50, 100, 0, 999], "03"), ([50, 50, 100, 0, 0, 0], "02")]
)
def test_a_block_write_is_all_or_nothing(values, code):
    client, _ = unplugged()
    with pytest.raises(Refused, match=code):
        client.write_many(10, values)
    assert client.read(10, 5) == [120, 80, 900, 0, 0]


def test_a_heater_goes_off_only_if_the_mode_is_written_first():
    client, _ = unplugged()
    client.write(3, 0)
    client.write(2, 1)
    assert client.read(3, 2) == [62, 62]
    client.write(2, 0)
    client.write_many(2, [1, 0])
    assert client.read(3, 2) == [0, 0]


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        ("04 0000 0001", "84 01"),
        ("03 0000 0000", "83 03"),
        ("03 0000 007e", "83 03"),
        ("03 00", "83 03"),
        ("10 0001 0001", "90 03"),
        ("10 0001 0002 02 0000", "90 03"),
    ],
)
def test_malformed_requests(sent, reply):
    assert unplugged()[0].ask(bytes.fromhex(sent)) == bytes.fromhex(reply)


@given(st.sampled_from(list(LAYOUTS)), st.data())
def test_no_write_breaks_a_layout(layout, data):
    client, device = unplugged(modbus={"layout": layout})
    for _ in range(6):
        address = data.draw(st.sampled_from(list(device.layout.at)))
        words = data.draw(st.lists(st.integers(-32768, 32767), min_size=1, max_size=2))
        try:
            client.write(address, *words) if len(words) == 1 else client.write_many(address, words)
        except Refused as refusal:
            assert str(refusal) in ("01", "02", "03")
        client.run_until(client.clock() + 5)
        assert all(0 <= output <= 100 for output in device.rig.outputs)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_has_the_stepped_clock(layout):
    client, device = unplugged(modbus={"layout": layout})
    client.run_until(6553.7)
    temperature = device.rig.temperature
    client.run_until(6553.7)
    client.run_until(100)
    assert client.read(60000, 4) == [1, 1, 0x5349, 0x4D31]
    assert device.rig.temperature == temperature > 24
    assert not device.registers.writes


def test_the_write_log_is_bounded_but_the_wear_count_is_not(monkeypatch):
    monkeypatch.setattr(registers, "WRITES_KEPT", 3)
    client, device = unplugged()
    for value in range(10):
        client.write(1, value)
        client.write(12, value)
    assert [(w.point, w.value) for w in device.registers.writes] == [
        ("ti", 8),
        ("setpoint", 9),
        ("ti", 9),
    ]
    assert device.registers.nonvolatile_writes == 10
