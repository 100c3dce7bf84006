"""Broida's identification: each channel is stepped from rest, in manual mode."""

from dataclasses import asdict, replace

import numpy as np

from hiltune.analysis import signals
from hiltune.analysis.fopdt.open_loop import cold_pulse_gain, read_channel
from hiltune.analysis.model import Channel, Model, Trace
from hiltune.analysis.rules import control_class
from hiltune.durations import spoken
from hiltune.errors import Fault, HiltuneError, Trip
from hiltune.experiment.actuators import Actuators
from hiltune.experiment.regulator import Regulator
from hiltune.experiment.settling import longest_gap
from hiltune.guard import thresholds as at
from hiltune.guard.answer import Push, frozen
from hiltune.history.records import (
    OpenLoopStep,
    Outcome,
)
from hiltune.ranks import Rank
from hiltune.session.session import Session
from hiltune.session.space import has_cooling
from hiltune.settings import Space
from hiltune.twin.model import Twin

# Times max_duration.
_SHORTEST_REST, _LONGEST_REST, _LONGEST_STEP = 1 / 4, 4, 5
_MOST_REPEATS = 3
# A coil pulls harder on a warm bath. Until that is measured, allow for this factor.
_COIL_ALLOWANCE = 2.5
_PULSE_DEAD_TIMES = 5
_COLD_PATIENCE = 8  # of the heater's dead times, after which an unfelt cold step is given up


def identify(session: Session, space: Space) -> Model:
    """Returns the model to tune for: that of the steps, with the steeper of the cold slopes.

    What an interrupted campaign has stored is not measured again.
    """
    return _Identification(session).run(space)


class _NotCooled(Exception):
    """The cold step does nothing at room temperature, as with a coolant that is no colder."""


class _Identification:
    def __init__(self, session: Session) -> None:
        self._session, self._rig, self._sampler = session, session.rig, session.sampler
        stored = session.stored()
        # A fault that ended in a trip before any run was scored may have spoilt the steps.
        spoilt = stored.tripped and not stored.scored
        self._found = {} if spoilt else dict(stored.identification)
        self._pushed = 0
        self._felt_after = 0.0  # seconds into the latest step

    def run(self, space: Space) -> Model:
        steps, cap = self._rig.identify, self._sampler.max_output
        model = Model(self._channel("hot", min(steps.hot_step, cap), None))
        self._adopt(model)
        if not has_cooling(self._rig, self._sampler.controller):
            return model
        model = Model(model.hot, self._channel("cold", -min(steps.cold_step, cap), model.hot))
        self._adopt(model)
        assert model.cold
        if (warm_gain := self._found["cold"].warm_gain) is None:
            warm_gain = self._cold_pulse(model, space)
            self._keep("cold", self._found["cold"].model_copy(update={"warm_gain": warm_gain}))
        model = model.with_cold_gain_at_least(warm_gain)
        self._sampler.guard.expect(Twin.from_model(model, self._ambient), self._ambient)
        return model

    def _adopt(self, model: Model) -> None:
        self._sampler.guard.expect(Twin.from_model(model, self._ambient), self._ambient)
        self._session.note(model=model, ambient=self._ambient)

    def _keep(self, name: str, step: OpenLoopStep) -> None:
        self._found[name] = step
        self._session.note(identification=self._found)

    @property
    def _ambient(self) -> float:
        return self._found["hot"].ambient

    def _channel(self, name: str, output: float, hot: Channel | None) -> Channel:
        for _ in range(_MOST_REPEATS):
            if name in self._found:
                break
            try:
                self._measure(name, output, hot)
            except _NotCooled:
                self._cold_from_pulses(output)
        if name not in self._found:
            raise HiltuneError(
                f"The link was lost in {_MOST_REPEATS} {name} steps in a row. Check the cable, the "
                "switch and the gateway, then run `hiltune resume`."
            )
        return self._found[name].channel

    def _measure(self, name: str, output: float, hot: Channel | None) -> None:
        sampler, test = self._sampler, self._rig.test
        rest = self._rest(1.5 * hot.time_constant if hot else test.max_duration)
        self._session.phase(f"{name} step")
        with sampler.record(f"{name} step") as recording:
            ended_early = self._step(name, output, rest, hot)
            self._pushed, length = (1 if output > 0 else -1), sampler.now - sampler.trace().time[0]
            sampler.manual(0)
            if ended_early:
                self._coast(length)
            step = sampler.trace()
            if ended_early is False and (still := sampler.guard.window.unchanged) > len(step) / 4:
                # Levelled off, or frozen? A live reading follows the output back to 0 %.
                self._coast(min(length, at.UNFELT_DELAYS * self._felt_after))
                if sampler.guard.window.unchanged > still:
                    raise frozen(sampler.latest.temperature, self._pushed)
            if recording.longest_gap > longest_gap(self._rig):
                recording.result = Outcome(status="void", reason="The link was lost for too long.")
        if recording.result.status == "void":
            return
        if ended_early is None:
            raise _NotCooled
        reading = sampler.meanwhile(
            lambda: read_channel(rest, step, output, test.sample_period, length)
        )
        if reading.problem and hot and self._test_is_warmer:
            raise _NotCooled
        if reading.problem:
            raise Trip(
                Fault.NO_RESPONSE,
                f"The {name} step gave no usable model. {reading.problem}",
                f"Raise identify.{name}_step, or widen the limits so that the step can run for "
                "longer.",
            )
        for warning in reading.warnings:
            self._session.warn(f"The {name} step: {warning}")
        kind, read = control_class(reading.channel), asdict(reading)
        self._keep(
            name,
            OpenLoopStep(
                run_id=recording.id, step=output, length=length, control_class=kind, **read
            ),
        )

    @property
    def _test_is_warmer(self) -> bool:
        return self._rig.test.start > self._ambient

    def _cold_from_pulses(self, output: float) -> None:
        from hiltune.experiment.relay.run import relay_test

        actuators = Actuators(self._session)
        actuators.check(Model(self._found["hot"].channel))
        # Cooling that was to be stepped is not simply given up.
        self._session.rig = self._session.rig.with_found({"cold_step": -output})
        try:
            twin = relay_test(self._session, None)
        except Trip as error:
            if not (actuators.cycle and (error.fault, error.sign) == (Fault.NO_RESPONSE, -1)):
                raise
            raise HiltuneError(
                "The cooling does nothing at room temperature, and higher up the ripple of the "
                "heater's relay hides it. Give the heater a shorter cycle time, and tune again."
            ) from error
        test = self._rig.step_test
        cold = twin.apparent(test.target).cold
        assert cold
        if isinstance(twin.cold, Channel):  # a coil all the same, so stronger at the test's top
            lift = max(test.target - self._ambient, test.step)
            cold = replace(cold, gain=cold.gain * lift / (lift - test.step / 2))
        self._session.warn(
            Rank.RECORD.of(
                "At room temperature the cold step moved the rig too little to be measured: the "
                "step may be too small, or the coolant no colder than the room. Cooling was "
                "measured by pulses at the test's temperatures instead."
            )
        )
        step = OpenLoopStep(
            run_id=self._session.store.runs(self._session.id)[-1].id,
            step=output,
            length=0.0,
            control_class=control_class(cold),
            channel=cold,
            used="pulses",
            note="Pulses at the test's temperatures are used, because the step did not cool.",
            ambient=self._ambient,
            drift=self._found["hot"].drift,
            warm_gain=cold.gain,
        )
        self._keep("cold", step)

    def _rest(self, horizon: float) -> Trace:
        """Waits at 0 % for a steady state or a steady drift, and returns the end of the wait."""
        sampler, window, longest = (
            self._sampler,
            self._sampler.guard.window,
            self._rig.test.max_duration,
        )
        self._session.phase("resting")
        with sampler.record("rest") as recording:
            sampler.manual(0)
            started, shortest = sampler.now, min(_SHORTEST_REST * longest, horizon)
            while True:
                for _ in range(max(4, len(recording.rows) // 30)):
                    sampler.tick()
                    self._check_rest_is_allowed(sampler.now - started > shortest / 2)
                trace, waited = sampler.trace(), sampler.now - started
                noise_floor = {"noise": window.noise, "resolution": min(window.resolution, 1.0)}
                time, readings = trace.time, trace.temperature
                if waited >= shortest and signals.is_at_rest(
                    time, readings, horizon=horizon, **noise_floor
                ):
                    return self._lately(min(waited / 4, shortest / 2))
                if waited > max(longest, 3 * horizon) / 2 and signals.is_drifting(time, readings):
                    return self._lately(waited / 2)
                if waited > _LONGEST_REST * max(longest, horizon):
                    self._session.warn(
                        Rank.DOUBT.of(
                            f"The rig was still not at rest after {spoken(waited)} at 0 %, so the "
                            "model's gains are less sure. A slow rig may still be recovering "
                            "from the last step; otherwise, look for draughts and sunshine."
                        )
                    )
                    return self._lately(waited / 8)

    def _lately(self, seconds: float) -> Trace:
        """Never too few samples to draw a line through, even across a gap."""
        times = self._sampler.trace().time[-signals.FEWEST_SAMPLES :]
        return self._sampler.trace(min(self._sampler.now - seconds, float(times[0])))

    def _check_rest_is_allowed(self, past_momentum: bool) -> None:
        way = self._sampler.guard.near_limit
        if way and way != self._pushed and past_momentum:
            key = "max_temperature" if way > 0 else "min_temperature"
            # Heat that nothing asked for is a fault. A cold room is not, and 0 % is no cure for it.
            said = (
                f"With the output at 0 % the rig is heading for limits.{key}, and Broida's "
                "steps must start from rest. Look for a stuck heater or valve, widen that limit, "
                "or use --method guided, which stays near the test's temperatures."
            )
            raise Trip(Fault.LIMIT, said, sign=way) if way > 0 else HiltuneError(said)

    def _step(self, name: str, output: float, rest: Trace, hot: Channel | None) -> bool | None:
        """Returns whether a limit ended it, or None for a cold step that was given up."""
        sampler, window = self._sampler, self._sampler.guard.window
        before, sign = signals.trend(rest.time, rest.temperature), 1 if output > 0 else -1
        sampler.manual(output)
        longest = self._rig.test.max_duration
        push, felt = Push(sign, sampler.now, before.level, trend=before.slope), False
        may_give_up, patience = hot and self._test_is_warmer, at.ALLOWANCE * longest
        if hot and may_give_up:
            patience = min(_COLD_PATIENCE * sampler.guard.lag_allowed(Model(hot)), longest / 3)
        while push.elapsed < _LONGEST_STEP * longest:
            trace = sampler.trace()
            noise_floor = {"noise": window.noise, "resolution": min(window.resolution, 1.0)}
            levelled = signals.has_levelled(
                trace.time, trace.temperature - before.level, **noise_floor
            )
            stopped = felt and window.unchanged > max(signals.FEWEST_SAMPLES, len(trace) / 2)
            if (levelled or stopped) and not sampler.guard.doubtful:
                return False
            for _ in range(max(4, len(trace) // 30)):
                sampler.tick()
                push.see(sampler.now, window.level[-1])
                if not felt:
                    felt, self._felt_after = push.has_gained(window.noise_floor), push.elapsed
                failed = not felt and (
                    push.is_backward(window.noise_floor) or push.elapsed > patience
                )
                if failed and may_give_up:
                    return None
                if failed or push.is_lost(window.noise_floor):
                    raise push.surprise(window.noise_floor)
                if self._close_to_limit(sign):
                    self._session.warn(
                        f"The {name} step was ended early, to stay inside the limits. A smaller "
                        f"identify.{name}_step would let it level off."
                    )
                    return True
        return False

    def _coast(self, longest: float) -> None:
        """Logs on to the peak, since a step's last dead time of response comes after it."""
        sampler, window = self._sampler, self._sampler.guard.window
        end, peak = sampler.now + longest, self._pushed * window.level[-1]
        while sampler.now < end and self._pushed * window.level[-1] >= peak - window.noise_floor:
            sampler.tick()
            peak = max(peak, self._pushed * window.level[-1])

    def _close_to_limit(self, way: int) -> bool:
        """Lags can carry the rig twice as far as the delay seen so far suggests."""
        guard = self._sampler.guard
        bound = guard.bound(way)
        coasting = max(0.0, way * (guard.forecast - guard.window.level[-1]))
        return guard.near_limit == way or way * (bound - guard.forecast) < coasting

    def _cold_pulse(self, model: Model, space: Space) -> float:
        """The cold gain at the test's warmer temperature, for the step's time constant."""
        sampler, test, cap = self._sampler, self._rig.step_test, self._sampler.max_output
        assert model.cold
        self._session.phase("cold pulse")
        allowed_for = model.with_cold_gain_at_least(model.cold.gain * _COIL_ALLOWANCE)
        regulator = Regulator(self._session, allowed_for, space)
        with sampler.record("settle"):
            regulator.bring_to(test.target)
            before = sampler.trace(sampler.now - 3 * model.dead_time)
        heat, cool = regulator.outputs
        output = (
            min(round(cool + self._rig.identify.cold_step), cap) or self._rig.identify.cold_step
        )
        if output - cool < 1:
            return model.cold.gain
        with sampler.record("cold pulse"):
            sampler.manual(-output)
            end = sampler.now + max(_PULSE_DEAD_TIMES * model.dead_time, 12 * test.sample_period)
            while sampler.now < end and sampler.guard.forecast > test.start:
                sampler.tick()
                if self._close_to_limit(-1):
                    break
            sampler.manual(0)
            pulse_end = sampler.now
            while sampler.now < pulse_end + model.cold.dead_time and not sampler.guard.near_limit:
                sampler.tick()
            pulse = sampler.trace()
        level = float(np.mean(before.temperature))
        shifted = replace(pulse, heat=pulse.heat - heat, cool=pulse.cool - cool)
        return cold_pulse_gain(shifted, level, model)
