"""A short identification: pulses to and fro across the test, until the rig is known well enough.

A pulse is sized from the fit so far and is followed by a rest, so the rig is never far into a
move whose effect has yet to show. Nothing waits for a steady state.
"""

import math
from collections import Counter
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hiltune.errors import Fault, Trip
from hiltune.experiment.pulses.log import Brief, Log, Moves, Order, Samples, straying
from hiltune.experiment.pulses.probing import Probe, listen
from hiltune.guard.answer import Push, frozen, unclear
from hiltune.twin.estimation.channels import explains, with_cooling_if_needed, without_heater
from hiltune.twin.estimation.estimate import is_credible, plain_fits
from hiltune.twin.estimation.fit import Fit
from hiltune.twin.estimation.record import stretches
from hiltune.twin.model import Twin

_MOST_PROBES, _STRONGEST_PROBE = 5, 4  # the latter in steps of the output
_MOST_PULSES, _ENOUGH_PULSES = 16, 4  # in all, and of one channel
_LOG_PULSES, _LOG_REACH = 3, 3  # what a log is worth, and how many steps beyond it that holds
_ROUGHLY_KNOWN = 0.35  # relative error of a channel's slope and delay
# The same, at which a channel is left alone after so many pulses.
_THOROUGH, _ENOUGH_FOR_A_RUN = (0.0, 0.0, 0.1, 0.2), (0.0, 0.2, 0.3, 0.35)
_UNKNOWN = 1.0
_GROWTH = 5.0  # of a pulse's output over the largest so far
_SHARE_OF_ROOM = 0.7  # up to the limit, that a pulse may use at the very worst
_WARMEST_ROOM = 32.0  # °C
_FAIR_TRIAL, _MASKING = 50.0, 10.0  # % that shows any channel worth having, and that can hide one
_RELAY_CYCLE = 30.0
_BARELY_MORE, _LOWER = 1.3, 0.7
_TREND_SAMPLES = 10
_FEEBLE = 0.06  # of the heater's slope; weaker cooling is kept only if the record needs it
# Moves are timed in beats: the rig's delay, or this share of its time constant if that is longer.
_SHORTEST_BEAT = 1 / 50
_PULSE_BEATS, _LONGEST_BEATS, _REST_BEATS = 2.0, 8.0, 1.6


def identify(
    brief: Brief, log: Log, holding: float, prior: Twin | None = None
) -> Generator[Order, Samples, Twin]:
    """Yields orders, is sent their samples, and returns a rough twin.

    `holding` is the output thought to hold the rig where it is. With an `prior` twin the rig's
    time scale is known, so the first pulses are planned and not felt for.
    """
    return _Identification(brief, log, prior).run(brief.allowed(holding))


class _Identification:
    def __init__(self, brief: Brief, log: Log, prior: Twin | None) -> None:
        self._brief, self._prior = brief, prior
        self._start = prior  # where a fit sets out from, if there is none yet
        self._log = log
        self._ways = (1, -1) if brief.cold_step else (1,)
        self._fit: Fit | None = None
        self._largest = {1: 0.0, -1: 0.0}
        self._pulses: Counter[int] = Counter()
        self._unanswered = 0  # heat pulses in a row
        self._series: Push | None = None  # since the pushes last changed their way
        self._heater_works = self._heater_known = False
        self._seen_lower = self._explained = False
        self._faint = False  # whether its first answer was
        self._resting = 0.0
        self._room = math.nan  # if the rig was found at rest there
        self._dose_a_degree = 0.0  # % × s, of the last pulse of cooling
        self._too_little = 0.0  # % of cooling that got nowhere, far above the test

    def run(self, holding: float) -> Generator[Order, Samples, Twin]:
        self._resting = holding
        yield from listen(self._log, self._brief, holding)
        if not (holding or self._log.trend(_TREND_SAMPLES)[1]):
            self._room = self._log.temperature
        twin = yield from self._from_log()
        twin = twin or self._prior or (yield from self._feel(holding))
        stuck = False
        for left in range(_MOST_PULSES, 0, -1):
            way = self._way()
            near = abs(self._log.temperature - self._brief.middle) < 1.5 * self._brief.test.step
            missing = [way for way in self._ways if not self._learnt(way)]
            # A poor fit can keep the pulses too timid to cross the middle of the test.
            timid = self._pulses[way] >= _ENOUGH_PULSES and self._within_test()
            if missing and (stuck or timid or left <= _ENOUGH_PULSES):
                way = missing[0]
            elif not missing and (near or stuck):
                break
            began = self._log.now
            stuck = yield from self._pulse(twin, way)
            if way < 0 and self._log.unchanged_for > self._log.now - began:
                # There may be no cooling; but before more is tried, the reading must show life.
                yield from self._pulse(twin, 1)
                if self._log.unchanged_for > self._log.now - began:
                    raise frozen(self._log.temperature)
            twin = yield from self._refit()
            if fan := self._only_a_fan():
                self._fit, self._start = None, fan
                twin = yield from self._refit()
            tried = self._largest[-1] >= self._fair_trial(-1) and self._trusted(1)
            if tried and self._is_feeble(twin):
                if self._fits_without_cooling():
                    self._gave_up_cooling()
                twin = yield from self._refit()
        # A rig that the plain twin fits badly leaves its delays in doubt, yet has answered.
        if not self._fit or (self._fit.spread("hot_slope") > _UNKNOWN and not self._heater_works):
            raise unclear(1)
        if twin.cold and (self._fit.spread("cold_slope") > _UNKNOWN or self._is_feeble(twin)):
            if self._fits_without_cooling() and not self._gave_up_cooling():
                raise unclear(-1)
            return (yield from self._refit())
        return twin if self._log.unknown else self._log.twin or twin

    def _from_log(self) -> Generator[Order, Samples, Twin | None]:
        """A channel that the log shows well counts as pulsed already."""
        if self._brief.logged is None:
            return None
        logged, reach = self._brief.logged.trace.temperature, _LOG_REACH * self._brief.test.step
        if not np.nanmin(logged) - reach < self._log.temperature < np.nanmax(logged) + reach:
            return None  # the log says little of the rig as it is now
        twin = yield from self._refit()
        for way in filter(self._trusted, self._ways):
            self._pulses[way], self._largest[way] = _LOG_PULSES, self._brief.step(way)
        return twin if self._pulses else None

    def _is_feeble(self, twin: Twin) -> bool:
        cold = twin.apparent(self._brief.middle).cold
        return cold is not None and cold.slope < _FEEBLE * twin.hot.slope

    @property
    def _may_lack_a_heater(self) -> bool:
        """A device that warms itself past the test may have none, unless the user says so."""
        warms_itself = self._resting < 0 and self._brief.middle > _WARMEST_ROOM
        unsaid = "hot_step" in self._brief.left_out and -1 in self._ways
        return warms_itself and unsaid and self._heater_is_fitted

    @property
    def _held_by_cooling(self) -> bool:
        return bool(self._fit and self._fit.twin.least_output(self._brief.middle) < -_MASKING)

    @property
    def _heater_is_fitted(self) -> bool:
        return bool(self._fit and self._fit.structure.heats)

    def _only_a_fan(self) -> Twin | None:
        if not (self._fit and self._may_lack_a_heater) or self._needs_a_fair_trial(1):
            return None
        fan = without_heater(self._fit, self._brief.middle)
        return fan if fan and fan.ambient > self._brief.test.target else None

    def _fits_without_cooling(self) -> bool:
        """If it does not, the next fit sets out from the twin that showed the cooling."""
        assert self._fit
        traces = [*self._brief.earlier, self._log.trace()]
        if cooled := with_cooling_if_needed(self._fit, traces, self._brief.middle):
            self._fit, self._start = None, cooled
        return cooled is None

    def _gave_up_cooling(self) -> bool:
        """Goes on with the heater alone, unless the rig is said or known to have cooling."""
        if "cold_step" not in self._brief.left_out or (self._prior and self._prior.cold):
            return False
        self._ways, self._brief, self._fit = (1,), replace(self._brief, cold_step=0.0), None
        self._start = self._log.twin = None
        return True

    def _within_test(self) -> bool:
        return self._brief.goal(-1) < self._log.temperature < self._brief.goal(1)

    def _way(self) -> int:
        return 1 if self._log.temperature < self._brief.middle else -1

    def _spread(self, way: int) -> float:
        if self._fit is None or way not in self._ways:
            return math.inf
        side, twin = "hot" if way > 0 else "cold", self._fit.twin
        delay = twin.delays[self._ways.index(way)]
        matters = min(1.0, delay / (_SHORTEST_BEAT * twin.hot.time_constant))
        return max(self._fit.spread(f"{side}_slope"), matters * self._fit.spread(f"{side}_delay"))

    def _learnt(self, way: int) -> bool:
        if self._needs_a_fair_trial(way) or self._seeks_the_threshold(way):
            return False
        if self._pulses[way] >= _ENOUGH_PULSES:
            return True
        needed = _THOROUGH if self._brief.thorough else _ENOUGH_FOR_A_RUN
        return self._spread(way) < needed[self._pulses[way]]

    def _needs_a_fair_trial(self, way: int) -> bool:
        """A channel that has shown little is not given up before it has had a large pulse."""
        feeble = self._fit and (self._is_feeble(self._fit.twin) or not self._trusted(-1))
        # On a rig that is held by its cooling, letting go of that passes for the heater's work.
        masked = self._may_lack_a_heater or (self._held_by_cooling and self._heater_is_fitted)
        doubted = masked if way > 0 else bool(feeble)
        return doubted and 0 < self._largest[way] < self._fair_trial(way)

    def _fair_trial(self, way: int) -> float:
        """Where something is unexplained, it could hide all but the cooling's full power."""
        full = way < 0 and self._fit and self._is_feeble(self._fit.twin) and not self._explained
        return min(100 if full else _FAIR_TRIAL, self._brief.max_output)

    def _refit(self) -> Generator[Order, Samples, Twin]:
        prior = self._fit.twin if self._fit else self._start
        record = stretches([*self._brief.earlier, self._log.trace()])
        if -1 in self._ways and self._log.cooling_refused and self._gave_up_cooling():
            prior = None
        cooling = -1 in self._ways
        prior = prior or self._brief.guess(cooling=cooling)
        self._fit = plain_fits(record, self._brief.middle, cooling=cooling, prior=prior)[1][0]
        twin, self._explained = self._fit.twin, explains(self._fit)
        self._log.fitted = (
            twin if self._log.trace().heat.max() >= self._brief.hot_step / 2 else None
        )
        if doubt := self._log.doubt:
            # A young twin is often wrong. But no twin explains a rig that broke along the way.
            if not is_credible(self._fit, self._log.twin):
                raise doubt
            self._log.doubt = self._log.twin = None
            self._largest = {way: min(self._largest[way], self._step(way)) for way in (1, -1)}
        self._heater_known |= self._trusted(1)
        known, log = [way for way in self._ways if self._trusted(way)], self._log
        if len(known) == len(self._ways):
            log.twin, log.unknown = twin, 0
        elif known and (log.twin is None or log.unknown == -known[0]):
            log.twin, log.unknown = twin, -known[0]
        yield from self._log.catch_up()
        return twin

    def _feel(self, base: float) -> Generator[Order, Samples, Twin]:
        """Probes until one channel is roughly known."""
        log, brief, backward = self._log, self._brief, 0
        restless = np.ptp(log.trace().temperature) > max(2 * log.blur(), brief.test.step / 5)
        began, boldness, strength = log.now, 1.0, 1
        for attempt in range(_MOST_PROBES):
            if restless and attempt >= 2:
                log.forget(began)  # the record opens with a move whose cause it does not hold
            way, began, was = self._way(), log.now, log.temperature
            if way * base < 0 and way * (brief.fence(-way) - log.temperature) > 0:
                base = 0.0  # the output that was found is taking the rig away
            if way < 0 and not brief.cold_step and base <= 0:
                yield from self._cool_down()
                way = 1
            strength = strength if way > 0 else 1
            probe = Probe(log, brief, base, way, boldness, strength)
            answer, faint = yield from probe.run()
            if not (self._series and self._series.sign == way):
                self._series = probe.push
            self._check_series(probe.push)
            self._faint |= faint
            backward = 0 if answer > 0 else backward - answer
            if backward == 2:
                raise probe.push.surprise(0.0)
            if way * base > 0 and way * (log.temperature - was) < 0:
                base = 0.0  # it is not holding the rig, and hides which way the rig answers
            twin = yield from self._refit()
            if answer > 0 and min(map(self._spread, self._ways)) < _ROUGHLY_KNOWN:
                side = -way if -way * base >= brief.step(way) else way  # it only eased the other
                self._largest[side], self._heater_works = strength * brief.step(way), side > 0
                self._pulses[side] += 1
                return twin
            if faint and way > 0 and strength < _STRONGEST_PROBE:
                strength *= 2
            else:
                boldness, strength = 1.6 * boldness, strength if answer > 0 else 1
        if answer <= 0:
            raise unclear(way)
        return twin  # the rig has answered, if unclearly; pulses start from the user's step

    def _cool_down(self) -> Moves:
        """Without cooling, a rig that is too warm can only be waited for."""
        log, goal = self._log, self._brief.goal(1)
        yield from log.hold(0, 4 * self._brief.test.max_duration, lambda: log.temperature < goal)
        if log.temperature > goal + log.blur():
            raise Trip(
                Fault.OUT_OF_REACH,
                f"The test is out of reach: with the heater off the rig stays at "
                f"{log.temperature:.1f} °C, and it has no cooling.",
                "Raise test.start.",
            )

    def _pulse(self, twin: Twin, way: int) -> Generator[Order, Samples, bool]:
        """One pulse toward the far end of the test, and a rest. Returns whether it got nowhere."""
        log, brief = self._log, self._brief
        began, was, goal = log.now, log.temperature, brief.goal(way)
        known = [d for d, w in zip(twin.delays, self._ways, strict=True) if self._trusted(w)]
        beat = max(*(known or twin.delays), _SHORTEST_BEAT * twin.hot.time_constant)
        beat = min(beat, brief.test.max_duration / _LONGEST_BEATS)
        log.pace.follow(beat)
        # A heater may give twice as much for each % at high output as it did at low.
        # Turning the heater off cools too, so only a large fall shows what cooling adds to it.
        shortest = brief.test.step / (1 if way < 0 and not self._trusted(way) else 5)
        distance = min(max(way * (goal - was), shortest), brief.room(way, was) / 2.5)
        output, least, most = self._push(twin, way, distance / (_PULSE_BEATS * beat))
        if lower := self._seeks_the_threshold(way) and self._largest[1] >= log.burst:
            output, self._seen_lower = round(_LOWER * log.burst, 1), True
            least, most = 0.0, most * _LOWER
        feeling = way in self._ways and not self._trusted(way)
        beats = _PULSE_BEATS * (1 + self._unanswered) if feeling else _LONGEST_BEATS
        duration = min(distance / max(most, 1e-12), beats * beat)
        if feeling and abs(output) <= self._step(way):
            duration = max(duration, beat)  # the slope of a channel not yet seen is only a guess
        if feeling and way < 0 and output < 0:  # the last pulse shows how much is harmless
            duration = max(duration, min(distance * self._dose_a_degree / -output, beats * beat))
        if way > 0 and self._unanswered and self._heater_works:
            duration = max(duration, _RELAY_CYCLE + log.period)
        duration = min(duration, self._longest_safe(twin, output))
        push = Push(way, began, was, trend=log.trend(_TREND_SAMPLES)[1])
        holds = way * output <= max(way * twin.least_output(was), 0) * _BARELY_MORE
        # A rig falls back toward the room by itself, but does not run away from it.
        must_gain = not holds or way * (was - self._room) < brief.test.step
        same_way = must_gain and self._series and self._series.sign == way
        self._series = self._series if same_way else push if must_gain else None
        yield from self._hold(push, output, duration, distance)
        dose = -output * (log.now - began)
        # A relay may let a short pulse pass between two of its cycles.
        due = least * (log.now - began) * (log.now - began > _RELAY_CYCLE)
        resting = brief.allowed(twin.least_output(was + way * max(most, 0) * duration / 2))
        side = 1 if resting > 0 else -1
        if not self._trusted(side):
            resting = side * min(abs(resting), max(brief.step(side), side * self._resting))
        if way < 0 and self._too_little and log.temperature > brief.goal(1):
            resting = min(resting, -self._too_little / 2)
        self._resting = round(resting, 1)
        yield from self._hold(push, self._resting, (_REST_BEATS + feeling) * beat)
        self._pulses[way] += 1
        backward = must_gain and push.is_reversed(log.blur())
        if way < 0:
            self._dose_a_degree = dose / max(log.rise(began, -1), log.blur(), brief.test.step / 10)
        # A pulse that does little more than hold a warm rig is not meant to raise it.
        only_holds = lower or (not feeling and output < _BARELY_MORE * twin.least_output(was))
        # The rig cannot yet have answered a pulse and a rest that were cut short within its delay.
        too_brief = log.now - began < max(known, default=0.0)
        if too_brief:
            self._pulses[way] -= 1
        elif backward:  # it may be a lid that was lifted, but nothing larger may follow
            self._largest[way] = min(self._largest[way], abs(output) / _GROWTH)
        elif way < 0 or only_holds or self._heat_answered(log.rise(began), 0.0 if feeling else due):
            self._largest[way] = max(self._largest[way], abs(output))
        far = way < 0 and log.temperature > brief.goal(1) + brief.test.step
        self._too_little = -output if far and was - log.temperature < distance / 3 else 0.0
        spent = output == brief.allowed(way * 100) and duration == beats * beat
        return spent and way * (log.temperature - was) < distance / 4

    def _hold(self, push: Push, output: float, duration: float, distance: float = 0.0) -> Moves:
        """A pulse, which ends once the rig has gone `distance`, or else the rest after one."""
        log = self._log
        strayed = straying(log, self._brief, push.sign * bool(distance))

        def is_over() -> bool:
            push.see(log.now, log.temperature)
            self._check_series(push)
            return push.moved > (distance or math.inf) or strayed()

        return log.hold(output, duration, is_over)

    def _check_series(self, push: Push) -> None:
        """One push can seem to answer an earlier one. Several the same way must gain ground."""
        series, log, step = self._series, self._log, self._brief.test.step
        if series and series.sign == push.sign:
            series.see(log.now, log.temperature)
            if series.moved < 0 and series.is_backward(
                log.blur() + step / (1 + (series is not push))
            ):
                raise series.surprise(log.blur())

    def _longest_safe(self, twin: Twin, output: float) -> float:
        """Above the outputs tried so far, a heater's power may grow as their square."""
        tried, here = max(self._largest[1], self._step(1)), self._log.temperature
        if output <= tried:
            return math.inf
        power = twin.heater.power(tried) * (output / tried) ** 2
        rate = twin.hot.slope * (power - max(twin.least_power(here), 0))
        rate = max(rate, self._log.fastest_rise() * (output / tried) ** 2)  # if the twin is wrong
        return float(_SHARE_OF_ROOM * self._brief.room(1, here) / max(rate, 1e-12))

    def _heat_answered(self, rise: float, due: float) -> bool:
        """Silence may mean that the probe is out of the bath, so it never leads to more heat."""
        blur = self._log.blur()
        if rise > max(blur, due / 4):
            self._unanswered, self._heater_works = 0, True
            return True
        self._unanswered += 1
        if due > max(1.0, 4 * blur) or self._unanswered > (1 if self._heater_works else 3):
            self._log.doubt = self._log.doubt or unclear(1)
        self._largest[1], self._resting = 0.0, min(self._resting, 0.0)
        return False

    def _step(self, way: int) -> float:
        """The least output that is known to do something."""
        return max(self._brief.step(way), self._log.burst * (way > 0))

    def _seeks_the_threshold(self, way: int) -> bool:
        """A heater that took bursts must be seen at a second output, or its curve is a guess."""
        return way > 0 and bool(self._log.burst) and self._heater_works and not self._seen_lower

    def _trusted(self, way: int) -> bool:
        return self._spread(way) < _ROUGHLY_KNOWN

    def _push(self, twin: Twin, way: int, wanted: float) -> tuple[float, float, float]:
        """An output for the `wanted` rate, and the least and most that the rate may be, in °C/s."""
        temperature = self._log.temperature
        model, curve = twin.straight.apparent(temperature), twin.heater if way > 0 else twin.cooler
        unaided = way * twin.coasting(temperature)
        channel = model.hot if way > 0 else model.cold
        if channel is None or not curve.fitted:
            return 0.0, unaided, unaided
        spread = math.exp(2 * min(self._spread(way), _ROUGHLY_KNOWN))
        step, steepest = self._step(way), channel.slope * spread
        growth = _GROWTH if self._trusted(way) or self._trusted(1) else _GROWTH / 2
        if way > 0 and self._faint and self._largest[way] < _STRONGEST_PROBE * step:
            growth /= 2  # it may be a heater that only begins to work at a higher output
        most = step + max(way * self._resting, 0)
        # A fit that has lost its grip on the heater says that something has happened to the rig.
        if way < 0 or self._trusted(way) or not self._heater_known:
            most = max(most, growth * self._largest[way])
        # Where the rig moves by itself, only a larger pulse shows what this channel adds.
        masked = not self._learnt(way) and unaided > wanted / 2
        telling = (
            max(step, curve.output_for(unaided / channel.slope), 2 * self._largest[way])
            if masked
            else step
        )
        if self._needs_a_fair_trial(way) and (way > 0 or self._trusted(1)):
            telling = max(telling, (_GROWTH if way > 0 else 2) * self._largest[way])
        if way < 0:
            telling = max(telling, 2 * self._too_little)
        size = min(
            max(curve.output_for((wanted - unaided) / steepest), telling),
            most,
            self._brief.max_output,
        )
        least = unaided + channel.slope / spread / 2 * curve.power(size)
        return way * round(size, 1), least, unaided + steepest * curve.power(size)
