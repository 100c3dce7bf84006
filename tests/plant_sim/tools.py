"""A bare Modbus client, so that tests see exactly what is on the wire."""

import socket
import struct
from contextlib import contextmanager

from plant_sim.config import SimConfig
from plant_sim.device import Device
from plant_sim.server import Simulator

QUICK_PLANT = {
    "hot_gain": 0.5,
    "hot_time_constant": 300,
    "hot_dead_time": 30,
    "cold_gain": 0.25,
    "cold_time_constant": 200,
    "cold_dead_time": 20,
}


class Refused(Exception):
    pass


class Client:
    """Requests by function code, through any function from request bytes to reply bytes."""

    def __init__(self, ask):
        self.ask = ask

    def _checked(self, request):
        reply = self.ask(request)
        if reply[0] & 0x80:
            raise Refused(f"{reply[1]:02X}")
        return reply

    def read(self, address, count=1):
        reply = self._checked(struct.pack(">BHH", 3, address, count))
        return list(struct.unpack(f">{count}h", reply[2:]))

    def write(self, address, value):
        request = struct.pack(">BHh", 6, address, value)
        assert self._checked(request) == request

    def write_many(self, address, values):
        words = [value & 0xFFFF for value in values]
        count = len(words)
        request = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words)
        assert self._checked(request) == request[:5]

    def read_float(self, address):
        return struct.unpack("<f", struct.pack("<2h", *self.read(address, 2)))[0]

    def write_float(self, address, value):
        self.write_many(address, struct.unpack("<2h", struct.pack("<f", value)))

    def run_until(self, seconds):
        self.write_many(60000, divmod(round(seconds * 10), 0x10000))

    def clock(self):
        high, low = self.read(60000, 2)
        return (high * 0x10000 + low % 0x10000) / 10


def unplugged(**config):
    """A client and the stepped device that it talks to, with no socket between them."""
    device = Device(SimConfig(**config))

    def ask(request):
        assert device.receive() is None
        return device.answer(request)

    return Client(ask), device


class Socket(Client):
    def __init__(self, port):
        super().__init__(self._ask)
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=10)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def send(self, frame):
        self.socket.sendall(bytes.fromhex(frame))

    def receive(self, size):
        data = b""
        while len(data) < size and (more := self.socket.recv(size - len(data))):
            data += more
        return data

    def expect(self, frame):
        assert self.receive(len(bytes.fromhex(frame))).hex() == frame.replace(" ", "").lower()

    def _ask(self, request):
        self.socket.sendall(struct.pack(">HHHB", 1, 0, len(request) + 1, 1) + request)
        header = self.receive(7)
        if not header:
            raise ConnectionError("closed")
        return self.receive(header[5] - 1)


@contextmanager
def connected(speed=None, **config):
    with Simulator(SimConfig(**config), speed=speed) as simulator, Socket(simulator.port) as client:
        yield client, simulator
