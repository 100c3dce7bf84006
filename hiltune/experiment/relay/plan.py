"""The relay test: moves to and fro across the test, until the rig is known well enough.

Nothing waits for a steady state.
"""

from collections.abc import Generator

import numpy as np

from hiltune.errors import Fault, Trip
from hiltune.experiment.relay.evidence import Evidence
from hiltune.experiment.relay.log import Brief, Log, Moves, Order, Pace, Samples
from hiltune.experiment.relay.probing import Probe, StillMoving, listen
from hiltune.experiment.relay.switching import ENOUGH_MOVES, STRONGEST_PROBE, Relay
from hiltune.guard.answer import frozen, unclear
from hiltune.twin.model import Twin

_MOST_PROBES, _MOST_MOVES = 5, 20
_LOG_MOVES, _LOG_REACH = 3, 3  # what a log is worth, and how many steps beyond it that holds
_NEAR = 0.75  # steps from the middle of the test, within which it may end
_FEWEST_NEAR = 3  # moves inside the range
_ROOMY = 0.4  # of the range's width
_UNKNOWN = 1.0  # relative error of a slope


def identify(
    brief: Brief, log: Log, holding: float, prior: Twin | None = None
) -> Generator[Order, Samples, Twin]:
    """Yields orders, is sent their samples, and returns a rough twin.

    `holding` is the output thought to hold the rig where it is. With a `prior` twin the rig's
    time scale is known, so the first moves are planned and not felt for.
    """
    holding = brief.allowed(holding)
    if brief.swing:
        yield from log.hold(holding, log.period, lambda: True)
    else:
        yield from listen(log, brief, holding)
    return (yield from _Identification(brief, log, prior, holding).run())


class _Identification:
    def __init__(self, brief: Brief, log: Log, prior: Twin | None, holding: float) -> None:
        self._log, self._prior, self._evidence = log, prior, Evidence(brief, log, prior)
        self._relay = Relay(log, self._evidence, holding)

    @property
    def _brief(self) -> Brief:
        return self._evidence.brief

    def run(self) -> Generator[Order, Samples, Twin]:
        log, relay = self._log, self._relay
        twin = (yield from self._from_swing()) or (yield from self._from_log())
        twin = twin or self._prior or (yield from self._feel(relay.resting))
        stuck, last, near = False, 0, _FEWEST_NEAR * bool(self._brief.logged and relay.made)
        for left in range(_MOST_MOVES, 0, -1):
            ahead = relay.look_ahead(twin)
            way = self._next_way(ahead.temperature, near, must_end=stuck or left <= ENOUGH_MOVES)
            if not way:
                break
            # Cooling also shows nothing once the stirrer has stopped, which the heater would tell.
            is_unproven = last < 0 or relay.unanswered
            way = last = 1 if is_unproven and self._cooling_is_in_doubt else way
            began = log.now
            stuck = yield from relay.move(twin, way, ahead)
            near += self._brief.fence(-1) < log.temperature < self._brief.fence(1)
            if way < 0 and log.unchanged_for > log.now - began:
                # There may be no cooling; but before more is tried, the reading must show life.
                yield from relay.move(twin, 1, relay.look_ahead(twin))
                if log.unchanged_for > log.now - began:
                    raise frozen(log.temperature)
            twin = yield from self._refit()
            twin = (yield from self._weigh_the_channels()) or twin
        return (yield from self._conclude(twin))

    @property
    def _cooling_is_in_doubt(self) -> bool:
        relay = self._relay
        is_feeble = self._evidence.cooling_is_feeble and relay.needs_a_fair_trial(-1)
        return is_feeble and relay.heater_works

    def _next_way(self, coming: float, moves_near: int, *, must_end: bool) -> int:
        """0 if the test is over. A channel that is still to be learnt goes first, given room."""
        brief, toward = self._brief, self._way(coming)
        missing = [w for w in (toward, -toward) if w in self._evidence.ways]
        missing = [w for w in missing if not self._relay.has_learnt(w)]
        near = abs(coming - brief.middle) < _NEAR * brief.test.step
        enough = _FEWEST_NEAR - (-1 not in self._evidence.ways)
        if not missing and (must_end or (near and moves_near >= enough)):
            return 0
        width = brief.fence(1) - brief.fence(-1)
        rooms = {way: way * (brief.fence(way) - coming) / width for way in missing}
        if must_end:
            return next((way for way in missing if rooms[way] > 0), toward)
        return next((way for way in missing if _ROOMY < rooms[way] < 1), toward)

    def _weigh_the_channels(self) -> Generator[Order, Samples, Twin | None]:
        """One that has had a fair trial, and has shown next to nothing, may not be there."""
        evidence, relay, twin = self._evidence, self._relay, None
        if not relay.needs_a_fair_trial(1) and evidence.give_up_the_heater(relay.resting):
            twin = yield from self._refit()
        tried = relay.largest[-1] and not relay.needs_a_fair_trial(-1)
        if tried and evidence.knows(1) and evidence.cooling_is_feeble:
            if not evidence.keep_cooling_if_needed():
                evidence.give_up_cooling()
            twin = yield from self._refit()
        return twin

    def _conclude(self, twin: Twin) -> Generator[Order, Samples, Twin]:
        evidence = self._evidence
        # The moves may be spent before a heater that shows next to nothing has had its trial.
        if self._relay.needs_a_fair_trial(1) and evidence.give_up_the_heater(self._relay.resting):
            twin = yield from self._refit()
        fit = evidence.fit
        # A rig that the plain twin fits badly leaves its delays in doubt, yet has answered.
        if not fit or (fit.spread("hot_slope") > _UNKNOWN and not self._relay.heater_works):
            raise unclear(1)
        if twin.cold and (fit.spread("cold_slope") > _UNKNOWN or evidence.cooling_is_feeble):
            if not (evidence.keep_cooling_if_needed() or evidence.give_up_cooling()):
                self._log.unknown = -1
                raise unclear(-1)
            return (yield from self._refit())
        return twin if self._log.unknown else self._log.twin or twin

    def _from_log(self) -> Generator[Order, Samples, Twin | None]:
        """A channel that the log shows well counts as moved already."""
        brief, relay = self._brief, self._relay
        if brief.logged is None:
            return None
        logged, reach = brief.logged.trace.temperature, _LOG_REACH * brief.test.step
        if not np.nanmin(logged) - reach < self._log.temperature < np.nanmax(logged) + reach:
            return None  # the log says little of the rig as it is now
        twin = yield from self._refit()
        for way in filter(self._evidence.knows, self._evidence.ways):
            relay.made[way], relay.largest[way] = _LOG_MOVES, brief.step(way)
        return twin if relay.made else None

    def _from_swing(self) -> Generator[Order, Samples, Twin | None]:
        """A channel that the loop's own swing has shown counts as moved once."""
        if (swing := self._brief.swing) is None:
            return None
        relay, twin = self._relay, (yield from self._refit())
        for way in filter(self._evidence.knows, self._evidence.ways):
            relay.made[way], relay.heater_works = 1, relay.heater_works or way > 0
            relay.largest[way] = float((swing.heat if way > 0 else swing.cool).max())
        if not relay.made:
            raise StillMoving
        return twin

    def _way(self, temperature: float) -> int:
        return 1 if temperature < self._brief.middle else -1

    def _refit(self) -> Generator[Order, Samples, Twin]:
        if self._log.doubt:
            self._relay.begin_small()
        return self._evidence.refit()

    def _feel(self, base: float) -> Generator[Order, Samples, Twin]:
        """Probes until one channel is roughly known."""
        log, brief, relay, backward = self._log, self._brief, self._relay, 0
        restless = np.ptp(log.trace().temperature) > max(2 * log.noise_floor(), brief.test.step / 5)
        began, boldness, strength = log.now, 1.0, 1
        may_not_hold = not brief.likely_holding(log.temperature)
        for attempt in range(_MOST_PROBES):
            if restless and attempt >= 2:
                log.forget(began)  # the record opens with a move whose cause it does not hold
            way, began, was = self._way(log.temperature), log.now, log.temperature
            if may_not_hold and way * base < 0 and way * (brief.fence(-way) - log.temperature) > 0:
                base = 0.0  # the output that was found is taking the rig away
            if way < 0 and not brief.cold_step and base <= 0:
                yield from self._cool_down()
                way = 1
            strength = strength if way > 0 else 1
            if attempt:  # a rig that was slow to answer a faint step may yet be a quick one
                log.pace = Pace(log.now, brief.first_period)
            has_answered = bool(log.answered_in)
            probe = Probe(log, brief, base, way, boldness, strength)
            answer, faint = yield from probe.run(self._delay_shown)
            relay.follow(probe.push)
            relay.faint |= faint
            backward = 0 if answer > 0 else backward - answer
            if backward == 2:
                raise probe.push.surprise(0.0)
            if may_not_hold and way * base > 0 and way * (log.temperature - was) < 0:
                base = 0.0  # it is not holding the rig, and hides which way the rig answers
            twin = yield from self._refit()
            if answer > 0 and any(map(self._evidence.knows, self._evidence.ways)):
                side = -way if -way * base >= brief.step(way) else way  # it only eased the other
                relay.largest[side] = max(
                    side * base, side * base + side * way * strength * brief.step(way)
                )
                relay.heater_works = side > 0
                relay.made[side] += 1
                return twin
            # A second small answer that still tells the fit nothing calls for a larger step too.
            faint |= has_answered and answer > 0 and log.rise(began) < brief.test.step / 2
            if faint and way > 0 and strength < STRONGEST_PROBE:
                strength *= 2
            else:
                boldness, strength = 1.6 * boldness, strength if answer > 0 else 1
        if answer <= 0:
            raise unclear(way)
        return twin  # the rig has answered, if unclearly; moves start from the user's step

    def _delay_shown(self) -> Generator[Order, Samples, float | None]:
        evidence, twin = self._evidence, (yield from self._refit())
        return max(evidence.known_delays(twin), default=None) if evidence.is_explained else None

    def _cool_down(self) -> Moves:
        """Without cooling, a rig that is too warm can only be waited for."""
        log, goal = self._log, self._brief.goal(1)
        yield from log.hold(0, 4 * self._brief.test.max_duration, lambda: log.temperature < goal)
        if log.temperature > goal + log.noise_floor():
            raise Trip(
                Fault.OUT_OF_REACH,
                f"The test is out of reach: with the heater off the rig stays at "
                f"{log.temperature:.1f} °C, and it has no cooling.",
                "Raise test.start.",
            )
