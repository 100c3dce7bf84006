"""The published method: Broida's steps, a Ziegler–Nichols start, then a simplex search."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from hiltune.analysis.fopdt.replay import unexplained
from hiltune.analysis.model import Model, Trace
from hiltune.analysis.rules import ziegler_nichols
from hiltune.analysis.signals import FEWEST_SAMPLES
from hiltune.campaign import timings
from hiltune.experiment.open_loop import identify
from hiltune.experiment.relay.run import relay_test
from hiltune.experiment.settling import STILL
from hiltune.experiment.step_test import Trials
from hiltune.history.records import Forecast, Trial
from hiltune.ranks import Rank
from hiltune.search.methods import default_steps, replay
from hiltune.session.session import Session
from hiltune.settings import Settings
from hiltune.twin.model import loop_margins

# When a whole first simplex is cut short, the next starts with bands and ti this much larger.
_WIDER_BANDS, _LONGER_TI = 3, 2
_RUN_DELAYS, _LEAD_DELAYS = 45, 2
_UNEXPLAINED = 0.04  # of the step; a heater that is half as strong again leaves about this


def _by_steps(session: Session) -> Model:
    if timings.needs_pulses(session.rig):
        timings.adopt(session, relay_test(session, None))
    # One step at room temperature says too little of a coil to tell where the bath must be.
    session.sampler.guard.observes_cooling = session.sampler.guard.is_fitted = False
    return identify(session, session.space)


def _by_moves(session: Session) -> Model:
    from hiltune.campaign.refit import refit

    if not (found := session.stored().estimate):
        rough = relay_test(session, None)
        timings.adopt(session, rough)
        found = refit(session, rough)
    session.sampler.expect(found.best, session.rig.step_test.target)
    return found.best.apparent(session.rig.step_test.target)


class SimplexMethod:
    def __init__(self, session: Session) -> None:
        self._model = _by_moves(session) if session.sampler.closed_loop else _by_steps(session)
        self._space = space = session.space
        timings.adopt(session, None)
        self._session, self._rig = session, session.rig
        first = ziegler_nichols(self._model, self._rig.span)
        self._first = space.snap(replace(first, **self._rig.search.start.given()))
        session.note(start=self._first, steps=self._steps_from(self._first))
        self.trials = Trials(session, self._model, space, steadiness=STILL)

    def run_baseline(self) -> None:
        settings = self._session.sampler.found.settings
        forecast = self._session.sampler.meanwhile(partial(self.forecast, settings))
        self.trials.run(settings, forecast, kind="baseline")

    def seconds_left(self, runs: Sequence[Trial]) -> float:
        search = self._rig.search
        left = search.max_runs + search.baseline - len(runs)
        if len(runs) < 2:
            return left * _RUN_DELAYS * self._model.dead_time
        return left * (self._session.sampler.now - (runs[0].ended or 0.0)) / (len(runs) - 1)

    def forecast(self, settings: Settings) -> Forecast:
        span, cycle = self._rig.span, self._rig.valve_cycle or 0
        return Forecast.with_margins(loop_margins(self._model, settings, span, valve_cycle=cycle))

    def tell(self, runs: Sequence[Trial]) -> None:
        if finished := [run for run in runs if run.status == "scored"]:
            best = min(finished, key=lambda run: (run.fr, run.overshoot))
            if best.unconfirmed or not self._explains(best):
                self._session.mark_unconfirmed()
            self.trials.recommend(best)
        start, searched = self._usable_start([run for run in runs if run.number])
        scores = [(run.settings, run.fr) for run in searched]
        method, steps = self._rig.search.method, self._steps_from(start)
        self._progress = replay(method, self._space, start, steps, scores)
        self._session.note(statistics=self._progress.statistics)

    def _explains(self, run: Trial) -> bool:
        """The search needs no model, but the Ms that is stated comes from one."""
        store, stored = self._session.store, self._session.stored()
        if stored.estimate:
            return stored.estimate.explains
        since = run.started - _LEAD_DELAYS * self._model.dead_time
        runs = [r for r in store.runs(stored.id) if r.id <= run.id and (r.ended or 0.0) > since]
        trace = Trace.join([store.trace(each.id) for each in runs])
        trace, most = trace.rows(trace.time > since), _UNEXPLAINED * self._rig.test.step
        return len(trace) < FEWEST_SAMPLES or unexplained(self._model, trace, run.started) < most

    def ask(self, runs: Sequence[Trial]) -> Settings | str:
        progress = self._progress
        return progress.next[0] if progress.next else f"The search ended: {progress.reason}."

    def _steps_from(self, start: Settings) -> Settings:
        steps = default_steps(start, self._model.dead_time)
        return replace(steps, **self._rig.search.steps.given())

    def _usable_start(self, runs: list[Trial]) -> tuple[Settings, list[Trial]]:
        """A simplex whose every run was cut short has no slope to follow, so it is left behind."""
        start, vertices = self._first, 1 + len(self._space.free)
        while len(runs) >= vertices and all(run.status == "cut" for run in runs[:vertices]):
            bands = {name: _WIDER_BANDS * getattr(start, name) for name in ("xp_h", "xp_c")}
            wider = self._space.snap(replace(start, ti=_LONGER_TI * start.ti, **bands))
            if wider == start:
                break
            start, runs = wider, runs[vertices:]
            self._session.warn(
                Rank.RECORD.of(
                    "Every run of the first simplex was cut short, so the search began again from "
                    "wider bands and a longer ti. Next time, give such values under search.start."
                )
            )
        return start, runs
