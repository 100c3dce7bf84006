"""In place of the relay test, where the output can be neither set nor read: set-point moves.

An output that is only worked out cannot be held, so the loop stays in charge throughout. Each
move ends once the rig has gone part of the way, so a sluggish loop is pushed with a set point well
beyond where the rig will go, and nothing waits for a steady state.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from hiltune.analysis.model import Channel, Model, Trace
from hiltune.experiment.relay.log import Brief, Pace
from hiltune.experiment.settling import retry_time
from hiltune.guard.answer import Push, unclear
from hiltune.guard.forecast import forecast
from hiltune.history.records import Outcome
from hiltune.session.session import Session
from hiltune.twin.estimation.explain import plain_fits
from hiltune.twin.estimation.fit import Fit
from hiltune.twin.estimation.law import Spell
from hiltune.twin.estimation.record import Control, segments
from hiltune.twin.model import Twin

_LISTENING_SAMPLES = 20
_MOST_MOVES, _FEWEST_NEAR, _MOST_NEAR = 16, 2, 6  # in all, and across the test
_KNOWN = 0.1  # relative error of a channel's slope and delay
_ROUGHLY_KNOWN = 0.35
_KICK = 2.0  # of the first move, over the first pulse's
_MOVE_DEAD_TIMES, _SHORTEST_DEAD_TIMES, _LONGEST_DEAD_TIMES, _REST_DEAD_TIMES = 2.5, 1.5, 8.0, 2.0
_FAIR_TRIAL, _FEEBLE = 30.0, 0.04  # % × dead times of cooling; its slope over the heater's
_GAP_PERIODS = 30
_BRISK, _CALM = 0.7, 0.4  # loop gains over one delay, where 1.57 is unstable
_WORTH_CHANGING = 1.25  # a factor on the bands
_CALM_TI = 10  # delays
_COMING = 0.25  # of the way to a limit


class _LinkLost(Exception):
    pass


def attempt_moves(session: Session, brief: Brief, prior: Twin | None) -> Twin | None:
    """None if the link was lost for so long that the rig's answers cannot be read."""
    with ExitStack() as run:
        try:
            return _Moves(session, brief, prior, run).run()
        except _LinkLost:
            recording = session.sampler.recording
            assert recording
            recording.result = Outcome(status="void", reason="The link was lost for too long.")
            return None


class _Moves:
    def __init__(self, session: Session, brief: Brief, prior: Twin | None, run: ExitStack) -> None:
        self._session, self._sampler, self._brief = session, session.sampler, brief
        self._window, self._prior = session.sampler.guard.window, prior
        self._pace = Pace(self._sampler.now, brief.first_period)
        self._cooling = bool(brief.cold_step)
        self._fit: Fit | None = None
        self._answered = 0.0  # seconds that the first move took
        self._felt: Channel | None = None  # what that move says of the rig, without a fit
        self._found_holding = 0.0  # the output before it, if the loop was at rest
        self._pushed = set[int]()  # the ways in which the rig has been moved
        self._began, self._run, self._earlier = self._sampler.now, run, list[Spell]()
        self._record()

    def _record(self) -> None:
        self._run.enter_context(
            self._sampler.record("moves", settings=self._sampler.reading.settings)
        )

    @property
    def _spells(self) -> list[Spell]:
        return [*self._earlier, Spell(self._sampler.reading.settings, self._sampler.trace())]

    @property
    def _trace(self) -> Trace:
        return Trace.join([spell.trace for spell in self._spells])

    def run(self) -> Twin:
        sampler, brief = self._sampler, self._brief
        if sampler.reading.mode != "auto":
            sampler.auto(self._here)
        self._hold(_LISTENING_SAMPLES * self._pace.period(sampler.now) / 2, lambda: False, 0.5)
        way = self._way()
        twin, crossings = self._refit() if brief.logged else None, _FEWEST_NEAR
        if twin is None or min(map(self._spread, ("hot", "cold"))) > _ROUGHLY_KNOWN:
            self._feel(way)
            twin, crossings = self._refit(), 0
        for _ in range(_MOST_MOVES):
            shown = self._shown(twin)
            self._coast(shown)
            self._calm(shown)
            near = abs(self._here - brief.middle) < 1.5 * brief.test.step
            crossings += near
            if crossings > _MOST_NEAR or (crossings > _FEWEST_NEAR and self._learnt()):
                break
            way = -way if near and crossings > 1 else self._way()
            self._move(twin, way)
            twin = self._refit()
        sampler.auto(self._here)
        self._hold(_REST_DEAD_TIMES * self._apparent_dead_time(twin), lambda: False)
        twin = self._refit()
        if self._cooling and self._does_not_cool(twin):
            if "cold_step" not in brief.left_out or (self._prior and self._prior.cold):
                raise unclear(-1)
            self._cooling, self._fit, self._prior = False, None, None
            twin = self._refit()
        return twin

    @property
    def _here(self) -> float:
        return round(self._window.level[-1], 2)

    def _way(self) -> int:
        return 1 if self._here < self._brief.middle else -1

    def _hold(self, duration: float, until: Callable[[], bool], pace: float = 1.0) -> None:
        sampler, end = self._sampler, self._sampler.now + duration
        while sampler.now < end:
            before, wait = sampler.now, pace * self._pace.wait(sampler.now)
            sampler.tick(max(wait, 0.1))
            if sampler.now - before > max(_GAP_PERIODS * wait, retry_time(self._session.rig), 20):
                raise _LinkLost
            way = sampler.guard.near_limit
            if way and way * (sampler.latest.heat - sampler.latest.cool) >= 0:
                sampler.manual(0)  # a turn of the set point may leave the integral pushing on
            if until():
                return

    def _aim(self, way: int, offset: float) -> None:
        law, cap = self._sampler.law, self._brief.max_output
        self._pushed.add(way)
        if cap < 100:
            used = self._sampler.latest.heat if way > 0 else self._sampler.latest.cool
            offset = min(offset, 0.5 * max(cap - used, 0) / law.gain(way))
        self._sampler.auto(round(self._here + way * min(offset, self._reach(way)), 2))

    def _reach(self, way: int) -> float:
        """Half way from the test to a limit, since a crash would leave the set point there."""
        goal = self._brief.goal(way)
        return way * (goal - self._here) + self._brief.room(way, goal) / 2

    def _narrow(self, known: Channel, way: int, wanted: float) -> None:
        """Once, where the bands are too wide for any move that way to bring in its channel."""
        sampler = self._sampler
        most = _BRISK / (known.slope * known.dead_time * sampler.law.gain(-way))
        if not self._earlier and (factor := min(wanted, most)) >= _WORTH_CHANGING:
            ti = sampler.reading.settings.ti or _CALM_TI * known.dead_time
            self._scale_bands(1 / factor, ti, sampler.latest.heat - sampler.latest.cool)

    def _calm(self, model: Model) -> None:
        """Widens the bands of a loop that would carry the rig far past any set point."""
        law, ways = self._sampler.law, zip(model.channels, (1, -1), strict=False)
        gain, delay = max((law.gain(w) * c.slope * c.dead_time, c.dead_time) for c, w in ways)
        if gain * (1 + law.reset_rate * delay) > _WORTH_CHANGING * _BRISK:
            ti = max(self._sampler.reading.settings.ti, _CALM_TI * delay)
            self._scale_bands(max(gain / _CALM, 1), ti, self._found_holding)

    def _scale_bands(self, factor: float, ti: float, output: float) -> None:
        """A run has one set of settings, so this begins another."""
        sampler, own = self._sampler, self._sampler.reading.settings
        scaled = replace(own, xp_h=own.xp_h * factor, xp_c=own.xp_c * factor, ti=ti)
        if (settings := self._session.space.snap(scaled)) == own:
            return
        sampler.hand_over(settings, output)
        whole = sampler.trace()
        self._earlier.append(Spell(own, whole.rows(whole.time < sampler.now)))
        self._run.close()
        self._record()

    def _shown(self, twin: Twin) -> Model:
        """What the moves have shown. A young fit can make anything of the rest."""
        sides = zip(twin.apparent(self._here).channels, (1, -1), ("hot", "cold"), strict=False)
        known = {
            way: channel
            for channel, way, side in sides
            if way in self._pushed and self._spread(side) < _ROUGHLY_KNOWN
        }
        other = next(iter(known.values()), self._felt or twin.apparent(self._here).hot)
        return Model(known.get(1, other), known.get(-1, other) if self._cooling else None)

    def _coast(self, model: Model) -> None:
        """Waits for the last move to arrive, where another on top of it might reach a limit."""

        def has_room() -> bool:
            coming = forecast(self._window, model, model.dead_time) - self._here
            room = self._brief.room(1 if coming > 0 else -1, self._here)
            return abs(coming) < _COMING * room and not self._sampler.guard.near_limit

        if not has_room():
            if not self._sampler.guard.near_limit:
                self._sampler.auto(self._here)
            self._hold(_LONGEST_DEAD_TIMES * model.dead_time, has_room)

    def _must_turn(self, way: int) -> bool:
        sample = self._sampler.latest
        over_cap = max(sample.heat, sample.cool) > self._brief.max_output
        return over_cap or self._sampler.guard.near_limit == way

    def _feel(self, way: int) -> None:
        """A small move, until the rig answers. The probe may be out, and the bath heat unseen."""
        sampler, brief, step = self._sampler, self._brief, self._brief.test.step
        least = min(max(self._window.noise_floor, step / 14), step / 3)
        began, was = sampler.now, self._here
        at_rest = abs(sampler.latest.setpoint - was) < 2 * least
        self._found_holding = (sampler.latest.heat - sampler.latest.cool) * at_rest
        self._aim(way, min(max(_KICK * brief.hot_step / sampler.law.gain(way), 3 * least), step))
        push = min(abs(sampler.reading.setpoint - was) * sampler.law.gain(way), 100)
        first = Push(way, began, was)
        while first.moved < least and not self._must_turn(way):
            self._hold(math.inf, lambda: True)
            first.see(sampler.now, self._here)
            if first.elapsed > brief.patience and first.furthest > 2 * least:
                break  # the loop swings, or is still undoing an earlier move
            if first.elapsed > brief.patience or first.moved < -2 * step:
                raise first.surprise(least)
        self._answered = sampler.now - began
        self._hold(self._answered, lambda: self._must_turn(way))
        if min(push, self._answered) > 0:
            # The loop cannot ease its push for one answer's time, and that much has now shown.
            slope = max(way * (self._here - was), least) / (push * self._answered)
            self._felt = Channel(slope * brief.patience, brief.patience, self._answered)

    def _apparent_dead_time(self, twin: Twin) -> float:
        """A fit that does not know the delay yet must not set the pace."""
        longest = self._brief.test.max_duration / _LONGEST_DEAD_TIMES
        if min(map(self._spread, ("hot", "cold"))) < _ROUGHLY_KNOWN:
            known = zip(twin.delays, ("hot", "cold"), strict=False)
            delay = max(each for each, side in known if self._spread(side) < _ROUGHLY_KNOWN)
            return min(max(delay, twin.least_dead_time), longest)
        so_far = self._sampler.now - self._began
        return float(min(max(self._answered / 2, so_far / 8), longest))

    def _move(self, twin: Twin, way: int) -> None:
        sampler, brief, was = self._sampler, self._brief, self._here
        apparent_dead_time, step, side = (
            self._apparent_dead_time(twin),
            brief.test.step,
            "hot" if way > 0 else "cold",
        )
        self._pace.follow(apparent_dead_time)
        distance = min(max(way * (brief.goal(way) - was), step / 2), brief.room(way, was) / 2.5)
        model = twin.apparent(was)
        offset, pulse = distance, math.inf
        if min(map(self._spread, ("hot", "cold"))) < _ROUGHLY_KNOWN:
            own, other = (model.hot, model.cold or model.hot)[::way]
            unseen = self._spread(side) >= _ROUGHLY_KNOWN
            slope = 2 * other.slope if unseen else own.slope
            push = min(distance / (_MOVE_DEAD_TIMES * apparent_dead_time * slope), 100)
            # The other channel has to let go before this one shows.
            held = max(-way * twin.least_output(was), 0)

            def needed() -> float:
                law = sampler.law
                return push / law.gain(way) + held / min(law.gain(way), law.gain(-way))

            if unseen and (way > 0 or self._cooling):
                self._narrow(other, way, 1.2 * needed() / max(self._reach(way), step / 5))
            offset = max(offset, needed())
            pulse = max(
                1.5 * distance / (held * other.slope + push * slope), apparent_dead_time / 3
            )
        self._aim(way, offset)
        began = sampler.now

        def is_over() -> bool:
            gone = way * (self._here - was) / distance
            felt = sampler.now - began > _SHORTEST_DEAD_TIMES * apparent_dead_time
            return gone > (0.5 if felt else 0.8) or self._must_turn(way)

        if pulse > _SHORTEST_DEAD_TIMES * apparent_dead_time:
            self._hold(_LONGEST_DEAD_TIMES * apparent_dead_time, is_over)
            return
        # A rig that is held far from the room would be far gone before its move showed.
        self._hold(pulse, is_over)
        sampler.auto(round(was + way * distance, 2))
        self._hold(_REST_DEAD_TIMES * apparent_dead_time, lambda: self._must_turn(way))

    def _spread(self, side: str) -> float:
        if self._fit is None or (side == "cold" and not self._cooling):
            return math.inf
        return max(self._fit.spread(f"{side}_slope"), self._fit.spread(f"{side}_delay"))

    def _learnt(self) -> bool:
        sides = ("hot", "cold") if self._cooling else ("hot",)
        return all(self._spread(side) < _KNOWN for side in sides)

    def _does_not_cool(self, twin: Twin) -> bool:
        trace, cold = self._trace, twin.apparent(self._brief.middle).cold
        asked = float(trace.cool[:-1] @ np.diff(trace.time)) / self._apparent_dead_time(twin)
        return bool(asked > _FAIR_TRIAL and cold and cold.slope < _FEEBLE * twin.hot.slope)

    def _refit(self) -> Twin:
        sampler, brief = self._sampler, self._brief
        controller, ran = sampler.controller, brief.logged and brief.logged.settings
        earlier = [Spell(ran, t) for t in brief.earlier if ran and np.isfinite(t.setpoint).all()]
        settings, traces = zip(*earlier, *self._spells, strict=True)
        controls = [Control(s, controller.span, controller.profile.form) for s in settings]
        record = segments(traces, controls=controls)
        prior = self._fit.twin if self._fit else self._prior or brief.guess(cooling=self._cooling)
        fits = partial(plain_fits, record, brief.middle, cooling=self._cooling, prior=prior)
        self._fit = sampler.meanwhile(fits)[1][0]
        if self._learnt():
            sampler.expect(self._fit.twin, self._here)
        return self._fit.twin
