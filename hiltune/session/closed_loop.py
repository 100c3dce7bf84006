"""The sampler for a controller that must stay in automatic control.

Its callers see a manual mode all the same. Meanwhile the controller has the settings and the set
points that `Servo` chooses, and those of the callers come back with automatic control.
"""

from dataclasses import replace
from functools import cached_property

from hiltune.device.controller import Reading
from hiltune.session.sampler import Sampler
from hiltune.session.servo import Servo
from hiltune.session.space import search_space
from hiltune.session.writer import SCAN
from hiltune.settings import Settings

_WANDER = 3.0  # % by which a held output may drift in a sample
_MOST_SAMPLES = 8  # for which an output is waited for, before the loop is handed it


class ClosedLoopSampler(Sampler):
    closed_loop = True
    _is_holding = False

    @cached_property
    def _servo(self) -> Servo:
        space = search_space(self._rig, self.controller, self.found.settings)
        return Servo(self._rig, space, self.controller, self.least_period)

    def _give(self, output: float) -> None:
        """It takes effect as the wait for the next sample begins."""
        if self._is_holding:
            return
        own = self.reading
        if own.mode != "auto":
            self.auto(round(self.latest.temperature, 2))
        self._servo.take_over(own.settings)
        self._is_holding = True
        self.reading = replace(self._actual, mode="manual", setpoint=own.setpoint)

    def use(self, settings: Settings) -> None:
        if self._is_holding:
            self.reading = replace(self.reading, settings=settings)
        else:
            super().use(settings)

    def auto(self, setpoint: float, *, volatile: bool = False) -> float:
        if self._is_holding:
            self._let_go(setpoint)
        return super().auto(setpoint, volatile=volatile)

    def _let_go(self, setpoint: float) -> None:
        """As a controller goes from manual to auto: to this set point, but with the same output.

        A change of band is bumpless, so the set point is moved under a wide one.
        """
        servo, settings, is_read = self._servo, self.reading.settings, self.controller.reads_output
        # An output that is only worked out is left to the loop, unless that has been swinging.
        keeps_output = is_read or 2 * self._actual.settings.xp_h < settings.xp_h
        if keeps_output:
            self._reach_the_output()
        self._is_holding, self.reading = False, self._actual
        if keeps_output and servo.would_bump(self._actual, setpoint):
            self._install(servo.widest(self._actual.settings) if is_read else settings)
        self._place(setpoint)
        self.use(settings)

    def _reach_the_output(self) -> None:
        period = self._latest_period / 4
        for _ in range(_MOST_SAMPLES):
            self._before_waiting(period)
            if self._servo.has_met(self._actual, self._output):
                return
            with self._in_a_run():
                self.tick(period)

    def _before_waiting(self, period: float) -> float:
        if not self._is_holding:
            return period
        servo, way, output = self._servo, self.guard.near_limit, self._output
        if way and way * output > -_WANDER:  # it is aimed away by as much as it may drift
            output = -way * _WANDER
        servo.is_urgent = bool(way)
        settings = servo.settings(self._actual, output, period, self.guard.window.resolution)
        if settings.xp_h != self._actual.settings.xp_h:
            # A bumpless change of band would take the error of the moment into the integral.
            self._place_and_await(round(self._actual.temperature, 2))
        if settings != self._actual.settings:
            self._install(settings)
        period = max(servo.period(period), self.least_period)
        self._place(servo.setpoint(self._actual, output, period))
        return period

    def _place_and_await(self, setpoint: float) -> None:
        """Until the output shows that the law has it. That is too brief to be worth a sample."""
        before, clock = self._actual, self._connection.clock
        self._place(setpoint)
        while clock.now() - self._origin < self._setpoint_taken and (
            (self._actual.heat, self._actual.cool) == (before.heat, before.cool)
        ):
            self._watchdog.wait_until(clock.now() + SCAN / 8)
            self._take(self.owner.read())

    def _take(self, reading: Reading) -> Reading:
        own, now = self.reading, super()._take(reading)
        if self._is_holding:
            self._servo.see(self._connection.clock.now(), now)
            self.reading = replace(now, mode="manual", setpoint=own.setpoint, settings=own.settings)
        return now

    def _after_waiting(self, now: Reading) -> None:
        if not self._is_holding or (self._outputs_stale and not self._servo.is_soft):
            super()._after_waiting(now)
        else:  # the law has moved the output meanwhile
            self._drive((self.latest.heat + now.heat) / 2, (self.latest.cool + now.cool) / 2)
