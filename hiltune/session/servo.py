"""A manual mode for a controller that has none: the set point is moved so that the output stays.

The loop is given plain PI settings, and its set point stays near the reading, so a computer that
dies leaves the rig under control there. Where such a set point cannot give the output at once, ti
is made short for some seconds, and the integral brings the rest. How far the law heeds a step of
the set point is measured on the way.
"""

import math
from collections import deque
from dataclasses import replace
from statistics import median_high

import numpy as np

from hiltune.analysis.law import Law
from hiltune.analysis.rules import band_of
from hiltune.device.controller import Controller, Reading
from hiltune.rig.file import Rig
from hiltune.session.writer import SCAN
from hiltune.settings import Settings, Space

_REACH = 2  # steps, by which the set point may differ from the reading
_SWING = 50.0  # % of output that this reach commands
# In % of output: a gap that is worth a write, one that is worth a short ti, and a step of the set
# point that shows how far the law heeds it.
_WORTH_A_WRITE, _SHORTFALL, _TELLING = 0.5, 5.0, 3.0
_JUMP = 1.5  # % of output for one count of the reading, at most
_SOFT = 0.2  # a law that heeds less of a step is driven by its integral alone
_TI_PERIODS = 8  # the ti that such a law is given, and about the least that any is
_WEIGHTS_KEPT = 7


class Servo:
    """Demands and gaps are in °C, as the law has them."""

    def __init__(self, rig: Rig, space: Space, controller: Controller, least_period: float) -> None:
        self._rig, self._space, self._controller = rig, space, controller
        self._form, self.is_urgent = controller.profile.form, False  # near a limit
        self._weight: float | None = None  # the share of a step that reaches the demand at once
        self._short_ti = space.axis("ti").snap(max(SCAN, 2 * least_period))
        self._weights: deque[float] = deque(maxlen=_WEIGHTS_KEPT)
        self._longest_period, self._patience = 0.0, math.inf  # seconds between samples
        self._last: tuple[float, Reading] | None = None
        self._step: tuple[float, Reading] | None = None  # before one that has not shown yet
        self._hidden = 0.0  # demand that an output at its end, or before its scan, does not show
        self._most_heat = 100.0  # the controller's own cap, once that has shown
        self._ti, self._is_slewing, self._moved_at = 0.0, False, -math.inf

    def take_over(self, own: Settings) -> None:
        # Some controllers clear an integral that is turned off.
        self._ti, self._is_slewing = own.ti or self._space.axis("ti").high, False
        self._last, self._step, self._hidden = None, None, 0.0

    @property
    def is_soft(self) -> bool:
        return self._weight is not None and self._weight < _SOFT

    def would_bump(self, now: Reading, setpoint: float) -> bool:
        return abs(setpoint - now.setpoint) * self._law(now).heat_gain > 2 * _WORTH_A_WRITE

    def widest(self, settings: Settings) -> Settings:
        """Under which a move of the set point hardly moves the output."""
        bands = {name: self._space.axis(name).high for name in ("xp_h", "xp_c")}
        return replace(settings, **bands)

    def see(self, time: float, now: Reading) -> None:
        """After each sample and each write."""
        last, self._last = self._last, (time, now)
        if not last or last[1].settings.xp_h != now.settings.xp_h:
            self._step, self._hidden = None, 0.0
            return
        (then, before), law = last, self._law(now)
        if abs(now.setpoint - before.setpoint) * law.heat_gain > _TELLING:
            self._step = self._step or last
        if time > then:  # the law answers a moving reading by itself until the next sample
            wander = abs(now.temperature - before.temperature) * law.heat_gain
            self._patience = min(2 * self._patience, (time - then) * _SHORTFALL / max(wander, 1e-3))
            self._patience = max(self._patience, self._longest_period / 8)
        has_moved = (now.heat, now.cool) != (before.heat, before.cool)
        if self._step and (has_moved or time - self._step[0] > SCAN):
            self._learn(*self._step, time, now)
            self._step = None
        self._hidden += self._heeded * (now.setpoint - before.setpoint)
        self._hidden += before.temperature - now.temperature
        self._hidden += law.reset_rate * (time - then) * _error(before)
        # Only a demand beyond the end at which the output stands can be hidden for long.
        is_doubted = self._weight is None or (self._hidden > 0) != (now.heat > 0)
        self._moved_at = time if has_moved else self._moved_at
        stands = not self._step and time - self._moved_at > SCAN
        if has_moved or (is_doubted and stands):
            self._hidden = 0.0
        if now.heat > self._most_heat:
            self._most_heat = 100.0
        elif now.heat and stands and self._hidden * law.heat_gain > _SHORTFALL:
            self._most_heat = now.heat

    def _learn(self, then: float, before: Reading, time: float, now: Reading) -> None:
        """From a step that the reading and the integral did little to hide."""
        law, step = self._law(now), now.setpoint - before.setpoint
        drift = now.temperature - before.temperature
        integrated = law.reset_rate * (time - then) * _error(now)
        is_free = all(0 < max(each.heat, each.cool) < 100 for each in (before, now))
        moved = _demand(law, now.heat - now.cool) - _demand(law, before.heat - before.cool)
        may_be_capped = not moved and self._weight is not None
        if is_free and not may_be_capped and abs(drift) + abs(integrated) < abs(step) / 5:
            self._weights.append(max((moved + drift - integrated) / step, 0.0))
            self._hidden *= self._weight is not None  # it was worked out from a guess
            self._weight = median_high(self._weights)

    @property
    def _heeded(self) -> float:
        return self._form.setpoint_weight if self._weight is None else self._weight

    def _law(self, now: Reading) -> Law:
        return Law.of(now.settings, self._rig.span, self._form)

    def _gap(self, now: Reading, output: float) -> float:
        law = self._law(now)
        shown = _demand(law, now.heat - now.cool)
        # A little more than the cap is asked for, which shows if it was none.
        most = self._most_heat + 4 * _WORTH_A_WRITE
        return _demand(law, min(output, most)) - shown - self._hidden

    def has_met(self, now: Reading, output: float) -> bool:
        gap = abs(self._gap(now, output)) * self._law(now).heat_gain
        return gap < 2 * _WORTH_A_WRITE and not self._step

    def _aim(self, now: Reading, output: float, period: float) -> float:
        """The set point that gives this output by the end of the period."""
        integrated = self._law(now).reset_rate * period
        gap = self._gap(now, output) - integrated * _error(now)
        return now.setpoint + gap / max(self._heeded + integrated, 1e-3)

    def _within_reach(self, setpoint: float, here: float) -> float:
        """At most half way to a limit, since a crash would leave the set point there."""
        limits = self._rig.limits
        reach = math.inf if self.is_urgent else _REACH * self._rig.test.step
        low = max(here - reach, (here + limits.min_temperature) / 2)
        high = min(here + reach, (here + limits.max_temperature) / 2)
        return min(max(setpoint, low), high)

    def setpoint(self, now: Reading, output: float, period: float) -> float:
        if self._is_slewing:  # a law that scans more slowly than it is read adds a scan at once
            period = max(period, self._short_ti / 2)
        setpoint = self._within_reach(self._aim(now, output, period), now.temperature)
        law = self._law(now)
        effect = law.heat_gain * (self._heeded + law.reset_rate * period)
        is_near = self._within_reach(now.setpoint, now.temperature) == now.setpoint
        if is_near and abs(setpoint - now.setpoint) * effect < _WORTH_A_WRITE:
            return now.setpoint
        return round(setpoint, 2)

    def settings(self, now: Reading, output: float, period: float, count: float) -> Settings:
        """`count` is the least change that the reading has shown."""
        self._longest_period = max(self._longest_period, min(period, self._patience))
        if not self._controller.reads_output:
            return now.settings  # nothing would show what a change had done to the output
        wanted = _TI_PERIODS * self._longest_period
        if self._ti < wanted / 2 or (self.is_soft and self._ti > 2 * wanted):
            self._ti = wanted
        # The P term is kept smaller where the set point cannot cancel it, or the reading jumps.
        gain = _SWING / (_REACH * self._rig.test.step) / (1 + self.is_soft)
        band = band_of(min(gain, _JUMP / min(max(count, 0.1), 1.0)), self._rig.span)
        holding = self._space.snap(Settings(band, band, self._ti, 0.0, 0.0))
        if now.settings.xp_h == holding.xp_h:
            self._is_slewing = self._is_out_of_reach(replace(now, settings=holding), output)
        return replace(holding, ti=self._short_ti) if self._is_slewing else holding

    def _is_out_of_reach(self, now: Reading, output: float) -> bool:
        """Once it is, it stays so until half the reach will do."""
        law, here = self._law(now), now.temperature
        aim = self._aim(now, output, self._longest_period)
        allowed = self._within_reach(aim, here)
        if self._weight is None and aim != allowed and not self._step:
            was_there = abs(now.setpoint - allowed) < abs(allowed - here) / 10
            self._weight = 0.0 if was_there else None  # the whole reach has done nothing
        effect = law.heat_gain * (self._heeded + law.reset_rate * self._longest_period)
        if self._is_slewing:
            allowed = self._within_reach(2 * aim - here, here)
            return abs(2 * aim - here - allowed) * effect > _SHORTFALL / 2
        return abs(aim - allowed) * effect > _SHORTFALL

    def period(self, wanted: float) -> float:
        return min(wanted, self._short_ti / 2 if self._is_slewing else self._patience)


def _demand(law: Law, output: float) -> float:
    return float(law.demand(np.array(max(output, 0.0)), np.array(max(-output, 0.0))))


def _error(now: Reading) -> float:
    return now.setpoint - now.temperature
