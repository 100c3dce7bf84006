"""Does one daemon sample 20 rigs at 1 Hz, with pages open and a twin being searched?

The 20 rigs run in real time. One more runs guided campaigns back to back in stepped time, so it
fits and searches its twin far more often than a real rig could. Exits 1 if a sample was missed.

    python -m benchmarks.daemon
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
from playwright.sync_api import sync_playwright

from plant_sim.config import SimConfig
from plant_sim.process import spawn
from plant_sim.server import Simulator

RIG_FILE = """
connection = {{ host = "127.0.0.1", port = {port}, profile = "simulator", clock = "{clock}" }}
limits = {{ min_temperature = 0, max_temperature = 60 }}
test = {{ sample_period = {period} }}
search = {{ method = "{method}" }}
"""
MISSED = 1.5  # seconds between two samples


def write_rigs(stack: ExitStack, folder: Path, count: int) -> list[Path]:
    config = SimConfig(sensor={"noise": 0.01})
    rigs = {
        f"bath-{number}": (stack.enter_context(Simulator(config, speed=1)), "wall", 1, "wcm")
        for number in range(1, count + 1)
    }
    rigs["searching"] = (stack.enter_context(spawn(config)), "stepped", 10, "guided")
    for name, (simulator, clock, period, method) in rigs.items():
        text = RIG_FILE.format(port=simulator.port, clock=clock, period=period, method=method)
        (folder / f"{name}.toml").write_text(text)
    return [folder / f"{name}.toml" for name in rigs]


def start_daemon(stack: ExitStack, files: list[Path]) -> tuple[str, int]:
    log = files[0].with_name("daemon.log")
    command = [sys.executable, "-m", "hiltune", "serve", *files, "--port", "0"]
    daemon = stack.enter_context(
        subprocess.Popen(command, stderr=stack.enter_context(log.open("w")))
    )
    stack.callback(daemon.terminate)
    while not (found := re.search(r"Serving on (\S+) ", log.read_text())):
        if daemon.poll() is not None:
            sys.exit(log.read_text())
        time.sleep(0.2)
    return found[1], daemon.pid


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=20)
    parser.add_argument("--pages", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=120)
    options = parser.parse_args()

    with ExitStack() as stack:
        files = write_rigs(
            stack, Path(stack.enter_context(tempfile.TemporaryDirectory())), options.rigs
        )
        url, pid = start_daemon(stack, files)
        api = stack.enter_context(httpx.Client(base_url=f"{url}/api", timeout=60, trust_env=False))
        chromium = stack.enter_context(sync_playwright()).chromium
        browser = chromium.launch(executable_path=shutil.which("chromium"))
        pages = [browser.new_page() for _ in range(options.pages)]
        for page, file in zip(pages, reversed(files), strict=False):
            page.goto(f"{url}/#rig={file.stem}")

        def start(name: str) -> int:
            return api.post("/campaigns", json={"rig": name}).raise_for_status().json()["id"]

        ids = [start(file.stem) for file in files[:-1]]
        seen, answers, deadline = Counter(), [], time.monotonic() + options.seconds
        while time.monotonic() < deadline:
            answer = api.get("/rigs")
            answers.append(answer.elapsed.total_seconds())
            searching = answer.json()[-1]
            seen[re.sub(r"run \d+: ", "", searching["activity"] or "idle")] += 1
            if "tune" in searching["can"]:
                start("searching")
            time.sleep(0.5)

        ended = [api.post(f"/campaigns/{each}/stop").json() for each in ids]
        times = [api.get(f"/campaigns/{each}/samples").json()["time"] for each in ids]
        guided = api.get("/campaigns", params={"rig": "searching"}).json()
        drawing = sum(page.locator("#live .scatterlayer .trace").count() > 0 for page in pages)
        memory = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())

    gaps = np.concatenate([np.diff(each) for each in times])
    missed = int(np.maximum(np.round(gaps[gaps > MISSED]) - 1, 1).sum())
    early = [each for each in ended if each["status"] != "stopped"]
    searches = sum(run["number"] > 0 for campaign in guided for run in campaign["runs"])
    shares = ", ".join(f"{what} {count / seen.total():.0%}" for what, count in seen.most_common(4))
    print(f"{len(ids)} rigs, {len(gaps) + len(ids)} samples, {missed} missed")
    print(
        f"between samples: 99 % within {np.quantile(gaps, 0.99):.3f} s, longest {gaps.max():.3f} s"
    )
    print(f"{drawing} pages drawing; /api/rigs answers in {np.median(answers):.3f} s (median)")
    print(f"{searches} runs chosen on the twin ({shares})")
    print(f"the daemon's peak memory: {int(memory[1]) / 1024:.0f} MB")
    for campaign in early:
        print(f"{campaign['rig']} ended early: {campaign['reason']}")
    return int(bool(missed or early or not searches or drawing < options.pages))


if __name__ == "__main__":
    sys.exit(main())
