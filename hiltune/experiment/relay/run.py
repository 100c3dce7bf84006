"""The relay test from its beginning to a rough twin, however many attempts that takes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from hiltune.errors import HiltuneError, Surprise
from hiltune.experiment.pause import carry_on, harmless_output
from hiltune.experiment.relay.driving import attempt_pushes, compile_the_twin
from hiltune.experiment.relay.found import (
    is_in_mid_move,
    is_swinging,
    may_be_watched,
    may_be_wound_up,
    may_feign_an_answer,
)
from hiltune.experiment.relay.log import Brief, Log
from hiltune.experiment.relay.probing import StillMoving
from hiltune.experiment.relay.quieting import Steadying, wait_for_a_steady_trend, wait_for_calm
from hiltune.experiment.relay.swing import in_words, is_rushing, watch_the_loop
from hiltune.experiment.relay.unread import attempt_moves
from hiltune.guard import causes
from hiltune.guard.thresholds import IDLE
from hiltune.ranks import Rank
from hiltune.rig.file import Rig
from hiltune.session.sampler import Sampler
from hiltune.session.session import Session
from hiltune.session.space import has_cooling
from hiltune.twin.estimation.record import LoggedTest
from hiltune.twin.model import Twin

_MOST_REPEATS = 3
_MOST_SURPRISES = 5  # from a rig that answers in between
_LEAST_STEP, _THRESHOLD = 4.0, 30.0  # %; the latter is the most that a heater is taken to ignore
_PATIENCE = 2  # times as long as its first answer took, for which a rig is heated to ask again
_FAINT = 1 / 5  # of the step
_ANSWER_DELAYS = 6  # that a first answer is taken to need, if something else hid it


def relay_test(session: Session, prior: Twin | None, logged: LoggedTest | None = None) -> Twin:
    """Stores the test as one run, and returns a rough twin. The rig is left in manual.

    What an earlier test has `logged` is not asked of the rig again.
    """
    rig, sampler = session.rig, session.sampler
    session.phase("identifying")
    if rig.connection.clock != "stepped":
        sampler.meanwhile(partial(compile_the_twin, unread=not sampler.controller.reads_output))
    brief = Brief(
        rig.step_test,
        rig.limits.min_temperature,
        rig.limits.max_temperature,
        first_step(rig, 1),
        first_step(rig, -1) if has_cooling(rig, sampler.controller) else 0.0,
        sampler.max_output,
        rig.left_out,
        logged,
        in_mid_move=is_in_mid_move(sampler.reading, rig.step_test),
        in_auto=sampler.reading.mode == "auto",
        own_ti=sampler.found.settings.ti,
    )
    return _Attempts(session, brief, prior).run()


class _Attempts:
    """The test begins again after a lost link, a surprise, or motion that was not its own."""

    def __init__(self, session: Session, brief: Brief, prior: Twin | None) -> None:
        self._session, self._sampler = session, session.sampler
        self._brief, self._prior = brief, prior
        self._surprise: Surprise | None = None  # the first
        self._began = self._sampler.now  # or when that surprise came
        self._left, self._waits, self._surprises, self._watches = _MOST_REPEATS, 0, 0, 0

    def run(self) -> Twin:
        session, sampler = self._session, self._sampler
        self._look_first()
        while self._left:
            log = Log(sampler.latest, self._brief.first_period, self._brief.swing)
            if rough := self._attempt(log):
                sampler.owner.distrust(False)
                if self._surprise:
                    carry_on(session, self._surprise, self._began)
                return rough
        if self._surprise:
            raise self._surprise.as_trip()
        raise HiltuneError(
            f"The link was lost in the pulses {_MOST_REPEATS} times. Check the cable, the switch "
            "and the gateway, then run `hiltune resume`."
        )

    def _look_first(self) -> None:
        session, sampler = self._session, self._sampler
        earlier = session.stored().since_arriving(session.store.runs(session.id))
        if any(run.kind == "pulses" for run in earlier):
            _let_old_pulses_pass(session, self._brief)
        elif sampler.controller.reads_output:
            if may_be_watched(sampler.reading, session.rig):
                self._watch(swinging=is_swinging(sampler.reading, session.rig))
            elif may_be_wound_up(sampler.reading, session.rig) and is_rushing(sampler, self._brief):
                self._watch(swinging=True)

    def _watch(self, *, swinging: bool) -> None:
        self._brief = _watch(
            self._session, self._brief, self._began, swinging=swinging, again=self._watches > 0
        )
        self._watches += 1

    def _attempt(self, log: Log) -> Twin | None:
        """None if there is to be another, for which the rig has then been made ready."""
        session, brief = self._session, self._brief
        self._brief = replace(brief, swing=None, holding=None)
        try:
            if self._sampler.controller.reads_output:
                rough = attempt_pushes(session, brief, self._prior, log)
            else:
                rough = attempt_moves(session, brief, self._prior)
        except StillMoving:
            if brief.holding is not None and self._watches == 1:  # it only seemed to be at rest
                self._sampler.close_void()
                self._watch(swinging=True)
            else:
                self._wait_out(may_move_still=self._waits + 1 < _MOST_REPEATS)
            return None
        except Surprise as surprise:
            # A swing that was taken for an answer shows itself later, by going both ways.
            if brief.in_mid_move and log.has_left(1.0):
                self._wait_out(may_move_still=False)
            else:
                self._ask_again(log, surprise)
            return None
        if not rough:
            self._left -= 1
            _let_old_pulses_pass(session, self._brief)
        return rough

    def _wait_out(self, *, may_move_still: bool) -> None:
        self._waits += 1
        brief = replace(self._brief, in_mid_move=may_move_still)
        self._brief = _quieten(self._session, brief, self._began)
        if self._watches:  # the loop was not at rest after all
            self._sampler.guard.precedent.forget_answers()

    def _ask_again(self, log: Log, surprise: Surprise) -> None:
        """The first pulse of another attempt asks whether the rig still answers. May raise Trip."""
        sampler, brief, first = self._sampler, self._brief, self._surprise
        self._surprises += 1
        answered = log.twin and log.unknown != surprise.sign and self._surprises < _MOST_SURPRISES
        self._left = _MOST_REPEATS - 1 if answered else self._left - 1
        took, lasted = log.answered_in or log.cooled_in, sampler.now - log.began
        if log.fitted and not took and log.rise(log.began) > brief.test.step:
            took = _ANSWER_DELAYS * log.fitted.apparent_dead_time
        # Without an answer so far, only what is left of the allowance of unanswered heat.
        unspent = 0.0 if self._prior or brief.logged else brief.patience - lasted
        wait = _PATIENCE * took if took else unspent
        wait = min(wait, _PATIENCE * (brief.allowed_wait or math.inf))  # a drifting room is slow
        look = min(wait, lasted)
        # What is left of the rig's fall could hide a faint answer, and more of that does no harm.
        wait *= 2 if log.first_rise < _FAINT * brief.test.step else 1
        if not (self._left and wait > 0 and sampler.controller.reads_output):
            trip = causes.unanswered_again(first, surprise) if first else surprise.as_trip()
            raise trip from surprise
        sampler.owner.distrust()
        self._brief = replace(
            brief,
            allowed_wait=wait,
            bursts=bool(log.burst) if log.burst or log.answered_at > 0 else brief.bursts,
            in_mid_move=False,
            in_auto=False,
            trend=0.0,
        )
        self._prior, self._surprise = None, first or surprise
        self._began = self._began if first else sampler.now
        holding = harmless_output(self._session, log.twin) if log.twin else 0.0
        if brief.rested and brief.rested[1] < 0:  # a rig that warms itself must have its fan
            holding = brief.rested[1]
        with _starting_again(sampler, brief, holding) as steadying:
            wait_for_calm(sampler, steadying, brief, look)
        if max(sampler.latest.heat, sampler.latest.cool) < IDLE:
            # A heater that first answered on top of its holding output may have a threshold.
            step = max(brief.hot_step, min(log.answered_at, _THRESHOLD))
            self._brief = replace(self._brief, hot_step=step)


@contextmanager
def _starting_again(sampler: Sampler, brief: Brief, holding: float) -> Iterator[Steadying]:
    steadying = Steadying(sampler, brief, holding)
    sampler.close_void()
    with sampler.guard.asking():
        yield steadying
    sampler.guard.start_afresh()


def _watch(session: Session, brief: Brief, began: float, *, swinging: bool, again: bool) -> Brief:
    """A rig that may be `swinging` may only be at the turn of a slow swing, so is given longer."""
    sampler = session.sampler
    hint = min(brief.own_ti / 8, brief.patience / 16)
    brief = replace(brief, rested=None)
    least, widest = max(swinging * brief.patience / 8, hint), math.inf
    if again:  # a swing that passed for rest at first is slow and small
        least, widest = max(sampler.now - began, 8 * hint), brief.test.step
    swing, holding = watch_the_loop(sampler, brief, least=least, widest=widest)
    if swing:
        sampler.guard.precedent.pass_over_answers()
        session.warn(Rank.RECORD.of(in_words(swing)))
    elif holding is None:
        brief = _quieten(session, brief, began, swinging=swinging)
        sampler.guard.precedent.forget_answers()
        return brief
    sampler.guard.start_afresh()
    if holding is not None:
        brief = replace(brief, rested=(sampler.latest.temperature, holding))
    return replace(brief, swing=swing, holding=holding, in_mid_move=False, in_auto=not swing)


def _quieten(session: Session, brief: Brief, began: float, *, swinging: bool = False) -> Brief:
    """The rig's own motion may pass for an answer, so it is waited out."""
    heat, cool = session.sampler.guard.window.mean_outputs(began)
    with _starting_again(session.sampler, brief, heat - cool) as steadying:
        trend = wait_for_a_steady_trend(session.sampler, steadying, brief, began, swinging=swinging)
    if brief.in_auto and may_feign_an_answer(session.sampler.found, session.rig):
        session.sampler.guard.precedent.forget_answers()
    # A rig that stood still may only have been at the turn of its move.
    may_turn = not trend and session.sampler.now - began < brief.patience / 8
    return replace(brief, in_auto=False, in_mid_move=brief.in_mid_move and may_turn, trend=trend)


def first_step(rig: Rig, way: int) -> float:
    """The user's, or else 1 % for each °C between the test and the limit on that side, up to 10."""
    key = "hot_step" if way > 0 else "cold_step"
    test, limits = rig.step_test, rig.limits
    room = limits.max_temperature - test.target if way > 0 else test.start - limits.min_temperature
    given: float = getattr(rig.identify, key)
    return round(min(given, max(room, _LEAST_STEP)), 1) if key in rig.left_out else given


def _let_old_pulses_pass(session: Session, brief: Brief) -> None:
    """Pulses that were interrupted may still be on their way, and would pass for an answer."""
    sampler, wait = session.sampler, brief.patience
    if "max_duration" in brief.left_out:
        wait = min(wait, sampler.now)  # a delay longer than all the pulses has let none through yet
    with sampler.record("wait"):
        end = sampler.now + wait
        while sampler.now < end and not sampler.guard.near_limit:
            sampler.tick(min(brief.test.sample_period, max(wait / 50, 0.2)))
