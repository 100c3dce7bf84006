"""Takes one case to its end as a user would, and judges it by the simulator and the tables."""

import json
import re
import sqlite3
import tempfile
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.situations import in_situations
from benchmarks.soaking.cases import LIMITS, NAMES, Case, draw
from benchmarks.soaking.gremlin import Gremlin, state_of
from benchmarks.soaking.processes import Command, preload
from hiltune.experiment.relay.probing import StillMoving
from plant_sim.rig import Rig
from plant_sim.server import Simulator

FAILURES = (
    "lost run",
    "write off the range",
    "controller left wrong",
    "false trip",
    "needless failure",
    "fault without a safe state",
    "fault not named",
)
_ASKED_AGAIN = 3  # times that a harmed rig may be paused and asked, each of which costs a run
_SIGNALS = ("SIGKILL", "SIGINT", "SIGTERM")
_MOST_COMMANDS = 20
_TARGET = 30  # °C, of the default test
_INTERRUPTED = 130  # a Ctrl-C that came when the command had already ended its work


def undergo(seed: int, faulty: bool, awkward: bool = False) -> dict[str, Any]:
    preload("benchmarks.soaking.warm")
    case = draw(seed, faulty=faulty)
    if awkward:
        case = replace(case, plant=in_situations(case.plant, seed, target=_TARGET)[0])
    Rig(case.plant).record(1, 1)  # from now on the simulator runs compiled
    with (
        tempfile.TemporaryDirectory() as folder,
        Simulator(case.plant, serial=case.serial) as simulator,
    ):
        ordeal = _Ordeal(case, simulator, Path(folder))
        ending = ordeal.run()
    return {
        "dead_time": case.plant.plant.hot_dead_time,
        "ending": ending,
        "struck": [m.fault.kind if m.kind == "harm" else m.kind for m in ordeal.gremlin.struck],
        "harmed": bool(ordeal.gremlin.count("harm")),
        "quirk": case.quirk,
        "device": case.device,
        "serial": case.serial,
        "commands": ordeal.commands,
        "scored": len(ordeal.scored),
        "failures": ordeal.failures,
    }


class _Ordeal:
    def __init__(self, case: Case, simulator: Simulator, folder: Path) -> None:
        self.gremlin = Gremlin(case, simulator)
        self.commands: list[tuple[str, int | None]] = []
        self.failures: dict[str, str] = {}
        self.scored: set[tuple[Any, ...]] = set()
        self._simulator, self._folder = simulator, folder
        self._config, self._period = case.plant, case.tables["test"].get("sample_period")
        self._rig_file = folder / "rig.toml"
        self._rig_file.write_text(case.rig_file(simulator), encoding="utf-8")
        self._ending, self._quirk = "unfinished", case.quirk
        self._safe = case.safe_state

    def run(self) -> str:
        verb: str | None = "tune"
        while verb and len(self.commands) < _MOST_COMMANDS:
            command = self.gremlin.victim = Command(verb, str(self._rig_file), "--json")
            status = command.wait()
            self.commands.append((verb, status))
            self._check_runs_are_kept()
            verb = self._after(verb, status, command)
        if verb:
            self.failures["needless failure"] = f"It never came to an end: {command.stderr[-600:]}"
        self._check_names()
        self._check_voids()
        self._check_writes()
        return self._ending

    def _after(self, verb: str, status: int | None, command: Command) -> str | None:
        """Judges how a command ended, and returns the next."""
        gremlin = self.gremlin
        if status is None or "Traceback" in command.stderr:
            self.failures["needless failure"] = f"{verb} hung or crashed: {command.stderr[-600:]}"
            return None
        if status < 0 or status == _INTERRUPTED:
            gremlin.visit_the_panel()
            then = [mishap.then for mishap in gremlin.struck if mishap.kind in _SIGNALS][-1]
            return then if then != "resume" or self._unfinished() else "restore"
        said = json.loads(command.stdout)
        why = said.get("reason") or said.get("error") or ""
        if status > 1:
            if not gremlin.count("cut off", "hiccup", "long outage"):
                self.failures["needless failure"] = f"{verb} gave status {status}: {why}"
                return None
            self._simulator.mend()
            return "restore" if status == 3 else verb
        if self._watchdog_bit:
            gremlin.due["drive"] = self._safe["drive"]
        self._check_controller(tripped=bool(said.get("tripped")), why=why)
        if verb == "restore" or said.get("status") == "stopped":
            if self._unfinished():
                return "resume"
            self._ending = "finished"
            return None if self._rows("SELECT id FROM campaigns") else "tune"
        return self._conclude(said, why)

    def _conclude(self, said: dict[str, Any], why: str) -> str | None:
        count = self.gremlin.count
        if said.get("status") == "finished":
            self._ending = "finished"
        elif said.get("tripped"):
            self._ending = "tripped"
            # A compressor or a Peltier can take a rig where its controller cannot hold it.
            if not self._may_have_tripped and self._quirk not in ("compressor", "peltier"):
                self.failures["false trip"] = why
        elif self._quirk and re.search(NAMES[self._quirk], why):
            self._ending = "refused the rig"
        elif count("front-panel") and "front panel" in why:
            self._ending = "gave way to a person"
        elif self._watchdog_bit and re.search("alarm|watchdog", why):
            self._ending = "stopped by its watchdog"
        elif count("cut off") and len(self.commands) < _MOST_COMMANDS / 2:
            self._simulator.mend()
            return "resume" if self._unfinished() else "tune"
        elif count("harm") and "Nothing was written" in why:
            self._ending = "refused to start"
        else:
            self._ending = "failed"
            kind = "fault without a safe state" if count("harm") else "needless failure"
            self.failures[kind] = why
        return None

    def _check_controller(self, *, tripped: bool, why: str) -> None:
        while self._simulator.writes_in_flight:
            self._simulator.advance(0.1)
            time.sleep(0.02)
        found, due = state_of(self._simulator), self.gremlin.due
        # A trip that was cut off by a kill is completed by the next command.
        if tripped or (self._may_have_tripped and found | self._safe == found):
            due |= self._safe
        if found != due:
            self.failures["controller left wrong"] = f"{found}, not {due}. {why}"

    @property
    def _may_have_tripped(self) -> bool:
        return bool(self.gremlin.count("harm")) or self._watchdog_bit

    @property
    def _watchdog_bit(self) -> bool:
        """It stops the bath when the link is lost for long, as it should."""
        lost = self.gremlin.count("long outage", "cut off")
        return bool(lost) and "watchdog" in self.gremlin.due and self._simulator.rig.mode == "off"

    def _check_names(self) -> None:
        if self._ending != "finished":
            return
        (details,) = self._rows("SELECT details FROM campaigns ORDER BY id DESC LIMIT 1")[0]
        said = " ".join(json.loads(details)["warnings"])
        kinds = [m.fault.kind for m in self.gremlin.struck if m.fault and m.kind == "harm"]
        for kind in [*kinds, *filter(None, [self._quirk])]:
            if kind == "peltier" and not self._cooled_past_the_peak():
                continue
            if not re.search(NAMES[kind], said):
                self.failures["fault not named"] = f"{kind}: {said or 'no warning'}"

    def _cooled_past_the_peak(self) -> bool:
        """For a dead time in all, by enough to lose a fifth. Short of that it is a sound cooler."""
        config = self._config
        ((samples,),) = self._rows(
            f"SELECT count(*) FROM samples WHERE cool > {1.45 * config.valve.peltier_peak}"
        )
        return bool(samples * self._period >= config.plant.cold_dead_time)

    def _check_runs_are_kept(self) -> None:
        scored = set(
            self._rows(
                "SELECT id, number, xp_h, xp_c, ti, td, overlap, fr,"
                " (SELECT count(*) FROM samples WHERE run_id = runs.id)"
                " FROM runs WHERE fr IS NOT NULL"
            )
        )
        if lost := (self.scored - scored) | {run for run in scored if not run[-1]}:
            self.failures["lost run"] = f"{lost} changed, vanished or has no samples."
        self.scored = scored

    def _check_voids(self) -> None:
        """Each blow may cost the run in progress. A short loss of the link may cost none."""
        rows = self._rows("SELECT status, kind, reason FROM runs")
        # Neither a pause nor pulses that were put off for a moving rig lose anything.
        statuses = Counter(
            status
            for status, kind, reason in rows
            if (status, kind) != ("void", "pause") and reason != str(StillMoving())
        )
        blows = self.gremlin.count(*_SIGNALS, "long outage", "cut off", "harm", "front-panel")
        blows += bool(self._quirk)
        blows += _ASKED_AGAIN * (self.gremlin.count("harm") + bool(self._quirk))
        if statuses["running"] or statuses["void"] > blows + len(self.failures):
            self.failures["lost run"] = f"{dict(statuses)} after {blows} blows."

    def _check_writes(self) -> None:
        to_celsius = self._simulator.to_celsius
        for write in self._simulator.writes:
            # A band or ti of 0 fits its register, but changes the kind of control.
            zero = write.point in ("xp_h", "xp_c", "ti") and write.value <= 0
            far = write.point == "setpoint" and not LIMITS[0] < to_celsius(write.value) < LIMITS[1]
            if write.outcome == "refused" or write.point is None or zero or far:
                self.failures["write off the range"] = str(write)

    def _unfinished(self) -> bool:
        latest = self._rows("SELECT status FROM campaigns ORDER BY id DESC LIMIT 1")
        return latest not in ([], [("finished",)])

    def _rows(self, query: str) -> list[tuple[Any, ...]]:
        with closing(sqlite3.connect(self._folder / "hiltune.db")) as history:
            return history.execute(query).fetchall()
