"""Time and memory of the 20-run demo, beside bare pymodbus. Linux only; about eight minutes.

python benchmarks/demo.py
"""

import json
import multiprocessing
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from pymodbus.client import ModbusTcpClient
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hiltune.bundled import bundled
from plant_sim.config import SimConfig
from plant_sim.server import Simulator

HILTUNE = [sys.executable, "-m", "hiltune"]
BATH = (bundled("config") / "bath.toml").read_text()


def peaks_of(pid: int) -> dict[int, float]:
    """The peak resident megabytes of a process and of each of its children."""
    peaks = {}
    with suppress(OSError, IndexError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for each in (pid, *map(int, children)):
            status = Path(f"/proc/{each}/status").read_text()
            peaks[each] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return peaks


def measure(command: str, rig_text: str, *options: str) -> tuple[float, float, dict]:
    """Seconds, megabytes with the simulator's, and the campaign."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        Path(folder, "rig.toml").write_text(rig_text)
        arguments = [*HILTUNE, command, "rig.toml", "--json", *options]
        peaks, started = {}, time.perf_counter()
        process = subprocess.Popen(arguments, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peaks |= peaks_of(process.pid)
            time.sleep(0.05)
        seconds = time.perf_counter() - started
        if process.returncode:
            sys.exit(f"{arguments} ended with status {process.returncode}")
        output.seek(0)
        return seconds, sum(peaks.values()), json.load(output)


def count_round_trips(*options: str) -> int:
    """A stepped campaign is the same every time, so this count is the demo's too."""
    with Simulator(SimConfig()) as simulator:
        measure("tune", BATH.replace("5020", str(simulator.port)), *options)
        return simulator.requests


def serve_bare(port: int) -> None:
    device = SimDevice(id=1, simdata=[SimData(0, count=16, values=0, datatype=DataType.REGISTERS)])
    StartTcpServer(device, address=("127.0.0.1", port))


def time_bare(round_trips: int) -> float:
    """pymodbus's own client and server, in two processes, doing nothing but read."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    server = multiprocessing.Process(target=serve_bare, args=(port,), daemon=True)
    server.start()
    try:
        time.sleep(2)
        with ModbusTcpClient("127.0.0.1", port=port) as client:
            started = time.perf_counter()
            for _ in range(round_trips):
                if client.read_holding_registers(0, count=7, device_id=1).isError():
                    sys.exit("The bare server refused a read.")
            return time.perf_counter() - started
    finally:
        server.kill()


def time_help() -> float:
    started = time.perf_counter()
    subprocess.run([*HILTUNE, "--help"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main() -> None:
    print(f"--help: {statistics.median(time_help() for _ in range(9)):.2f} s, median of 9")
    wcm = ("--method", "wcm")
    round_trips = count_round_trips(*wcm)
    seconds, memory, campaign = measure("demo", BATH, *wcm)
    bare = time_bare(round_trips)
    print(f"wcm demo, {campaign['runs'][-1]['number']} runs: {seconds:.1f} s, {memory:.0f} MB")
    print(f"{round_trips} bare round trips: {bare:.1f} s; the demo takes {seconds / bare:.2f} ×")

    seconds, guided, campaign = measure("demo", BATH, "--method", "guided")
    print(f"guided demo, {campaign['runs'][-1]['number']} runs: {seconds:.1f} s, {guided:.0f} MB")

    finer = BATH.replace("sample_period = 10", "sample_period = 1")
    _, longer, _ = measure("demo", finer, *wcm)
    print(f"ten times the samples: {longer:.0f} MB, {longer / memory:.2f} ×")
    _, few, _ = measure("demo", BATH, *wcm, "--max-runs", "5")
    _, many, campaign = measure("demo", BATH, *wcm, "--max-runs", "50")
    print(f"{campaign['runs'][-1]['number']} runs against 5: {many:.0f} MB, {many / few:.2f} ×")


if __name__ == "__main__":
    main()
