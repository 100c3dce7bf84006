"""Fits the twin to what a campaign has stored."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from hiltune.analysis.criterion import StepTest
from hiltune.analysis.model import Trace
from hiltune.history.store import Record, Store
from hiltune.settings import Settings
from hiltune.twin.estimate import Estimate, estimate
from hiltune.twin.model import Twin
from hiltune.twin.weighting import Step, setpoint_weight

_BY_HAND = ("pulses", "rest", "hot step", "cold step", "cold pulse")
# A fit thins its record to a fixed length, so a longer one would blur the dead times.
_LONGEST_DELAYS = 500
_WEIGHING_RUNS = 3


def learn(
    store: Store, campaign_id: int, *, valve_cycle: float | None = None, rough: Twin | None = None
) -> Estimate:
    """Works for a tuning campaign of any method. `rough` is only a place to start."""
    campaign = store.campaign(campaign_id)
    test, span = StepTest(**campaign["test"]), campaign["procedure"]["span"]
    runs = [run for run in store.runs(campaign_id) if not _spoilt(run)]
    if rough:
        runs = _affordable(runs, _LONGEST_DELAYS * max(rough.delays))
        if test.sample_period > max(rough.delays):
            # Between samples so far apart, nobody knows what a controller did with its outputs.
            runs = [run for run in runs if run["kind"] in _BY_HAND]
    traces = {run["id"]: store.trace(run["id"]) for run in runs}
    found = estimate(
        _unbroken(runs, traces, campaign.get("resumed_after", ())),
        test.start + test.step / 2,
        cooling=bool(rough.cold if rough else campaign["model"]["cold"]),
        valve_cycle=valve_cycle,
        earlier=rough,
    )
    scored = [run for run in campaign["runs"] if run["status"] == "scored"][-_WEIGHING_RUNS:]
    steps = [step for run in scored for step in _steps(run, store.trace(run["id"]), test)]
    if not steps:
        return found
    return found.with_setpoint_weight(setpoint_weight(found.best, steps, test, span))


def _spoilt(run: Record) -> bool:
    """A void run may hold the very fault that ended it."""
    return run["status"] in ("void", "running")


def _affordable(runs: Sequence[Record], seconds: float) -> list[Record]:
    """The identification, and as many of the newest runs as fit in `seconds`."""
    oldest = runs[-1]["ended"] - seconds
    return [run for run in runs if run["kind"] in _BY_HAND or run["ended"] > oldest]


def _unbroken(
    runs: Sequence[Record], traces: dict[int, Trace], resumed_after: Sequence[int]
) -> list[Trace]:
    """Joins runs that followed one another without a break."""
    groups: list[list[Trace]] = []
    last: Record | None = None
    for run in runs:
        if not last or last["id"] in resumed_after or run["started"] != last["ended"]:
            groups.append([])
        trace, last = traces[run["id"]], run
        if run["kind"] in _BY_HAND:
            trace = replace(trace, setpoint=np.full(len(trace), np.nan))
        groups[-1].append(trace)
    return [Trace.join(group) for group in groups]


def _steps(run: Record, trace: Trace, test: StepTest) -> list[Step]:
    steps = []
    for leg, start in zip(run["legs"], (test.start, test.target), strict=False):
        rows = (trace.time >= leg["started"]) & (trace.time <= leg["ended"])
        part = Trace(*(getattr(trace, column.name)[rows] for column in fields(trace)))
        steps.append(Step(Settings(**run["settings"]), (start, leg["target"]), part))
    return steps
