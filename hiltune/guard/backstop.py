"""What holds when nothing is known of the rig: the limits, and an allowance of unanswered heat."""

import math
from typing import NamedTuple

from hiltune.analysis.model import Sample
from hiltune.guard import causes
from hiltune.guard import thresholds as at
from hiltune.guard.answer import Push
from hiltune.guard.window import Window


class Limits:
    def __init__(self, lowest: float, highest: float) -> None:
        self.bounds = {1: highest, -1: lowest}
        self.room = math.nan  # where the rig would rest, once that is known
        self._heading_out = 0

    def check(
        self,
        window: Window,
        sample: Sample,
        expected: float,
        coming: float,
        delay: float,
        *,
        auto: bool,
    ) -> None:
        """`coming` is the forecast for a `delay` ahead, and `expected` the one before it."""
        heading_out = 0
        for sign, bound in self.bounds.items():
            if sign * (sample.temperature - bound) >= 0:
                # One reading far from all the others is a spike, unless the next agrees.
                far = sign * (bound - expected) > at.SPIKE
                if not (far and sign * (bound - window.reading[-2]) > 0):
                    raise causes.limit(sign, bound, sample.temperature, passed=True)
            elif sign * (coming - bound) >= 0 and self._is_driven(window, sign, delay, auto):
                heading_out = sign
                # The experiment has had one sample in which to back off by itself.
                if self._heading_out == sign:
                    raise causes.limit(sign, bound, sample.temperature, passed=False)
        self._heading_out = heading_out

    def _is_driven(self, window: Window, sign: int, delay: float, auto: bool) -> bool:
        """Toward that limit: by its own channel, or by the other for so long that it is swapped."""
        own, other = (window.heat, window.cool)[::sign]
        since = window.index_before(at.UNFELT_DELAYS * delay)
        # A hot rig without its lid also falls under heat, but stops at the room.
        may_be_open = sign < 0 and window.level[-1] > self.room > self.bounds[-1] + at.AMBIENT_ERROR
        swapped = delay > 0 and min(other[since:]) > at.SURPLUS and not may_be_open
        # A manual output that is held through the set point takes some samples to go off.
        is_going_off = not auto and own[-1] <= own[-2] - at.IDLE
        return (own[-1] > other[-1] and not is_going_off) or swapped


class Terms(NamedTuple):
    """Up to `level`, the rig must answer `dose` (% × s) beyond `output`, within `wait` seconds.

    Past that level nobody knows what holds it, so only full output counts.
    """

    level: float
    output: float
    dose: float
    wait: float
    has_worked: bool = False


class Allowance:
    """`sign` is 1 for heating and -1 for cooling. `full` is the channel's largest output."""

    def __init__(self, sign: int, full: float = at.FULL_OUTPUT) -> None:
        self.answered: tuple[Push, float] | None = None  # the first push that was, and its dose
        self._sign, self._full = sign, full
        self.forget()

    def forget(self) -> None:
        self._push: Push | None = None
        self._dose, self._spent_at = 0.0, math.inf

    def watch(self, window: Window, terms: Terms, error: float) -> Push | None:
        """Returns a push that has used up the allowance.

        `error` is how far the reading is short of the set point's band, or NaN in manual mode.
        """
        sign, now, level = self._sign, window.time[-1], window.level[-1]
        known = sign * (terms.level - level) >= 0
        surplus = sign * (window.heat[-2] - window.cool[-2])
        surplus -= min(terms.output, self._full) if known else self._full
        seconds = now - window.time[-2]
        if error <= 0 or (error > 0 and surplus <= 0) or not window.covers(seconds):
            self.forget()  # the loop no longer asks for it, or the outputs were not seen
            return None
        if not self._push and surplus > 0:
            self._push = Push(sign, now - seconds, window.level[-2], has_worked=terms.has_worked)
        if not (push := self._push):
            return None
        push.see(now, level)
        self._dose += max(surplus, 0.0) * seconds
        if push.is_felt(window.noise_floor):
            self.answered = self.answered or (push, self._dose)
            self.forget()
        elif self._dose > terms.dose:
            self._spent_at = min(self._spent_at, now)
        return push if now - self._spent_at >= terms.wait else None


class FirstHeat:
    """A campaign's allowance of heat. The first answer shows how little is needed from then on."""

    def __init__(self, dose: float) -> None:
        self.dose = dose
        self.delay = 0.0  # how long a fixed output took to bring the first answer
        self.allowance = Allowance(1)
        self._least, self._most, self._changed_at = math.inf, 0.0, -math.inf
        self._later: Terms | None = None

    def watch(self, window: Window, error: float) -> Push | None:
        heat, terms = window.heat[-2], self._later
        if terms:
            return self.allowance.watch(window, terms, error)
        self._least, self._most = min(self._least, heat), max(self._most, heat)
        is_new = abs(heat - window.heat[-3]) > at.WOBBLE
        if is_new or not window.covers(window.time[-1] - window.time[-3]):
            self._changed_at = window.time[-2]
        unanswered = self.allowance.watch(window, Terms(math.inf, self._least, self.dose, 0), error)
        if self.allowance.answered:
            push, dose = self.allowance.answered
            if math.isnan(error) and heat > self._least:
                self.delay = window.time[-1] - max(self._changed_at, push.began)
            more = at.UNFELT_DOSES * dose, at.UNFELT_DELAYS * push.elapsed
            self._later = Terms(push.level + at.NO_WARMER, self._most, *more, has_worked=True)
        return unanswered
