"""What the rig has already shown that it can do, which no later twin may deny.

Once a stirrer stops, the probe follows the heater late and feebly. That looks just like a slow
rig, so a fit learns it as one, and the heat that such a rig needs would boil the real bath.
"""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from hiltune.analysis.model import Array
from hiltune.analysis.signals import renewals
from hiltune.errors import Surprise
from hiltune.guard import thresholds as at
from hiltune.guard.answer import slowed, unclear
from hiltune.guard.window import Window
from hiltune.twin.model import Twin

_MOST_SAMPLES, _MOST_STEPS = 20_000, 50_000


class _Row(NamedTuple):
    time: float
    level: float
    heat: float
    cool: float


class _Answer:
    """The record from just before a push, until the rig has moved `enough` °C that way."""

    def __init__(self, sign: int, before: _Row, enough: float) -> None:
        self._sign, self._rows, self._enough = sign, [before], enough
        self._furthest_back, self._noise_floor, self._complete = sign * before.level, 0.0, False

    def see(self, row: _Row, noise_floor: float) -> None:
        if not self._complete:
            self._rows.append(row)
            self._furthest_back = min(self._furthest_back, self._sign * row.level)
            moved, self._noise_floor = self._sign * row.level - self._furthest_back, noise_floor
            self._complete = moved > self._enough + noise_floor or len(self._rows) > _MOST_SAMPLES
            # The longer it is kept open for a fall, the likelier it is to hold a cold sample.
            is_next = row.cool > self._rows[-2].cool + at.IDLE
            self._complete |= self._sign < 0 and is_next and moved > at.WRONG_WAY + noise_floor

    def denied_by(self, twin: Twin, seen: tuple[float, float]) -> Surprise | None:
        known = takewhile(lambda row: row.heat <= seen[0] and row.cool <= seen[1], self._rows)
        if len(rows := np.array([*known])) < 2 or self._sign not in twin.ways:
            return None
        (time, level, heat, cool), sign = rows.T, self._sign
        renewed = renewals(level)
        level = np.interp(time, time[renewed], level[renewed])
        slack = at.SHARE_OF_DELAY * max(twin.delays) + at.RELAY_LEAD
        longer = np.union1d(time, time + slack)
        readings, idle = (
            sign * _replayed(twin, time, *outputs, level[0], longer)
            for outputs in ((heat, cool), (0 * heat + heat[0], 0 * cool + cool[0]))
        )
        # A young twin may be wrong about what holds the rig, so a drift against it is not counted.
        steps = (np.diff(each, prepend=each[0]) for each in (readings, readings - idle))
        gone, level = np.cumsum(np.maximum(*steps).clip(0)), sign * level
        earliest, latest = (np.interp(time + way * slack, longer, gone) for way in (-1, 1))
        fastest = np.max(np.diff(gone) / np.maximum(np.diff(longer), 1e-6))
        # A rig that something has chilled comes back by itself.
        rebound = (np.interp(time, longer, readings).clip(max=level[0]) - level).clip(0)
        rebound *= sign > 0
        # So does one that its cooling held below the room, and a draught only hastens that.
        unaided = np.array([*map(twin.coasting, rows[:, 1])]).clip(0) * (sign > 0)
        for n in (2**power for power in range(int(math.log2(len(time) - 1)) + 1)):
            moved, seconds = level[n:] - level[:-n], time[n:] - time[:-n]
            due = np.minimum(latest[n:] - earliest[:-n], fastest * (seconds + 2 * at.RELAY_LEAD))
            due += (at.LOAD * twin.hot.slope + unaided[:-n]) * seconds
            beyond = moved - rebound[:-n] - self._noise_floor
            if (denied := beyond > np.maximum(at.FAR_QUICKER * due, at.WRONG_WAY)).any():
                row = int(np.argmax(moved * denied))
                return slowed(sign, float(moved[row]), float(seconds[row]))
        return None


class _Dash:
    """The quickest large move so far, whatever its cause. No cold sample is as large."""

    def __init__(self) -> None:
        self._left: dict[int, float] = {}  # when the reading was last at each whole degree
        self._seconds, self._sign, self._degree = math.inf, 1, 0

    def see(self, row: _Row) -> None:
        self._left[degree := round(row.level)] = row.time
        for sign in (1, -1):
            began, halfway = (
                self._left.get(degree - sign * back, -math.inf) for back in (at.DASH, at.DASH // 2)
            )
            # A glitch of the reading jumps there, and passes nothing on the way.
            if halfway > began and (seconds := row.time - began) < self._seconds:
                self._seconds, self._sign, self._degree = seconds, sign, degree

    def denied_by(self, twin: Twin, seen: tuple[float, float]) -> Surprise | None:
        """Even if it had gone from the full power of one channel to that of the other."""
        # A twin can make anything of a heater that has not been on.
        heating = twin.hot.slope * (self._sign > 0 or seen[0] > at.IDLE)
        fastest = 100 * (heating + twin.cooling_slope(self._degree))
        fastest += abs(twin.coasting(self._degree))
        # A small output says little of full power, since a channel may be curved.
        fastest *= max(2 * at.SURPLUS / max(*seen, 1.0), 1.0) ** 2
        if at.FAR_QUICKER * fastest * self._seconds < at.DASH - 1:
            return slowed(self._sign, at.DASH, self._seconds)
        return None


class Precedent:
    def __init__(self) -> None:
        # A twin, the most heat that it had seen, and whether it was from the first pulses.
        self._strongest: tuple[Twin, float, bool] | None = None
        self._most_heat, self._before = 0.0, _Row(math.nan, math.nan, math.nan, math.nan)
        self._dash, self._settled, self._takes_answers = _Dash(), False, True
        self.forget_answers()

    def forget_answers(self) -> None:
        """They may have been the work of outputs from before the campaign."""
        self._first: _Answer | None = None  # to any push
        self._to_heat: _Answer | None = None

    def pass_over_answers(self) -> None:
        """A rig that is taken over in mid-swing is moving already, whatever it is given."""
        self.forget_answers()
        self._takes_answers = False

    def see(self, window: Window) -> None:
        # The latest sample's outputs may yet be changed.
        row = _Row(window.time[-2], window.level[-2], window.heat[-2], window.cool[-2])
        before, self._before = self._before, row
        self._most_heat = max(self._most_heat, row.heat)
        if self._settled:  # later on, a lifted lid or a probe that was put back would count too
            return
        # The level lags, and catches up in a rush when the samples come closer together.
        self._dash.see(row._replace(level=window.reading[-2]))
        if not self._takes_answers:
            return
        change = row.heat - row.cool - before.heat + before.cool
        if not self._first and abs(change) > at.IDLE:
            # A brief record, as a cold sample or a lifted lid would look like the rig's answer.
            self._first = _Answer(1 if change > 0 else -1, before, at.FIRST_MOVE)
        if not self._to_heat and row.heat > before.heat and not before.cool:
            self._to_heat = _Answer(1, before, at.FIRST_RISE)
        for answer in filter(None, (self._first, self._to_heat)):
            answer.see(row, window.noise_floor)

    def denied_by(self, twin: Twin, seen: tuple[float, float] = (100, 100)) -> Surprise | None:
        """If the rig's first answers were far too quick for this twin, or its cooling too strong.

        A twin that has `seen` no more than so much heat and cool is not asked about any more.
        """
        answers = [*filter(None, (self._to_heat, self._first))]
        denials = (answer.denied_by(twin, seen) for answer in answers)
        old = self._strongest and self._strongest[0]
        if old and _no_longer_holds(twin, old, self._before.level):
            return unclear(-1, has_worked=True)
        return next(filter(None, denials), None) or self._dash.denied_by(twin, seen)

    def admits(self, twin: Twin, temperature: float, *, young: bool) -> bool:
        """Not if an earlier twin did far more: its heater, at the most heat that it had seen."""
        self._settled |= not young
        if self._strongest:
            old, output, was_young = self._strongest
            soon = at.EARLY_DELAYS * old.delays[0]
            now, before = (
                each.straight.apparent(temperature).hot.step(soon) * each.heater.power(output)
                for each in (twin, old)
            )
            if young >= was_young and now < at.STILL_AS_STRONG * before:
                return False
            if not was_young and _has_lost_its_cooling(twin, old, temperature):
                return False
            if not was_young or (young and self._most_heat <= output):
                return True
        self._strongest = twin, self._most_heat or at.FULL_OUTPUT, young
        return True

    def absolve(self) -> None:
        """The rig has been asked whether it still answers, so the next twin starts afresh."""
        self._strongest = None


def _has_lost_its_cooling(twin: Twin, old: Twin, temperature: float) -> bool:
    now, before = (each.cooling_slope(temperature) * each.cooler.power(20) for each in (twin, old))
    return bool(before > 20 * at.NEXT_TO_NONE * old.hot.slope and now < at.NEXT_TO_NONE * before)


def _no_longer_holds(twin: Twin, old: Twin, temperature: float) -> bool:
    """A young twin may have made its cooling up, but not where nothing else could hold the rig."""
    holding = -old.least_output(temperature)
    now, before = (t.cooling_slope(temperature) * t.cooler.power(holding) for t in (twin, old))
    return bool(temperature < at.ROOMS[0] and holding > at.IDLE and now < at.KEPT[-1] * before)


def _replayed(
    twin: Twin, time: Array, heat: Array, cool: Array, start: float, moments: Array
) -> Array:
    from hiltune.twin.predict import under_powers

    # A curve may be wrong, so the twin is given the stronger of it and a straight line.
    powers = np.maximum(twin.heater.power(heat), heat), np.maximum(twin.cooler.power(cool), cool)
    held = (each[np.searchsorted(time, moments, side="right") - 1] for each in powers)
    return under_powers(twin, moments, start, *held, least_step=np.ptp(moments) / _MOST_STEPS)
