"""Brings the rig to a temperature and holds it there, under settings known to work."""

import math
from contextlib import nullcontext
from dataclasses import replace

from hiltune.analysis.model import Model
from hiltune.analysis.rules import band_of
from hiltune.durations import spoken
from hiltune.errors import Fault, Trip
from hiltune.experiment.actuators import Actuators
from hiltune.experiment.settling import SETTLED, Misbehaving, Settling
from hiltune.session.session import Session
from hiltune.settings import Settings, Space
from hiltune.twin.model import Twin

_CAUTIOUS_GAIN = 0.3  # loop gain over one dead time; 1.57 is unstable
_ATTEMPTS = 4
_PATIENCE = 4  # times max_duration, for each stage
_ANYWHERE = (-math.inf, math.inf)


def cautious(model: Model, span: float, space: Space, widened: float = 1.0) -> Settings:
    """A slow PI controller that stays stable if the model is wrong by a factor of three."""
    delay = model.dead_time
    gains = [_CAUTIOUS_GAIN / (widened * channel.slope * delay) for channel in model.channels]
    ti = min(max(channel.time_constant for channel in model.channels), 10 * widened * delay)
    return space.snap(Settings(band_of(gains[0], span), band_of(gains[-1], span), ti, 0.0, 0.0))


class Regulator:
    """`proven` may be set to settings that have done well on the rig; they are tried first."""

    def __init__(self, session: Session, model: Model, space: Space) -> None:
        self.model = model
        self.twin: Twin | None = None
        self.proven: Settings | None = None
        self.outputs = (0.0, 0.0)  # the mean heat and cool that last held the rig
        self._rig, self._sampler, self._space = session.rig, session.sampler, space
        self._widened = 1.0
        self.actuators = Actuators(session)
        self.actuators.check(model)

    @property
    def settings(self) -> Settings:
        return self.proven or cautious(self.model, self._rig.span, self._space, self._widened)

    def follow(self, setpoint: float) -> Settling:
        twin = None if self.actuators.cycle else self.twin  # it knows nothing of a relay
        return Settling(self._rig, self._sampler, self.model, setpoint, self.actuators, twin)

    def bring_to(self, temperature: float) -> None:
        """Returns when the rig is steady there, in auto. Raises Trip if it will not be."""
        with nullcontext() if self._sampler.recording else self._sampler.record("settle"):
            for _ in range(_ATTEMPTS):
                try:
                    self._approach(temperature)
                    self._settle(temperature)
                    return
                except Misbehaving as error:
                    trouble = error
                self.back_off()
                self._widened *= 1 if self.proven else 2
                self.proven = None
            raise Trip(
                Fault.UNSTEADY,
                f"The rig cannot be held at {temperature:g} °C even with cautious settings: "
                f"{trouble}.",
                "Look for a sticking valve or heat from outside, and check that "
                "[limits], search.ranges and search.pin leave room for the test.",
            )

    def back_off(self) -> None:
        """Takes the output from a loop gone bad, which also unwinds its integral."""
        sampler = self._sampler
        cap = self._rig.limits.max_output
        held = min(max(round(self.outputs[0] - self.outputs[1]), -cap), cap)
        deadline = sampler.now + self._rig.test.max_duration
        while True:
            way = sampler.guard.near_limit
            sampler.manual(0 if way * held > 0 else held)
            if not way or sampler.now >= deadline:
                return
            sampler.tick()

    def hand_over(self, settings: Settings, setpoint: float) -> None:
        """Goes to automatic control under these settings.

        A bumpless controller takes the demand of that moment into its integral. The derivative
        makes that many times as noisy as the reading, so it is turned on afterwards.
        """
        sampler, quiet = self._sampler, replace(settings, td=0.0)
        is_careful = self.twin and sampler.reading.mode == "manual" and not sampler.closed_loop
        sampler.use(quiet if is_careful and self._space.snap(quiet) == quiet else settings)
        sampler.auto(setpoint)
        sampler.use(settings)

    def hasten(self, settling: Settling, setpoint: float) -> None:
        """Cuts short a slow creep in a wait between legs."""
        if (output := settling.hastened_output()) is not None:
            settings = self._sampler.reading.settings
            self._sampler.manual(output)
            self.hand_over(settings, setpoint)

    def _approach(self, goal: float) -> None:
        """Moves the set point in stages, so that a long way winds up nothing."""
        sampler = self._sampler
        if sampler.reading.mode != "auto" or sampler.reading.settings != self.settings:
            # A bumpless controller would take the error of this moment into its integral, and
            # one in the middle of a move may have wound up.
            if sampler.reading.mode == "auto":
                if abs(sampler.reading.setpoint - self._here()) > 2 * self._rig.test.band:
                    sampler.manual(self._holding_here())
                else:
                    sampler.auto(self._here())
            if self.twin and sampler.reading.mode == "manual":
                sampler.manual(self._holding_here())
            self.hand_over(self.settings, self._here())
        while abs(distance := goal - self._here()) > (stage := self._stage(goal)):
            way = math.copysign(1, distance)
            sampler.await_batch(setpoint := round(self._here() + way * stage, 2))
            setpoint = sampler.auto(setpoint)
            settling = self.follow(setpoint)
            while way * (setpoint - self._here()) > stage / 3:
                self._advance(settling, goal)

    def _here(self) -> float:
        return round(self._sampler.guard.window.level[-1], 2)

    def holding_by_twin(self, settings: Settings, temperature: float) -> float:
        """Heat less cool, which an overlap makes more than one channel would need."""
        from hiltune.twin.predict import holding_outputs

        assert self.twin
        heat, cool = holding_outputs(self.twin, settings, self._rig.span, temperature)
        return heat - cool

    def _holding_here(self) -> float:
        if self.twin:
            return round(self.holding_by_twin(self.settings, self._here()), 1)
        lift, cold = self._here() - self._sampler.guard.ambient, self.model.cold
        return round(lift / self.model.hot.gain if lift > 0 else lift / cold.gain if cold else 0, 1)

    def _stage(self, goal: float) -> float:
        rig, sample, settings = self._rig, self._sampler.latest, self.settings
        up = goal > self._here()
        room = rig.limits.max_temperature - goal if up else goal - rig.limits.min_temperature
        stage = min(1.2 * rig.test.step, max(room, abs(goal - self._here()) / 3))
        if rig.process:
            stage = min(stage, rig.process.max_difference / 3)
        if rig.limits.max_output < 100:
            spare = rig.limits.max_output - (sample.heat if up else sample.cool)
            band = settings.xp_h if up or not self.model.cold else settings.xp_c
            stage = min(stage, 0.6 * spare / band_of(band, rig.span))
        return max(stage, 3 * rig.test.band, 3 * self._sampler.guard.window.noise_floor)

    def _settle(self, goal: float) -> None:
        self._sampler.await_batch(goal)
        settling = self.follow(self._sampler.auto(goal))
        # A rig whose ripple or room keeps it out of the band is as steady as it will get.
        patience = self._rig.test.max_duration
        while not settling.is_within(
            SETTLED, widened=max(settling.slack, settling.elapsed / patience)
        ):
            self._advance(settling, goal)
            self.hasten(settling, goal)
        self.outputs = settling.holding()

    def _advance(self, settling: Settling, goal: float) -> None:
        slowest = max(self._rig.test.max_duration, 30 * self.model.dead_time)
        if self.proven and settling.elapsed > slowest:  # they may only have looked good on the twin
            raise Misbehaving("it never became steady", abs(self._here() - goal))
        if settling.elapsed > _PATIENCE * slowest:
            raise Trip(
                Fault.UNSTEADY,
                f"The rig did not become steady at {goal:g} °C in {spoken(settling.elapsed)}; it "
                f"is at {self._here():g} °C.",
                "Check that it can reach that temperature and that "
                "nothing disturbs it, that the controller's set-point ramp is off, or raise "
                "test.band or test.max_duration.",
            )
        settling.advance(furthest=_ANYWHERE)
