"""Runs: each tries one set of settings in the step test, and is scored by FR."""

import math
from dataclasses import asdict, replace
from statistics import fmean

from hiltune.analysis.criterion import fr_of, score_leg
from hiltune.analysis.model import Model, StepTest, Trace
from hiltune.errors import HiltuneError
from hiltune.experiment.proof import prove_reading
from hiltune.experiment.regulator import Regulator
from hiltune.experiment.settling import SETTLED, STEADY, LongGap, Misbehaving
from hiltune.history.records import (
    Forecast,
    Leg,
    Outcome,
    Run,
    Trial,
)
from hiltune.session.session import Session
from hiltune.settings import Settings, Space
from hiltune.twin.model import Twin

SWINGING = 5.0  # an Ms at which a step would throw the rig out of its range
MOST_REPEATS = 5
_GLIMPSE_DELAYS, _LEAD_SAMPLES = (0.5, 0.2), 3  # the second under settings that would swing
_SAME_OUTPUT = 0.3  # %
GAP = "The link was lost for too long in mid-run, so the run was repeated."


class Trials:
    """`model` sets the waits; its cold channel should be the steepest seen."""

    def __init__(
        self, session: Session, model: Model, space: Space, *, steadiness: float = STEADY
    ) -> None:
        self._steadiness = steadiness
        self.regulator = Regulator(session, model, space)
        self._session, self._rig, self._sampler = session, session.rig, session.sampler
        self._test = session.rig.step_test
        self._space = space
        if session.stored().first_model is None:
            session.note(first_model=model)
        self._settled_at: float | None = None  # where the last leg or hold left the rig steady

    def expect(self, twin: Twin) -> None:
        """A better model, for the waits and for the guard."""
        self.regulator.model, self.regulator.twin = twin.apparent(self._test.target), twin
        self._sampler.expect(twin, self._test.target)

    def unsettle(self) -> None:
        """Something else has moved the rig."""
        self._settled_at = None

    def go_to_start(self) -> None:
        self._session.phase("settling")
        self._bring_to(self._test.start)

    def hold_at(self, temperature: float, settings: Settings) -> None:
        """Returns with the rig steady there under these settings. May raise Misbehaving."""
        with self._sampler.record("settle"):
            self._steady_at(temperature, settings)

    def glimpse(self, settings: Settings, forecast: Forecast) -> int:
        """Begins run 0, on the way to the start, and leaves it unscored. Returns its id."""
        sampler, regulator, test = self._sampler, self.regulator, self._test
        number = next_number(self._session, "baseline")
        here = round(sampler.guard.window.level[-1], 2)
        step = min(max(test.start - here, -test.step), test.step)
        swings = (forecast.ms or math.inf) > SWINGING
        step *= not swings
        # Beforehand, since the law is fitted to the run, which must hold no samples in manual.
        sampler.use(settings)
        sampler.auto(here)
        with sampler.record("baseline", number, forecast, settings=settings) as recording:
            for _ in range(_LEAD_SAMPLES):
                sampler.tick(test.sample_period / _LEAD_SAMPLES)
            try:
                self._check_kick(step)
                settling = regulator.follow(sampler.auto(round(here + step, 2)))
                end = _GLIMPSE_DELAYS[swings] * regulator.model.dead_time
                while settling.elapsed < end:
                    settling.advance(until=end, furthest=(-2 * test.step, 2 * test.step))
            except Misbehaving:
                with sampler.aside("settle"):
                    regulator.back_off()
        return recording.id

    def recommend(self, run: Trial) -> None:
        self._session.note(best_run_id=run.id)
        self._session.best_fr = run.fr

    def run(self, settings: Settings, forecast: Forecast, *, kind: str = "trial") -> Trial:
        """Returns the stored run, whose status is "scored" or "cut"."""
        for _ in range(MOST_REPEATS):
            if isinstance(run := self._attempt(settings, kind, forecast), Trial):
                self.regulator.actuators.check(self.regulator.model)
                self._learn_from(run)
                return run
        raise HiltuneError(
            f"The link was lost in {MOST_REPEATS} runs in a row. Check the cable, the switch and "
            "the gateway, then run `hiltune resume`."
        )

    def _attempt(self, settings: Settings, kind: str, forecast: Forecast) -> Run:
        sampler, legs, trouble = self._sampler, list[Leg](), None
        self._session.phase("settling")
        with sampler.record("settle"):
            try:
                self._steady_at(self._test.start, settings)
                sampler.await_batch(self._test.target)
                if self.regulator.twin and sampler.controller.may_round:
                    settings = sampler.reading.settings  # a driver may round them unannounced
            except Misbehaving as error:
                reason = f"before the step, {error}"
                trouble = Misbehaving(reason, self._test.step + error.size)
                self.regulator.back_off()
        number = next_number(self._session, kind)
        with sampler.record(kind, number, forecast, settings=settings) as recording:
            try:
                if trouble:
                    raise trouble
                self._run_legs(settings, legs)
                middle = self._test.start + self._test.step / 2
                prove_reading(self._session, middle, self.regulator.model.dead_time, sampler.tick)
                recording.result = scored(legs)
            except LongGap:
                recording.result = Outcome(status="void", reason=GAP)
            except Misbehaving as error:
                # Scored only once the rig is back, since a fault can look like bad settings.
                self._session.phase("bringing back")
                self.regulator.back_off()
                self._bring_to(self._test.start)
                recording.result = cut_short(self._test, error, legs)
        return self._session.store.run(self._session.id, number)

    def _bring_to(self, temperature: float) -> None:
        self.regulator.bring_to(temperature)
        self._settled_at = temperature

    def _steady_at(self, temperature: float, settings: Settings) -> None:
        """Each leg starts from a steady state under the settings on trial."""
        sampler, test = self._sampler, self._test
        if self._settled_at != temperature or sampler.reading.mode != "auto":
            self._bring_to(temperature)
        self._settled_at = None
        trusted = self.regulator.twin and not self.regulator.actuators.cycle
        if trusted and self._switched_at_rest(temperature, settings):
            return
        sampler.use(settings)
        settling = self.regulator.follow(sampler.auto(temperature))
        limit = max(test.max_duration, 10 * self.regulator.model.dead_time)
        while not settling.is_within(self._steadiness, widened=settling.slack):
            # Noise, ripple or a drifting room may allow no better.
            if settling.elapsed > limit / 2 and settling.is_within(STEADY):
                break
            if settling.elapsed > limit and settling.is_within(SETTLED, widened=2):
                break
            if settling.elapsed > 2 * limit:
                off = abs(sampler.trace(sampler.now - limit / 2).temperature - temperature).max()
                raise Misbehaving("it never became steady", float(off))
            settling.advance(furthest=(-test.step, test.step))
            self.regulator.hasten(settling, temperature)
        self.regulator.outputs = settling.holding()

    def _switched_at_rest(self, temperature: float, settings: Settings) -> bool:
        """Hands a steady rig to new settings, at the output that they need. True if no other."""
        sampler, regulator = self._sampler, self.regulator
        if sampler.reading.settings == settings:
            return True
        old, new = (
            regulator.holding_by_twin(s, temperature) for s in (sampler.reading.settings, settings)
        )
        # A bumpless change would keep whatever noise had made of the output in that moment.
        held = regulator.outputs[0] - regulator.outputs[1] + new - old
        if sampler.controller.reads_output:
            sampler.manual(round(max(held, -100 if regulator.model.cold else 0), 1))
        regulator.hand_over(settings, temperature)
        return abs(new - old) < _SAME_OUTPUT

    def _run_legs(self, settings: Settings, legs: list[Leg]) -> None:
        test = self._test
        self._session.phase("step up")
        self._leg(test.target, test.step, legs, last=test.legs == "up")
        if test.legs == "both":
            if self._settled_at != test.target:
                self._steady_at(test.target, settings)
            self._sampler.await_batch(test.start)
            self._session.phase("step down")
            self._leg(test.start, -test.step, legs, last=True)

    def _leg(self, target: float, step: float, legs: list[Leg], *, last: bool) -> None:
        sampler, test = self._sampler, self._test
        self._check_kick(step)
        self._settled_at = None
        before, actuators = sampler.latest, self.regulator.actuators
        held = sampler.auto(target)
        settling = self.regulator.follow(held)
        far, predicted = abs(step) + settling.band, self._predicted(target - step, target)
        furthest = (-2 * far, far) if step > 0 else (-far, 2 * far)
        try:
            while settling.elapsed < test.max_duration:
                settling.advance(until=test.max_duration, furthest=furthest)
                if settling.interrupted:
                    raise LongGap
                steady = settling.is_within(SETTLED if last or predicted else STEADY)
                agreed = predicted is not None and settling.agrees(predicted)
                self._settled_at = target if steady or agreed else None
                if agreed or (steady and settling.has_settled):
                    break
        except Misbehaving:
            actuators.check_ramp(sampler.trace(settling.started), before, self.regulator.model)
            raise
        finally:
            trace = sampler.trace(settling.started)
            limits = {
                "band": test.band,
                "max_duration": test.max_duration,
                "cycle": actuators.cycle,
            }
            score = score_leg(trace.time, trace.temperature, target=held, step=step, **limits)
            heat, cool = settling.holding()
            if self._settled_at is not None and self.regulator.twin:
                self.regulator.outputs = heat, cool
            legs.append(
                Leg(
                    started=settling.started,
                    ended=sampler.now,
                    target=held,
                    **asdict(score),
                    heat=heat,
                    cool=cool,
                )
            )
        actuators.check_ramp(trace, before, self.regulator.model)

    def _predicted(self, start: float, target: float) -> Trace | None:
        from hiltune.twin.predict import predict_leg

        twin, settings = self.regulator.twin, self._sampler.reading.settings
        if twin is None or self.regulator.actuators.cycle:
            return None
        return predict_leg(
            replace(twin, noise=0.0), settings, self._test, self._rig.span, (start, target)
        )

    def _check_kick(self, step: float) -> None:
        """Refuses a step that would at once ask for more than the user's cap."""
        cap, reading = self._rig.limits.max_output, self._sampler.reading
        if cap >= 100 or not (step > 0 or self.regulator.model.cold):
            return
        now = reading.heat if step > 0 else reading.cool
        asked = min(100.0, now + abs(step) * self._sampler.law.gain(step))
        if asked > cap:
            reason = f"the step would ask for {asked:.0f} %, above limits.max_output"
            raise Misbehaving(reason, abs(step) * asked / cap)

    def _learn_from(self, run: Trial) -> None:
        """The best well-damped settings so far bring the rig back quicker than cautious ones."""
        calm = (
            run.settled
            and not run.estimated
            and (run.overshoot or 0) < self._test.step / 3
            and (run.ms or 9) < 2.5
        )
        allowed = self._space.snap(run.settings) == run.settings
        if calm and allowed and run.fr <= min(each.fr for each in self._session.stored().scored):
            self.regulator.proven = run.settings


def next_number(session: Session, kind: str) -> int:
    runs = session.stored().runs
    if kind != "baseline":
        return 1 + max((run.number or 0 for run in runs), default=0)
    for void in (run for run in runs if run.number == 0):
        session.store.update_run(void.id, number=None)  # only one may be run 0
    return 0


def scored(legs: list[Leg]) -> Outcome:
    return Outcome(
        status="scored",
        fr=fmean(leg.fr for leg in legs),
        iae=fmean(leg.iae for leg in legs),
        overshoot=max(leg.overshoot for leg in legs),
        settling_time=max(leg.settling_time for leg in legs),
        legs=tuple(legs),
        settled=all(leg.settled for leg in legs),
    )


def cut_short(test: StepTest, trouble: Misbehaving, legs: list[Leg]) -> Outcome:
    """Worse than a loop that never moves, and graded so that a search can find its way out."""
    step, longest = test.step, test.max_duration
    return Outcome(
        status="cut",
        reason=f"Cut short: {trouble}.",
        fr=fr_of((step + trouble.size) * longest, longest, trouble.size, step, longest),
        overshoot=max((leg.overshoot for leg in legs), default=None),
        legs=tuple(legs),
        settled=False,
    )
