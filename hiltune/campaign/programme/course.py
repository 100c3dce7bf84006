"""The course of a programme: to the start, along the curve, and out."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial

import numpy as np

from hiltune.analysis.model import Sample, Trace
from hiltune.campaign.programme.approach import approach
from hiltune.campaign.programme.curve_runs import CurveRun, stored_as
from hiltune.campaign.programme.ending import keep_for_now, leave, unkeep_mode, yield_to_panel
from hiltune.campaign.programme.halts import Halt, TimedOut
from hiltune.campaign.programme.pilot import Pilot
from hiltune.campaign.programme.prepare import prepare
from hiltune.campaign.programme.preview import Prepared
from hiltune.campaign.programme.recipe import Step
from hiltune.campaign.programme.reference import starts_anywhere, table_of
from hiltune.campaign.programme.resumption import (
    Cut,
    Resumption,
    is_as_left,
    rejoining,
)
from hiltune.device.errors import LinkError
from hiltune.durations import spoken
from hiltune.errors import HiltuneError, PanelChange, Trip
from hiltune.guard.programme import Learnt, ProgrammeCheck
from hiltune.history.records import (
    Json,
    Place,
)
from hiltune.history.store import StoreError
from hiltune.planning.curve import Curve
from hiltune.planning.tracking import tracking
from hiltune.ranks import Rank
from hiltune.rig.programme import Ending
from hiltune.session.recording import Recording
from hiltune.session.session import Session
from hiltune.session.space import has_cooling

_REPORTS = 50  # times that the errors so far are stored, along the curve
_SMALL_BUMP = 1.0  # % of output that is not worth a pass through manual mode


class Course:
    """Each run gets the curve's clock going, and follows a leg to its end."""

    def __init__(
        self, session: Session, prepared: Prepared, about: Json, stop: threading.Event
    ) -> None:
        self._session, self._sampler, self._stop = session, session.sampler, stop
        self._prepared, self._about = prepared, about
        self._table, self._recipe = table_of(session.rig), prepared.recipe
        self._check = ProgrammeCheck(
            session.rig,
            prepared.model.twin if prepared.model else None,
            coldest=prepared.model.coldest if prepared.model else math.nan,
            cools=has_cooling(session.rig, self._sampler.controller),
            ti=prepared.settings.ti,
            period=prepared.follower.period,
        )
        self._sampler.guard.follow(self._check, self._sampler.latest)
        self._follower = prepared.follower
        self._pilot = Pilot(session, prepared.follower)
        self._leg = 0
        self._path: Curve | None = None  # to the end of the leg, if any of that is left
        self._zero = math.inf  # the rig time at which the path begins
        self._shown: Step | None = None
        self._curve_runs: list[CurveRun] = []
        self._earlier: list[Trace] = []  # the samples of those before this one

    def run(self) -> str:
        return self._to_the_end(self._from_the_start)

    def resume(self, how: Resumption, curve_runs: list[CurveRun], traces: list[Trace]) -> str:
        self._curve_runs, self._earlier, self._leg = curve_runs, traces, curve_runs[-1].leg
        self._check.recall(Learnt(**self._about.get("guard", {})))
        return self._to_the_end(partial(self._carry_on, how))

    def _to_the_end(self, first_curve_run: Callable[[], Sample | None]) -> str:
        """A run returns the last sample before a gap, if there was one."""
        if self._sampler.found.settings != self._prepared.settings:
            raise PanelChange("The controller's settings changed just now. Start again.")
        keep_for_now(self._session, self._table.on_interruption)
        try:
            self._session.note(pause=None)
            self._sampler.engage(watchdog=self._prepared.arms_watchdog)
            self._follower.begin(self._session, self._earlier)
            last = first_curve_run()
            while last or self._recipe.legs[self._leg].halt:
                self._earlier.append(self._session.store.trace(self._curve_runs[-1].run_id))
                last = self._after_a_gap(last) if last else self._after_a_leg()
            self._sampler.prove_batch_probe()
            left = self._leave(self._table.at_end, self._recipe.curve.end)
        except BaseException as error:
            self._after(error)
            raise
        finally:
            with suppress(StoreError):
                self._follower.end()
        return f"The programme ended. {left}".strip()

    def _from_the_start(self) -> Sample | None:
        session, sampler, start = self._session, self._sampler, self._recipe.curve.start
        with sampler.record("approach", settings=self._prepared.settings):
            if anywhere := starts_anywhere(session.rig):
                self._take_over(start)
            if self._prepared.planned or not anywhere:  # a plan sets out from rest
                session.phase("going to the start")
                approach(session, self._pilot, self._check, start)
            self._set_off(self._leg_path)
            while last := self._stream(until=0.0):
                self._zero += sampler.now - last.time
        self._about = self._about | {"guard": asdict(self._check.learnt)}
        with sampler.record("programme", settings=self._prepared.settings) as run:
            self._note_curve_run(CurveRun(run.id, 0.0, round(self._zero, 6)))
            return self._follow(run)

    @contextmanager
    def _curve_run(self, at: float, *, resumed: bool) -> Iterator[Recording]:
        """The curve's clock stands at `at` until `_start_clock`."""
        with self._sampler.record("programme", settings=self._prepared.settings) as run:
            self._note_curve_run(CurveRun(run.id, at, None, self._leg, resumed))
            yield run

    def _start_clock(self, when: float) -> None:
        self._note_curve_run(self._curve_runs[-1]._replace(started=round(when, 6), leg=self._leg))

    def _after_a_leg(self) -> Sample | None:
        session, leg = self._session, self._recipe.legs[self._leg]
        assert leg.halt
        with self._curve_run(leg.ends, resumed=False) as run:
            if self._prepared.planned:
                self._take_over(leg.path.end)
            self._show(leg.halt)
            session.expect_to_end(self._recipe.curve.end_time - leg.ends, surely=True, halted=True)
            halt = Halt(session, self._pilot, self._stop, leg.halt, leg.path.end)
            try:
                halt.sit_out(timed_out_before=self._about.get("timed_out") == leg.halt.number)
            except TimedOut:
                self._about = self._about | {"timed_out": leg.halt.number}
                self._note_curve_run(self._curve_runs[-1])
                raise
            self._leg, self._shown = self._leg + 1, None
            self._set_off(self._leg_path)
            self._start_clock(self._zero)
            return self._follow(run)

    def _after_a_gap(self, last: Sample) -> Sample | None:
        """The computer slept, or the link was lost. The curve's clock has stood still."""
        session, sampler, curve_run = self._session, self._sampler, self._curve_runs[-1]
        rig, gap, found = session.rig, sampler.now - last.time, sampler.reading
        cut, follower = Cut.of(self._recipe, curve_run, last.time), self._follower
        away = f"The controller was out of touch for {spoken(gap)}."
        with self._curve_run(cut.time, resumed=True) as run:
            if is_as_left(rig, self._earlier[-1], found, follower, planned=self._prepared.planned):
                session.warn(f"{away} {cut.words(found, follower)} It goes straight on.")
                self._zero += gap
                self._start_clock(max(curve_run.started or 0.0, last.time) + gap)
                return self._follow(run)
            way = partial(rejoining, rig, cut, found, follower, self._prepared_for, reheat=False)
            how = sampler.meanwhile(way)
            session.warn(f"{away} {how.account}")
            return self._rejoin(how, run)

    def _prepared_for(self, paths: Sequence[Curve]) -> Prepared:
        controller, found, was = self._sampler.controller, self._sampler.reading, self._prepared
        rig, recipe, model, planned = was.rig, was.recipe, was.model, was.planned
        return prepare(rig, recipe, paths, controller, found, model, was.follower, planned=planned)

    def _carry_on(self, how: Resumption) -> Sample | None:
        sampler = self._sampler
        with self._curve_run(how.cut, resumed=True) as run:
            self._session.warn(f"{how.account} What it did meanwhile is not in the record.")
            if how.paused is not None:
                return self._rejoin(how, run)
            self._check.following, self._path = True, how.path
            self._zero = sampler.now - (how.cut - self._recipe.legs[self._leg].begins)
            self._start_clock(sampler.now)
            return self._follow(run)

    def _rejoin(self, how: Resumption, run: Recording) -> Sample | None:
        assert how.path
        self._prepared, self._check.following, learnt = how.prepared, False, self._check.learnt
        self._session.phase(f"steadying the {self._follower.controlled.word}")
        self._take_over(here := how.path.start)
        approach(self._session, self._pilot, self._check, here)
        self._check.recall(learnt)
        self._set_off(how.path)
        self._start_clock(self._zero + (how.paused or 0.0))
        return self._follow(run)

    def _take_over(self, here: float) -> None:
        """A loop that was off, or heading elsewhere, is given the output that holds it here."""
        sampler = self._sampler
        setpoint, output = self._follower.rest(here, sampler.latest)
        holding = sampler.reading.mode == "auto" and sampler.reading.setpoint == setpoint
        if output is not None and not holding:
            unkeep_mode(self._session)
            sampler.manual(output)
        sampler.auto(setpoint, volatile=True)
        keep_for_now(self._session, self._table.on_interruption)

    @property
    def _leg_path(self) -> Curve | None:
        leg = self._recipe.legs[self._leg]
        return leg.path if leg.steps else None

    def _set_off(self, path: Curve | None) -> None:
        self._check.following, self._path = True, path
        # A plan begins to lead before the curve does.
        self._zero = self._sampler.now + (self._follower.lead(path) if path else 0.0)

    def _note_curve_run(self, curve_run: CurveRun) -> None:
        self._curve_runs = [*self._curve_runs[: len(self._earlier)], curve_run]
        wanted = self._about["wanted"]
        drawn = Curve(np.array(wanted["time"]), np.array(wanted["temperature"]))
        self._session.note(programme=self._about | stored_as(self._curve_runs, drawn))

    def _show(self, step: Step | None) -> None:
        if step and step is not self._shown:
            self._shown, curve_run = step, self._curve_runs[-1]
            ends = None
            if not step.halt and curve_run.started is not None:
                ends = round(curve_run.started + step.ends - curve_run.at, 3)
            total = len(self._recipe.steps)
            self._session.reach(Place(number=step.number, of=total, words=step.words, ends=ends))

    def _follow(self, run: Recording) -> Sample | None:
        session, sampler, path = self._session, self._sampler, self._path
        leg, whole = self._recipe.legs[self._leg], self._recipe.curve.end_time
        if path:
            began, self._shown = sampler.now - self._zero, None
            session.expect_to_end(path.end_time - began + whole - leg.ends, surely=True)
            self._show(leg.step_at(self._curve_runs[-1].at))
            session.phase("following the curve")
            reports = max(math.ceil(_REPORTS * min(path.end_time / whole, 1)), 1)
            for until in np.linspace(max(began, 0.0), path.end_time, reports + 1)[1:]:
                if last := self._stream(until=until, exactly=until == path.end_time):
                    run.ended = last.time
                    return last
                self._note_errors()
            self._judge_the_twin(path)
        if not leg.halt:
            self._note_errors()
            run.rows.append(sampler.latest)
        return None

    def _judge_the_twin(self, path: Curve) -> None:
        """On the path that it was asked about, and once."""
        expected, band = self._prepared.expected_error, self._session.rig.test.band
        trace = self._sampler.trace(self._zero - self._check.period / 2)
        readings = self._follower.controlled.of(trace)
        found = tracking(path, trace.time - self._zero, readings)
        if not found or expected is None or self._about.get("strayed"):
            return
        # It rehearsed each leg from rest, and after a pause the rig may still be behind.
        behind = abs(readings[0] - path.start) if self._leg else 0.0
        if found.max_error > 1.5 * expected + 2.5 * band + behind:
            self._about = self._about | {"strayed": True}
            self._session.warn(
                Rank.DOUBT.of(
                    f"The rig strayed by {found.max_error:.2f} °C, where its twin expected "
                    f"{expected:.2f} °C. Check the heater and the coolant. If they are sound, "
                    "the rig or its load has changed: run `hiltune tune --method guided` again."
                )
            )

    def _stream(self, until: float, *, exactly: bool = False) -> Sample | None:
        """Ends early at a gap, and then returns the sample before it."""
        sampler, period, leg = (
            self._sampler,
            self._follower.period,
            self._recipe.legs[self._leg],
        )
        slack = 0.05 if exactly else period / 2
        while self._path and (left := until - (time := sampler.now - self._zero)) > slack:
            last = sampler.latest
            if self._curve_runs:
                self._show(leg.step_at(float(self._curve_runs[-1].curve_time(np.array(last.time)))))
            self._pilot.follow(self._path, time, min(left, period) if exactly else period)
            if self._pilot.missed_samples(last.time):
                return last
        return None

    def _note_errors(self) -> None:
        """Over the whole programme, so drift while it was cut off counts."""
        traces = [*self._earlier, self._sampler.trace()]
        time = [each.curve_time(t.time) for each, t in zip(self._curve_runs, traces, strict=False)]
        readings = [self._follower.controlled.of(trace) for trace in traces[: len(time)]]
        if time and (found := tracking(self._recipe.curve, np.hstack(time), np.hstack(readings))):
            self._session.note(**asdict(found))

    def _leave(self, ending: Ending, wanted: float) -> str:
        temperature, output = self._follower.rest(wanted, self._sampler.latest)
        if not (self._prepared.planned and self._check.following):
            output = None
        if output is not None:
            reading = self._sampler.reading
            leading = abs(reading.setpoint - temperature) > self._session.rig.test.band
            if not leading and abs(reading.heat - reading.cool - output) < _SMALL_BUMP:
                output = None
        return leave(self._session, ending, temperature, output)

    def _after(self, error: BaseException) -> None:
        """Sees to an interruption. A trip is not one: it has its safe state."""
        sampler = self._sampler
        if isinstance(error, Trip) or not sampler.owner.journal.begun:
            return
        left = ""
        sampler.owner.begin_leaving()
        with suppress(HiltuneError):
            if isinstance(error, PanelChange):
                yield_to_panel(self._session)
            elif self._table.on_interruption != "hold" or not isinstance(error, LinkError):
                # In a wait or a pause, the recipe says what is to be held.
                halted = self._shown is not None and self._shown.halt and self._check.following
                here = self._recipe.legs[self._leg].path.end if halted else self._pilot.level
                left = self._leave(self._table.on_interruption, here)
        if not left and "setpoint" in sampler.owner.journal.keep:
            left = f"The set point stays as last written, near {sampler.latest.setpoint:.2f} °C."
        if isinstance(error, HiltuneError):
            error.args = (f"{error} {left}".strip(),)
        if sampler.recording and sampler.recording.kind == "programme":
            with suppress(StoreError):
                self._session.note(pause=None)
                self._note_errors()
