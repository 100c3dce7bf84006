"""Makes one move of the relay test, and notes how far the next may go.

A move is a push toward the far end of the test, and then the output that holds the rig. It lasts
until the reading has shown the push, so the next is always sized from what this one did.
"""

import math
from collections import Counter
from collections.abc import Generator

import numpy as np

from hiltune.experiment.relay.evidence import Evidence
from hiltune.experiment.relay.found import COOLEST_ROOM
from hiltune.experiment.relay.log import Log, Moves, Order, Samples, straying
from hiltune.experiment.relay.sizing import Size, Sizer
from hiltune.guard.answer import Push, frozen, unclear
from hiltune.guard.thresholds import IDLE
from hiltune.twin.ahead import Ahead, look_ahead
from hiltune.twin.model import Twin, likely_valve_cycle

ENOUGH_MOVES = 4  # of one channel
STRONGEST_PROBE = 4  # in steps of the output
# The relative error of a channel's slope and delay at which it is left alone, after so many moves.
_WELL_KNOWN = (0.0, 0.0, 0.1, 0.2)
_GROWTH, _TRIAL_GROWTH = 3.0, 5.0  # of a push over the largest that was answered
_SECOND_LEVEL, _BELOW_THE_BURSTS = 1.6, 0.7  # of the heat that was first answered
_SECOND_COOLING = 2.5  # times the first
_SHARE_OF_ROOM = 0.85  # up to the edge of the range, that a move may use at the very worst
_LATCHED = 0.6  # of that room, for the cooling's own work in one cycle of a valve
_RELAY_CYCLE, _BRIEFEST = 30.0, 0.2  # seconds
_DOSE_GROWTH = 4.0  # of cooling that has not shown yet, since a valve may have missed the last
_BRIEF_MOVES = 3  # of cooling, after which a pulsed valve's luck has evened out
_MOST_TRIALS = 5  # of cooling that shows nothing
_UNTRIED_SHARE = 1 / 4  # of the room to a limit, for a channel that may be of any strength
_BARELY_MORE = 1.3  # times the holding output, which is not meant to move the rig
_TREND_SAMPLES, _FLEEING_SAMPLES = 10, 4
_EARLY = 1 / 4  # of the dead time
_STILL_FOR, _LEAST_DUE = 4, 0.3  # times the noise floor and so many °C, that must have been due
_CLEAR = 8  # times the noise floor
# In dead times: a push, and one on the way to the test; when a push has begun to show, and how
# much of it is waited for; and how long after it an answer is still waited for.
_PUSH, _LONGEST, _SHOWS, _SEEN, _OVERDUE = 2.0, 8.0, 1.3, 0.7, 2.5


class Relay:
    def __init__(self, log: Log, evidence: Evidence, resting: float) -> None:
        self._log, self._evidence = log, evidence
        self.resting = resting  # the output that holds the rig
        self.largest = {1: 0.0, -1: 0.0}  # that each channel has answered
        self.made: Counter[int] = Counter()
        self.heater_works = False
        self.faint = False  # whether the heater's first answer was
        at_rest = not (resting or log.trend(_TREND_SAMPLES)[1])
        self._room = log.temperature if at_rest else math.nan
        self._series: Push | None = None  # since the pushes last changed their way
        self._last_delay = 0.0  # by which the present move is timed
        self.unanswered = 0  # pushes of heat in a row
        self._seen_lower = False
        self._cooling_dose = 0.0  # % × s, of its largest push

    def has_learnt(self, way: int) -> bool:
        if self.needs_a_fair_trial(way) or self._needs_a_second_level(way):
            return False
        if self.made[way] >= ENOUGH_MOVES:
            return True
        if way < 0 and self.made[way] < _BRIEF_MOVES and self._evidence.cooling_was_brief:
            return False
        return self._evidence.spread(way) < _WELL_KNOWN[self.made[way]]

    def needs_a_fair_trial(self, way: int) -> bool:
        again = way < 0 and 0 < self.made[way] < _MOST_TRIALS
        if again and self._evidence.cooling_is_feeble and self._evidence.cooling_was_brief:
            return True
        return 0 < self.largest[way] < self._evidence.fair_trial(way, self.resting)

    def _needs_a_second_level(self, way: int) -> bool:
        """A heater that has been seen at one output only may have any curve."""
        if way < 0 or not self.heater_works:
            return False
        return not self._seen_lower if self._log.burst else self.made[1] < 2

    def begin_small(self) -> None:
        self._series = None  # the guard has turned the output off, so ground may well be lost
        self.largest = {way: min(self.largest[way], self._step(way)) for way in self.largest}

    def follow(self, push: Push) -> None:
        """One push can seem to answer an earlier one. Several the same way must gain ground."""
        log, step = self._log, self._evidence.brief.test.step
        if not (self._series and self._series.sign == push.sign):
            self._series = push
        series = self._series
        series.see(log.now, log.temperature)
        allowed = step if series is push else step / 2
        if series.moved < 0 and series.is_backward(log.noise_floor() + allowed):
            # Far from the room, too much holding output undoes brief pushes of the other channel.
            if series.sign * log.mean_output(series.began) > 0:
                surprise = series.surprise(log.noise_floor())
                # A cold rig also warms under the foot of a curved valve, which a refit would show.
                if series.sign > 0 or log.temperature + series.moved > COOLEST_ROOM:
                    raise surprise
                log.doubt = log.doubt or surprise
            self._series = None

    def look_ahead(self, twin: Twin) -> Ahead:
        return look_ahead(twin, self._log.record(), self._delay(twin))

    def _delay(self, twin: Twin) -> float:
        """A channel that is not known yet must not set the pace."""
        evidence = self._evidence
        delay = max(*(evidence.known_delays(twin) or twin.delays), twin.least_dead_time)
        return min(delay, evidence.brief.test.max_duration / _LONGEST)

    def move(self, twin: Twin, way: int, ahead: Ahead) -> Generator[Order, Samples, bool]:
        """Returns whether the most that the rig can do got it nowhere."""
        log, evidence, brief = self._log, self._evidence, self._evidence.brief
        began, was, delay, step = log.now, ahead.temperature, self._delay(twin), brief.test.step
        log.pace.follow(delay, log.noise_floor())
        self._last_delay = delay
        feeling = way in evidence.ways and not evidence.knows(way)
        room = _SHARE_OF_ROOM * max(
            way * (brief.fence(way) - was), min(step, brief.room(way, was)) / 4
        )
        if not self.largest[way]:
            room = min(_SHARE_OF_ROOM * room, _UNTRIED_SHARE * brief.room(way, was))
        # Turning the other channel off moves the rig too, so only a large move shows this one.
        least = step if feeling or self.needs_a_fair_trial(way) else step / 3
        distance = min(max(way * (brief.goal(way) - was), least), room)
        far = way * (brief.fence(-way) - was) > 0  # still on the way to the test
        size = self._size(twin, way, ahead, distance, room)
        seconds, is_flat_out = self._seconds(size, way, was, distance, delay)
        is_young = self.made[-1] < 2 or not evidence.knows(-1)
        if way < 0 and size.output < 0 and self._cooling_dose and is_young and not far:
            seconds = min(seconds, _DOSE_GROWTH * self._cooling_dose / -size.output)
        seconds = max(min(seconds, room / size.fastest, self._longest_safe(size, was)), _BRIEFEST)

        # The last move may still be carrying the rig the other way.
        push = Push(way, began, way * min(way * was, way * log.temperature))
        holds = way * size.output <= max(way * twin.least_output(was), 0) * _BARELY_MORE
        # A rig falls back toward the room by itself, but does not run away from it.
        must_gain = not holds or way * (was - self._room) < step
        self._series = self._series if must_gain else None
        end = was + way * min(max(size.rate, 0) * seconds, distance)
        yield from self._push(push, size, seconds, must_gain, (was, distance), delay)
        lasted = log.now - began
        self._cooling_dose = max(self._cooling_dose, -size.output * lasted)
        if self._is_early(push, was, delay):
            delay = 2 * lasted
        self._choose_the_rest(twin, end if lasted > seconds / 2 else was, ahead.load)
        # A relay may let a short push pass between two of its cycles.
        due = size.rate * min(lasted, delay) / 2 * (lasted > _RELAY_CYCLE and not feeling)
        shows = (_SHOWS + feeling / 2) * delay + min(lasted, _SEEN * delay)
        yield from self._rest(push, began + shows, log.now + _OVERDUE * delay, must_gain, due)

        # The rig cannot yet have answered a move that was cut short within its delay.
        if log.now - began >= delay and way * size.output > 0:
            self._note(push, size.output, due, holds=holds and not feeling, must_gain=must_gain)
        gained = way * (self.look_ahead(twin).temperature - was)
        return is_flat_out and gained < min(distance / 4, step / 2)

    def _longest_safe(self, size: Size, was: float) -> float:
        """In case the twin is wrong: the fastest rise so far may grow as the heat's square."""
        if size.output <= (tried := max(self.largest[1], self._step(1), self.resting)):
            return math.inf
        rate = self._log.fastest_rise() * (size.output / tried) ** 2
        return _SHARE_OF_ROOM * self._evidence.brief.room(1, was) / max(rate, 1e-12)

    def _size(self, twin: Twin, way: int, ahead: Ahead, distance: float, room: float) -> Size:
        log, evidence, largest = self._log, self._evidence, self.largest[way]
        brief = evidence.brief
        middle = ahead.temperature + way * min(distance, brief.test.step) / 2
        holding, step = way * self.resting, self._step(way)
        tried = largest and max(largest, holding)
        sizer = Sizer(twin, evidence, way, middle, ahead.load, tried, self.made[way])
        seconds = _PUSH * self._delay(twin)
        if way not in evidence.ways or way not in twin.ways:
            return sizer.furthest((min(holding, 0), 0), distance, room, seconds)
        growth = _TRIAL_GROWTH if way < 0 or self.needs_a_fair_trial(way) else _GROWTH
        if way > 0 and self.faint and largest < STRONGEST_PROBE * step:
            growth = 2  # it may be a heater that only begins to work at a higher output
        most = step + max(holding, 0)
        if way < 0 and "cold_step" in brief.left_out and evidence.knows(1):
            # A pulsed valve could miss a brief first push, and the next would be far too large.
            valve = likely_valve_cycle(self._delay(twin))
            most = max(most, min(_TRIAL_GROWTH * step, sizer.lasting(valve, room)))
        # A fit that has lost its grip on the heater says that something has happened to the rig.
        if way < 0 or evidence.knows(way) or not evidence.heater_was_known or not self.heater_works:
            most = max(most, growth * largest)
        least = holding if self.has_learnt(way) else max(holding, step)
        if not self.has_learnt(way) and sizer.unaided * seconds > distance / 2:
            least = max(least, sizer.output_for(sizer.unaided), 2 * largest)
        if self.needs_a_fair_trial(way):
            least = max(least, evidence.fair_trial(way, self.resting))
        if self._needs_a_second_level(way) and log.burst and largest >= log.burst:
            least = most = _BELOW_THE_BURSTS * log.burst
            self._seen_lower = True
        elif self._needs_a_second_level(way) and holding < step:
            least = max(least, _SECOND_LEVEL * largest)
        elif way < 0 and self.made[way] == 1:  # a curved valve is far weaker at its foot
            lasting = sizer.lasting(2 * likely_valve_cycle(self._delay(twin)), room)
            least = max(least, min(_SECOND_COOLING * largest, lasting))
        if way < 0 and evidence.knows(way) and not evidence.cooling_is_feeble:
            # A pulsed valve may keep to a brief push for the whole of its cycle.
            whole = sizer.output_for(_LATCHED * room / likely_valve_cycle(self._delay(twin)))
            most = min(
                most, max(whole, step + max(holding, 0), evidence.fair_trial(way, self.resting))
            )
        most = min(most, brief.max_output)
        return sizer.furthest((min(least, most), most), distance, room, seconds)

    def _seconds(
        self, size: Size, way: int, was: float, distance: float, delay: float
    ) -> tuple[float, bool]:
        """How long to push, room aside, and whether that is the most that can be asked."""
        log, brief, rate = self._log, self._evidence.brief, max(size.rate, 1e-12)
        at_its_end = abs(size.output - brief.allowed(way * 100) * (way in self._evidence.ways)) < 5
        wanted = distance
        if not (at_its_end and way * (brief.goal(-way) - was) > 0):  # not on the way to the test
            wanted = min(distance, max(_CLEAR * log.noise_floor(), _PUSH * delay * rate))
        longest = delay * (_LONGEST if at_its_end else _PUSH * (1 + self.unanswered))
        seconds = min(wanted / rate, longest)
        if way > 0 and self.unanswered and self.heater_works:
            seconds = max(seconds, _RELAY_CYCLE + log.period)
        return seconds, at_its_end and seconds >= longest

    def _note(self, push: Push, output: float, due: float, *, holds: bool, must_gain: bool) -> None:
        log, way = self._log, push.sign
        self.made[way] += 1
        # The cooling has shown that the probe is in the bath, so the heater may have a threshold.
        unheard = (
            not self.heater_works
            and self._evidence.knows(-1)
            and output < _TRIAL_GROWTH * self._step(1)
        )
        lower = output < log.burst
        # After a silence, only one that a good fit foretold says nothing against the rig.
        excused = holds and self._evidence.is_explained and self._evidence.knows(1)
        excused |= (holds or lower or unheard) and not self.unanswered
        rise = log.rise(push.began)
        if must_gain and push.is_reversed(log.noise_floor()):  # perhaps only a lifted lid
            self.largest[way] = min(self.largest[way], abs(output) / _GROWTH)
        elif way < 0 or self._heat_answered(rise, due, excused=excused):
            self.largest[way] = max(self.largest[way], abs(output))

    def _choose_the_rest(self, twin: Twin, temperature: float, load: float) -> None:
        brief, power = self._evidence.brief, twin.power_for(temperature, -load)
        # A young twin knows little of the room.
        least, most = brief.likely_holding(temperature) or (-math.inf, math.inf)
        resting = brief.allowed(min(max(twin.output_for(power), least), most))
        side = 1 if resting > 0 else -1
        most = max(brief.step(side), side * self.resting)
        if self._evidence.knows(side):
            most = max(most, _BARELY_MORE * self.largest[side])
        self.resting = round(side * min(abs(resting), most), 1) * (side in self._evidence.ways)

    def _push(
        self,
        push: Push,
        size: Size,
        seconds: float,
        must_gain: bool,
        planned: tuple[float, float],
        delay: float,
    ) -> Moves:
        """It ends early if the reading's own pace would carry it well past the end of the move.

        That was `planned` from a temperature, and for a distance.
        """
        was, distance = planned
        log, way, brief = self._log, push.sign, self._evidence.brief
        strayed = straying(log, brief, way)

        def is_over() -> bool:
            self._see(push, must_gain)
            # The guard is slow to doubt cooling, but a known channel cannot leave a reading still.
            still = min(log.unchanged_for, push.elapsed - _SHOWS * delay)
            is_due = size.rate * still > _STILL_FOR * (log.noise_floor() + _LEAST_DUE)
            if still > delay and is_due and self._evidence.knows(way):
                raise frozen(log.temperature, way)
            level, rate = log.trend(_TREND_SAMPLES // 2)
            coming = level + rate * delay * (push.elapsed > delay)
            past = way * (coming - was) > distance + brief.test.step / 5
            return past or self._is_early(push, was, delay) or strayed()

        return log.hold(size.output, seconds, is_over)

    def _is_early(self, push: Push, was: float, delay: float) -> bool:
        """A twin that took the room's drift for the first answer has far too long a delay."""
        gone = min(push.sign * (self._log.temperature - was), self._log.rise(push.began, push.sign))
        return push.elapsed < _EARLY * delay and gone > self._evidence.brief.test.step / 2

    def _rest(self, push: Push, shown: float, overdue: float, must_gain: bool, due: float) -> Moves:
        """Until the push has `shown`, and the reading has followed it or is `overdue`."""
        log = self._log
        strayed = straying(log, self._evidence.brief, -push.sign)
        least = max(log.noise_floor(), due / 4)

        def is_over() -> bool:
            self._see(push, must_gain)
            # One that strays the other way is still under the last move, until this one shows.
            return log.now >= shown and (log.rise(push.began, push.sign) > least or strayed())

        return log.hold(self.resting, overdue - log.now, is_over)

    def _see(self, push: Push, must_gain: bool) -> None:
        push.see(self._log.now, self._log.temperature)
        if must_gain:
            self.follow(push)
            if self._is_fleeing(push):
                raise push.surprise(self._log.noise_floor())

    def _is_fleeing(self, push: Push) -> bool:
        """Toward the opposite limit, as with swapped wiring, where every moment counts."""
        log, way, delay = self._log, push.sign, self._last_delay
        if not push.is_backward(log.noise_floor()):
            return False
        trace = log.trace()
        lately = trace.rows(trace.time >= log.now - _SHOWS * delay)
        if len(lately) < _FLEEING_SAMPLES or (way * (lately.heat - lately.cool)).min() < -IDLE:
            return False  # the last move may still be carrying it that way
        # The median, since a cold sample is one jump.
        rates = (np.diff(lately.temperature) / np.diff(lately.time))[1 - _FLEEING_SAMPLES :]
        coming = -way * float(np.median(rates)) * delay
        return coming - push.moved > self._evidence.brief.room(-way, push.level) / 2

    def _heat_answered(self, rise: float, due: float, *, excused: bool) -> bool:
        """Silence may mean that the probe is out, so heat grows only if it is `excused`."""
        noise_floor = self._log.noise_floor()
        if rise > max(noise_floor, due / 4):
            self.unanswered, self.heater_works = 0, True
            return True
        if excused:
            return True
        self.unanswered += 1
        if due > max(1.0, 4 * noise_floor) or self.unanswered > (1 if self.heater_works else 3):
            self._log.doubt = self._log.doubt or unclear(1, has_worked=self.heater_works)
        # What held the rig before the test can do it no harm.
        brief = self._evidence.brief
        harmless = max((brief.likely_holding(brief.test.start) or (0.0, 0.0))[0], 0.0)
        self.largest[1], self.resting = 0.0, min(self.resting, harmless)
        return False

    def _step(self, way: int) -> float:
        """The least output that is known to do something."""
        return max(self._evidence.brief.step(way), self._log.burst * (way > 0))
