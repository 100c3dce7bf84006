"""Holds the rig to what the observer expects of it."""

from typing import NamedTuple

from hiltune.errors import Surprise
from hiltune.guard import thresholds as at
from hiltune.guard.answer import Push
from hiltune.guard.observer import Observer
from hiltune.guard.window import Window
from hiltune.twin.model import Twin


class Circumstances(NamedTuple):
    error: float  # the set point less the reading, or NaN in manual mode
    band: float  # an error that the loop may keep
    lag: float  # seconds within which the rig answers
    # By sign: where the rig is meant to be at most, and how far past that a doubt is a danger.
    fences: dict[int, tuple[float, float]]
    unknown: int  # 1 or -1 if the twin says nothing of that channel, and else 0
    young: bool  # the pulses are still finding out whether there is any cooling
    is_fitted: bool  # a twin from Broida's steps misses much of a wild swing
    moves_are_proof: bool  # in a programme, which makes no pulses


class Response:
    def __init__(self, twin: Twin, window: Window, *, outputs_read: bool) -> None:
        self.observer = Observer(twin, window, unsure=0.0 if outputs_read else at.UNREAD_OUTPUT)
        self._outputs_read = outputs_read
        self._began = self._off_target_at = window.time[-1]
        self._overdue: dict[int, tuple[Push, float]] = {}  # by sign, with the move due so far
        self._astray: Push | None = None  # since the twin and the reading parted

    def is_new(self, window: Window) -> bool:
        return window.time[-1] - self._began < at.EARLY_DELAYS * self.observer.delay

    def watch(self, window: Window, now: Circumstances) -> Surprise | None:
        believed = self._is_believed(window, now)
        self.observer.follow(window, believed=believed)
        lately = window.index_before(2 * now.lag + window.lag)
        own, other = (
            max(each[lately:]) for each in (window.heat, window.cool)[:: now.unknown or 1]
        )
        # A loop at rest flickers into its other channel, but every pulse of one counts.
        untried = now.unknown and own > (0 if now.young else other)
        if untried or not window.covers(2 * now.lag):
            self.observer.anchor(window)
            self._overdue, self._astray = {}, None
            return None
        surprise = self._danger(window, now) or self._check(window, 1, now)
        return surprise if now.young else surprise or self._check(window, -1, now)

    def _is_believed(self, window: Window, now: Circumstances) -> bool:
        """A probe that lies does not stay on target, unless it is frozen there."""
        if not abs(now.error) <= now.band + window.noise_floor / 2:
            self._off_target_at = window.time[-1]
        if window.time[-1] - self._off_target_at < now.lag:
            return False
        first = window.index_before(2 * now.lag)
        held = (window.heat[first], window.cool[first]) == (window.heat[-1], window.cool[-1])
        return held or window.unchanged < len(window.time) - first

    def _danger(self, window: Window, now: Circumstances) -> Surprise | None:
        """Long before a probe that is lying could let the bath reach a limit."""
        observer, time, level = self.observer, window.time[-1], window.level[-1]
        miss = observer.miss(window)
        sign, push = 1 if miss > 0 else -1, self._astray
        pushed = sign * (window.heat[-1] - window.cool[-1])
        # A move that the other channel is making is no move the wrong way.
        if not (miss and push and push.sign == sign) or pushed < -at.IDLE:
            self._astray = Push(sign, time, level, has_worked=True)
            return None
        push.see(time, level)
        if now.moves_are_proof and push.is_felt(window.noise_floor, abs(miss)):
            observer.anchor(window)
            return None
        if abs(miss) < at.ASTRAY or pushed <= 0:
            return None
        due = push.moved + abs(miss)
        # A worked-out output may be wrong.
        if now.is_fitted and self._outputs_read and self._may_be_swapped(window, now, push):
            return push.surprise(window.noise_floor, max(due, abs(miss)))
        if sign not in now.fences:
            return None
        meant, allowed = now.fences[sign]
        # A reading that keeps half the twin's pace is only late, until the gap itself is large.
        beyond = push.moved < abs(miss) and sign * (observer.committed(window) - meant) > allowed
        # A heater may be far stronger at an output that the twin has never seen.
        left_behind = due > at.LEFT_BEHIND[sign] and push.elapsed > at.LEFT_FOR[sign] * now.lag
        far = abs(miss) > max(allowed, at.FAR_ASTRAY)
        hushed = window.unchanged > at.HUSHED and observer.twin.noise > at.NOISY * window.resolution
        if beyond or far or hushed or (left_behind and push.is_overdue(0, due)):
            return push.surprise(window.noise_floor, max(due, abs(miss)))
        return None

    def _may_be_swapped(self, window: Window, now: Circumstances, push: Push) -> bool:
        """Then the probe is true, and the limit in danger is the opposite one."""
        sign, time, twin = push.sign, window.time[-1], self.observer.twin
        own, other = (window.heat, window.cool)[::sign]
        lately = window.index_before(now.lag + window.lag)
        is_our_doing = any(
            b - a > at.IDLE for a, b in zip(own[lately:], other[lately:], strict=True)
        )
        if -sign not in now.fences or (now.young and is_our_doing):
            return False
        meant, allowed = now.fences[-sign]
        # A rig that is on its way back to the test began nearer to that limit.
        allowed -= at.SHARE_OF_ROOM * max(sign * (meant - push.level) + push.moved, 0.0)
        gone = min(-push.moved, abs(self.observer.miss(window)))
        if gone - sign * window.slope(now.lag / 2) * now.lag > max(allowed, at.FAR_ASTRAY):
            return True
        if not (push.is_backward(window.noise_floor) and twin.cold):
            return False
        # On a strong rig, what has been given already may be nearly too much.
        rival = twin.apparent(push.level).channels[sign > 0]
        coming = window.mean(own, time - now.lag, time) * float(rival.step(2 * rival.dead_time))
        return gone + coming > 2 * max(allowed, at.FAR_ASTRAY)

    def _check(self, window: Window, sign: int, now: Circumstances) -> Surprise | None:
        """Whether the rig answers a channel as well as the worst sound rig would."""
        seconds, time, level = 2 * now.lag + window.lag, window.time[-1], window.level[-1]
        # In manual mode the error is NaN, and any output is meant.
        asked = window.covers(seconds) and not sign * now.error <= now.band
        rate = self.observer.least_rate(window, sign, seconds) if asked else 0.0
        push, due = self._overdue.pop(sign, (None, 0.0))
        if rate <= 0:
            return None
        if push:
            due += rate * (time - push.time)
            push.see(time, level)
        if not push or push.is_felt(window.noise_floor, due):
            push, due = Push(sign, time, level, has_worked=True), 0.0
        self._overdue[sign] = push, due
        return (
            push.surprise(window.noise_floor, due)
            if push.is_overdue(window.noise_floor, due)
            else None
        )
