"""Framing, and faults of the link, over a real socket."""

import time

import pytest

from plant_sim.config import SimConfig
from plant_sim.faults import Fault
from plant_sim.server import Simulator
from plant_sim.table import SimulatorError
from tests.plant_sim.tools import Refused, Socket, connected

READ = "0007 0000 0006 01 03 0000 0002"
REPLY = "0007 0000 0007 01 03 04 0898 09c4"
WRITE = "0008 0000 0006 01 06 0001 0bb8"


def test_requests_may_come_in_pieces_or_together():
    with connected() as (client, _):
        client.send(READ + READ[:14])
        client.expect(REPLY)
        client.send(READ[14:])
        client.expect(REPLY)


def test_rtu_framing_ignores_other_units():
    with connected(modbus={"framing": "rtu"}) as (client, _):
        client.send("02 03 0000 0001 8439" + "01 03 0000 0001 840a")
        client.expect("01 03 02 0898 be2e")


def test_with_rtu_framing_a_wrong_transaction_is_a_wrong_checksum():
    faults = [{"kind": "wrong-transaction"}]
    with connected(modbus={"framing": "rtu"}, faults=faults) as (client, _):
        client.send("01 03 0000 0001 840a")
        client.expect("01 03 02 1234 b5cc")  # the right checksum is b533


def test_another_unit_over_tcp_gets_0b():
    with connected(modbus={"unit": 5}) as (client, _), pytest.raises(Refused, match="0B"):
        client.read(0)


@pytest.mark.parametrize(
    ("kind", "reply"),
    [
        ("short-reply", "0007 0000 0005 01 03 02 0898"),
        ("truncated-reply", "0007 0000 0007 01 03 04 0898"),
        ("wrong-id", "0007 0000 0007 02 03 04 1234 1234"),
        ("wrong-transaction", "0008 0000 0007 01 03 04 1234 1234"),
        ("wrong-function", "0007 0000 0007 01 04 04 1234 1234"),
        ("gateway-no-path", "0007 0000 0003 01 83 0a"),
        ("gateway-no-response", "0007 0000 0003 01 83 0b"),
        ("silence", ""),
        ("lost-reply", ""),
    ],
)
def test_one_bad_reply_and_then_a_good_one(kind, reply):
    with connected(faults=[{"kind": kind, "count": 1}]) as (client, _):
        client.send(READ + WRITE)
        client.expect(reply + WRITE)


@pytest.mark.parametrize(("kind", "setpoint"), [("silence", 2500), ("lost-reply", 3000)])
def test_an_unanswered_write_may_or_may_not_have_been_obeyed(kind, setpoint):
    with connected(faults=[{"kind": kind, "count": 1}]) as (client, _):
        client.send(WRITE)
        assert client.read(1) == [setpoint]


def test_a_late_reply_comes_as_if_to_the_next_request():
    with connected(faults=[{"kind": "late-reply", "count": 1, "value": 0.3}]) as (client, _):
        start = time.monotonic()
        client.send(READ + WRITE)
        client.expect(REPLY + WRITE)
        assert time.monotonic() - start > 0.25


def test_a_reset():
    with connected() as (client, simulator):
        simulator.inject(Fault(kind="reset", count=1))
        with pytest.raises(ConnectionResetError):
            client.read(0)
        with Socket(simulator.port) as again:
            assert again.read(0) == [2200]


def test_an_idle_connection_is_closed_in_stepped_time():
    with connected(faults=[{"kind": "idle-close", "value": 30}]) as (client, _):
        client.run_until(29)
        client.run_until(58)
        client.run_until(88)
        assert client.receive(1) == b""


def test_an_idle_connection_is_closed_in_running_time():
    with connected(speed=1000, faults=[{"kind": "idle-close"}]) as (client, _):
        assert client.receive(1) == b""


def test_one_connection_only():
    with connected(faults=[{"kind": "one-connection"}]) as (first, simulator):
        first.read(0)
        with Socket(simulator.port) as second, pytest.raises(ConnectionError):
            second.read(0)
        assert first.read(0) == [2200]
        first.socket.close()
        for _ in range(50):
            with Socket(simulator.port) as successor:
                assert successor.read(0) == [2200]


def wait_for_the_link(port):
    """Returns the number of attempts that failed."""
    for failures in range(2000):
        with Socket(port) as client:
            try:
                client.read(0)
                return failures
            except (ConnectionError, Refused):
                time.sleep(0.005)
    pytest.fail("the link stayed down")


@pytest.mark.parametrize(
    ("fault", "failures"),
    [
        ({"kind": "outage"}, 5),
        ({"kind": "outage", "count": 7}, 7),
        ({"kind": "gateway-no-response"}, 5),
    ],
)
def test_a_stepped_outage_ends_by_itself_and_the_rig_has_moved_on(fault, failures):
    with connected(faults=[fault | {"at": 100, "duration": 600}]) as (client, simulator):
        client.run_until(100)
        assert wait_for_the_link(simulator.port) == failures
        assert client.clock() == 700
        assert simulator.rig.temperature > 22.5


def test_a_stepped_outage_can_end_by_the_wall_clock():
    with connected() as (client, simulator):
        simulator.inject(Fault(kind="outage", duration=600, wall_seconds=1))
        assert wait_for_the_link(simulator.port) > 0
        assert client.clock() == 600


def test_a_running_outage_ends_with_its_duration():
    with connected(speed=1000) as (_, simulator):
        simulator.inject(Fault(kind="outage", duration=300))
        wait_for_the_link(simulator.port)
        assert simulator.rig.time >= 300


def test_a_running_rig_has_no_clock_registers():
    with connected(speed=1) as (client, _), pytest.raises(Refused, match="02"):
        client.read(60000, 4)


def test_what_a_test_can_see():
    with connected() as (client, simulator):
        simulator.advance(12)
        client.write(12, 300)
        (write,) = simulator.writes
        assert (write.time, write.point, write.value) == (12, "ti", 300)
        assert (simulator.values["ti"], simulator.values["heat"]) == (300, client.read(4)[0])
        assert (simulator.requests, simulator.nonvolatile_writes) == (2, 1)


def test_leaving_closes_connections_and_frees_the_port():
    with Simulator() as simulator:
        client = Socket(simulator.port)
        client.read(0)
        taken = Simulator(SimConfig(), port=simulator.port)
        with pytest.raises(SimulatorError, match="already in use"), taken:
            pass
    with client, Simulator(port=simulator.port):
        assert client.receive(1) == b""
