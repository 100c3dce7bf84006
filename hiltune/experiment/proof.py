"""Asks a rig for the signs of life that a loop at rest does not give by itself."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hiltune.analysis.signals import without_spikes
from hiltune.experiment.actuators import Actuators, compressor_found
from hiltune.experiment.regulator import Regulator
from hiltune.guard import causes
from hiltune.guard.answer import frozen
from hiltune.guard.thresholds import NEXT_TO_NONE
from hiltune.ranks import Rank
from hiltune.rig.extent import room_in_range
from hiltune.session.session import Session
from hiltune.settings import Space
from hiltune.twin.characteristic import STRAIGHT
from hiltune.twin.model import Twin, likely_valve_cycle

_NUDGES, _NUDGE_DELAYS = 6, 3
_UP_THE_CURVE = (25.0, 50.0)  # % of a heater's power: of a known curve, and of one that is not
_BRIEFEST = 0.3  # seconds
_MOVE = 1.0  # °C that a pulse aims for, beyond the noise
_PULSE_DELAYS, _LEAD_DELAYS, _TAIL_DELAYS, _SETTLING_DELAYS = 1.5, 3.0, 1.5, 12.0
# A compressor answers a step of 10 % with all of its power, so it seems this much stronger.
_SUSPECT_COOLING = 2.5  # times the heater's slope
_FAINT_MOVE, _OVERRUN = 0.3, 1.5  # °C
# Shares of the move due. A pulse that is not plainly felt is repeated, as a valve may ignore a
# small one; and a bold one counts only if the record shows that it did something.
_PLAINLY_FELT, _UNFELT, _BOLDER = 0.5, 0.15, 3


def prove_reading(
    session: Session, toward: float, delay: float, tick: Callable[[], object]
) -> None:
    """Trips unless a reading that has stood still for `delay` follows a nudge of the set point."""
    sampler, test, window = session.sampler, session.rig.test, session.sampler.guard.window
    if window.unchanged < max(3, window.count_since(delay)):
        return
    setpoint, volatile = sampler.reading.setpoint, sampler.volatile
    count = max(min(window.resolution, 1.0), sampler.controller.setpoint_resolution)
    nudge, way = max(1.5 * count, test.band / 4), math.copysign(1, toward - setpoint)
    limits = session.rig.limits
    room = way * ((limits.max_temperature if way > 0 else limits.min_temperature) - setpoint)
    with sampler.aside("settle"):
        for doubling in range(_NUDGES):
            size = min(nudge * 2**doubling, max(nudge, test.step / 2), room / 2)
            sampler.auto(round(setpoint + way * size, 2), volatile=volatile)
            last = doubling == _NUDGES - 1
            end = sampler.now + max(_NUDGE_DELAYS * delay, test.max_duration * last)
            while window.unchanged and sampler.now < end:
                tick()
            if not window.unchanged:
                sampler.auto(setpoint, volatile=volatile)
                return
        raise frozen(window.reading[-1])


def prove_outputs(session: Session, space: Space) -> bool:
    """Pulses each channel from a steady state. Warns of one that is not felt, and returns False.

    A rig that is held needs one channel at most, and that gently, so either can fail unseen.
    """
    sampler, test = session.sampler, session.rig.step_test
    model, window = session.stored().first_model, sampler.guard.window
    assert model
    if sampler.guard.warning:
        return False  # a pulse of heat would turn off the cooling that holds a stuck heater
    session.phase("checking the rig")
    Actuators(session).check_each_run(model)
    Actuators(session).check_whole_record(model)
    twin = sampler.guard.twin or Twin.from_model(model, test.target)
    if not window.covers(2 * _LEAD_DELAYS * model.dead_time) or sampler.reading.mode != "auto":
        Regulator(session, model, space).bring_to(test.start)
    pulses = Pulses(session, twin)
    if unfelt := _unfelt(session, pulses, twin.ways):
        # A draught that came or went meanwhile would look the same, but would not do so twice.
        with sampler.record("settle"):
            end = sampler.now + _SETTLING_DELAYS * model.dead_time
            while sampler.now < end:
                sampler.tick()
        unfelt = _unfelt(session, Pulses(session, twin), [*unfelt], first=False)
    fitted = session.stored().twin or twin  # the guard may have kept an earlier one
    is_doubted = session.stored().verdict.unconfirmed
    for way, share in unfelt.items():
        # A twin that does not explain the rig is a poor measure of what its cooling should do.
        is_rough = way < 0 and is_doubted
        if is_rough or sum(share) / 2 > _UNFELT or share.most > _PLAINLY_FELT:
            session.warn(Rank.DOUBT.of(causes.unclear_at_the_end(way)))
        else:
            session.warn(Rank.UNSAFE.of(causes.unfelt_at_the_end(way)))
        if way > 0 or fitted.cooling_slope(test.target) > NEXT_TO_NONE * fitted.hot.slope:
            session.mark_unconfirmed()
    if pulses.cooling_is_suspect:
        # The faint pulse may have come in a compressor's rest, and a later one after it.
        Actuators(session).check(model)
    return not unfelt


def _unfelt(
    session: Session, pulses: "Pulses", ways: Sequence[int], *, first: bool = True
) -> dict[int, "Share"]:
    sampler, test = session.sampler, session.rig.step_test
    setpoint, unfelt = sampler.reading.setpoint, {}
    inward = 1 if setpoint < test.start + test.step / 2 else -1
    in_turn = tuple(way for way in (inward, -inward) if way in ways)
    with sampler.record("check" if first else "recheck"):
        if first and not sampler.closed_loop and (run := pulses.overrun()):
            raise compressor_found(run)
        if (
            not first
            or min(each.least for each in pulses.felt(in_turn, 1).values()) < _PLAINLY_FELT
        ):
            shares = pulses.felt(in_turn, _BOLDER)
            unfelt = {w: shares[w] for w in pulses.reached if shares[w].least < _UNFELT}
            # Cooling that the twin takes for very strong is given too little to be sure.
            if -1 in unfelt and (pulses.cooling_was_brief or pulses.cooling_is_suspect):
                unfelt[-1] = unfelt[-1]._replace(most=1.0)
        # Weak cooling alone may not move a coarse reading.
        if (first or 1 in ways) and sampler.guard.window.unchanged >= len(sampler.trace()) // 2:
            raise frozen(sampler.latest.temperature)
        sampler.auto(setpoint)
    return unfelt


class Share(NamedTuple):
    """Of the move due from a pulse, that the rig made."""

    least: float
    most: float

    @classmethod
    def pooled(cls, shares: Sequence["Share"]) -> "Share":
        """Of several pulses together. A share that is known well counts for more."""
        weights = np.array([max(each.most - each.least, 0.02) ** -2 for each in shares])
        middle = float(np.average(np.mean(shares, axis=1), weights=weights))
        doubt = float(weights.sum() ** -0.5) / 2
        return cls(middle - doubt, middle + doubt)


class Pulses:
    """They are sized in % of each channel's full power, which a characteristic makes outputs."""

    def __init__(self, session: Session, twin: Twin, holding: float | None = None) -> None:
        """`holding` is the output to pulse from in a pause, when the rig is not being held."""
        # A probe that lies on the bench falls and levels off, and that curve is no answer.
        self._drift_order = 1 if holding is None else 3
        self._sampler, self._rig, self._twin = session.sampler, session.rig, twin
        model = twin.straight.apparent(session.rig.step_test.target)
        cap = self._rig.limits.max_output
        self._most = {
            1: twin.heater.power(min(cap, twin.form.max_heat)),
            -1: twin.cooler.power(cap),
        }
        self._window = window = session.sampler.guard.window
        self._channels = dict(zip((1, -1), model.channels, strict=False))
        self._delay = session.sampler.guard.lag_allowed(model) + session.sampler.guard.heater_cycle
        self._period = max(min(self._rig.test.sample_period, self._delay / 3), 0.1)
        first = window.index_before(_LEAD_DELAYS * self._delay)
        heat, cool = window.heat[first:], window.cool[first:]
        if holding is not None:
            heat, cool = [max(holding, 0.0)], [max(-holding, 0.0)]
        self._held = {
            1: float(np.mean(twin.heater.power(np.array(heat)))),
            -1: float(np.mean(twin.cooler.power(np.array(cool)))),
        }
        self.each_sample: Callable[[], None] = lambda: None
        self._lasted: dict[int, float] = {}  # each channel's pulse, in seconds
        # Where the output cannot be read, the set point may never bring a channel in.
        self.reached = set[int]()
        window.memory = max(window.memory, self._rig.test.max_duration)

    @property
    def cooling_is_suspect(self) -> bool:
        cold = self._channels.get(-1)
        return cold is not None and cold.slope >= _SUSPECT_COOLING * self._channels[1].slope

    @property
    def cooling_was_brief(self) -> bool:
        """So that a pulsed valve may have missed it."""
        return self._lasted[-1] < (self._twin.valve_cycle or likely_valve_cycle(self._delay))

    def hold(self, output: float, delays: float, until: Callable[[], bool] = bool) -> None:
        curve = self._twin.heater if output > 0 else self._twin.cooler
        power = math.copysign(curve.power(abs(output)), output)
        self._hold(power, delays * self._delay, math.inf, until)

    def overrun(self) -> float | None:
        """The seconds for which a faint pulse of suspiciously strong cooling went on acting."""
        if not self.cooling_is_suspect or self._held[-1] > 0.05:
            return None
        hot, cold, window = self._channels[1], self._channels[-1], self._window
        began, was, length = self._sampler.now, window.level[-1], _PULSE_DELAYS * self._delay
        if self._held[1] * hot.slope * length > 2 * _OVERRUN:
            return None  # it would be lost in the fall from turning the heater off
        output = max(_FAINT_MOVE / (cold.slope * length), 0.5)
        self._hold(-output, length, math.inf)
        self._hold(self._held[1], 2 * _TAIL_DELAYS * self._delay, math.inf)
        due = (output * cold.slope + self._held[1] * hot.slope) * length
        leg = self._sampler.trace(began)
        fall = was - without_spikes(leg.temperature)
        if fall.max() < 2 * due + _OVERRUN + window.noise_floor:
            return None
        return max(float(leg.time[fall.argmax()]) - began - cold.dead_time, length)

    def felt(
        self, ways: tuple[int, ...], boldness: float, *, steep: bool = False
    ) -> dict[int, Share]:
        """The share of the move due from each channel's pulse that the rig made.

        `steep` gives the heat briefly at a high output, in case the twin has missed a curve.
        """
        from hiltune.twin.estimation.rescale import strengths

        sampler, window, limits = self._sampler, self._window, self._rig.limits
        began, here = sampler.now, window.level[-1]
        room = limits.max_temperature - here if ways[0] > 0 else here - limits.min_temperature
        move = min(boldness * (_MOVE + 2 * window.noise_floor), self._rig.test.step, abs(room) / 3)
        due = {way: self._pulse(way, move, boldness, steep=steep) for way in ways}
        net = sum(way * self._held[way] * channel.slope for way, channel in self._channels.items())
        side = -1 if net < 0 else 1
        holding = net / self._channels[side].slope
        if let_go := (boldness > 1 and holding != 0 and -side in ways):
            # A pulse of one channel also turns the other off, so see what that alone does.
            self._hold(holding, _TAIL_DELAYS * self._delay, math.inf)
            self._hold(0, min(self._lasted[-side], _PULSE_DELAYS * self._delay), math.inf)
        self._hold(holding, _TAIL_DELAYS * self._delay, math.inf)
        since, off = (
            began - _LEAD_DELAYS * self._delay,
            self._held[1] if let_go and side > 0 else 0.0,
        )
        found = strengths(self._twin, window.trace(), since, self._drift_order, off)
        # A twin that has learnt that a channel does next to nothing is no measure of it.
        most = {way: math.inf if 2 * due[way] > move else 2 * due[way] / move for way in ways}
        return {way: Share(*(min(end, most[way]) for end in found[way])) for way in ways}

    def _pulse(self, way: int, move: float, boldness: float, *, steep: bool) -> float:
        """Returns the move due from it in the time allowed, in °C."""
        slope, other = self._channels[way].slope, self._channels.get(-way)
        shortest = max(_PULSE_DELAYS * self._delay * math.sqrt(boldness), 3 * self._period)
        # Manual mode turns the other channel off, which must not pass for this one's work.
        rival = self._held[-way] * other.slope if other else 0.0
        extra = max(max(move / shortest, rival) / slope, boldness**2)
        curved = steep or self._twin.heater != STRAIGHT
        if way > 0 and curved and not self._sampler.guard.heater_cycle:
            # The foot of a heater's curve is what a twin knows least, so the same heat goes faster.
            briefer = min(max(_UP_THE_CURVE[steep] / extra, 1), shortest / self._period)
            extra, shortest = extra * briefer, shortest / briefer
        output = min(self._held[way] + extra, self._most[way])
        rate = max(output - self._held[way], 1e-9) * slope
        if output - self._held[way] < min(extra, self._held[way]) / 4:
            output, rate = 0.0, self._held[way] * slope  # no room to push, so it lets go instead
        longest = max(shortest, boldness * self._rig.test.max_duration / 16)
        # A rig held far from the room moves fast when let go, and might even pass its coolant.
        briefest = max(max(2 * move, self._rig.test.step) / (rate + rival), 2 * self._period)
        length = min(max(move / rate, shortest), longest, briefest if rival > rate / 2 else longest)
        # The other channel is then turned off alone as well, which takes the rig as far again.
        room = room_in_range(self._rig, way, self._sampler.guard.forecast)
        room /= 2 if boldness > 1 and rival > rate / 2 else 1
        length = min(length, max(room / (rate + rival), _BRIEFEST))
        began = self._sampler.now
        self._hold(way * output, length, 1.5 * move)
        self._lasted[way], given = self._sampler.now - began, self._sampler.trace(began)
        mean = float(np.mean(given.heat if way > 0 else given.cool))
        if not self._sampler.closed_loop or mean >= (self._held[way] + output) / 2:
            self.reached.add(way)
        return rate * longest

    def _hold(
        self, output: float, duration: float, furthest: float, until: Callable[[], bool] = bool
    ) -> None:
        """Ends early once the rig has gone `furthest` °C the way that it is pushed."""
        sampler, window, cap = self._sampler, self._window, self._rig.limits.max_output
        output = min(max(round(self._twin.output_for(output), 1), -cap), cap)
        end, was = sampler.now + duration, window.level[-1]
        while sampler.now < end and np.sign(output) * (window.level[-1] - was) <= furthest:
            if sampler.guard.near_limit * output > 0:
                output = 0.0
            sampler.manual(output)
            sampler.tick(max(min(self._period, duration / 3), 0.1))
            self.each_sample()
            if until():
                return
