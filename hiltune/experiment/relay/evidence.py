"""What the moves have shown so far: the fit, how sure it is, and which channels the rig has."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hiltune.analysis.model import Trace
from hiltune.experiment.relay.found import COOLEST_ROOM, WARMEST_ROOM
from hiltune.experiment.relay.log import Brief, Log, Order, Samples
from hiltune.guard.answer import unclear
from hiltune.twin.estimation.channels import explains, with_cooling_if_needed, without_heater
from hiltune.twin.estimation.explain import is_credible, plain_fits
from hiltune.twin.estimation.fit import Fit
from hiltune.twin.estimation.record import segments
from hiltune.twin.model import MASKING, Twin, likely_valve_cycle

ROUGHLY_KNOWN = 0.35  # relative error of a channel's slope and delay
_WELL_KNOWN, _CHANGED = 0.05, 3.0  # the same; and a factor by which such a heater does not change
_COLLAPSED = 8.0  # the same for the cooling, which does weaken near its coolant
_FEEBLE = 0.06  # of the heater's slope; weaker cooling is kept only if the record needs it
_LATE = 3.0  # times the heater's delay; such cooling must be as many times stronger to be kept
_FAIR_TRIAL = 50.0  # % that shows any channel worth having
CONCLUSIVE = 2.5  # valve cycles of cooling, after which one that does nothing is not there
_LATELY = 5  # dead times
_WEAK = 0.5  # of the cooling's slope; such a heater may only have been below its threshold
_IMPOSSIBLE = 1e4  # °C in a dead time, at full output
_BRIEFEST = 0.5  # dead times, in which a pulse of cooling may cross the test


def cycles_of_cooling(trace: Trace, delay: float) -> float:
    """For how many cycles of a pulsed valve the cooling was on hard enough to show."""
    hard = trace.cool[:-1] >= min(_FAIR_TRIAL, trace.cool.max()) * 0.8
    return float(np.diff(trace.time) @ hard) / likely_valve_cycle(delay)


class Evidence:
    """A `way` is 1 for the heater and -1 for the cooling."""

    def __init__(self, brief: Brief, log: Log, prior: Twin | None) -> None:
        self.brief, self._log, self._prior = brief, log, prior
        self.ways: tuple[int, ...] = (1, -1) if brief.cold_step else (1,)
        self.fit: Fit | None = None
        self.heater_was_known = False
        self._start = prior  # where a fit sets out from, if there is none yet
        self.is_explained = False
        self._well_known: Twin | None = None  # the latest twin that was sure of the heater
        self._sure_cooling = 0.0  # the latest slope that a fit was sure of
        self._used = set[int]()  # the channels that were on in the fit's record

    @property
    def _traces(self) -> list[Trace]:
        return [*self.brief.earlier, self._log.record()]

    def refit(self) -> Generator[Order, Samples, Twin]:
        """Raises the log's doubt, if there is one that the new fit does not explain."""
        log = self._log
        if -1 in self.ways and log.cooling_refused:
            self.give_up_cooling()
        cooling = -1 in self.ways
        prior = (self.fit.twin if self.fit else self._start) or self.brief.guess(cooling=cooling)
        fits = plain_fits(segments(self._traces), self.brief.middle, cooling=cooling, prior=prior)
        self.fit = fit = next(filter(self._is_possible, fits[1]), self.fit or fits[1][0])
        twin, self.is_explained = fit.twin, explains(fit)
        log.fitted, whole = twin, Trace.join(self._traces)
        self._used = {way for way, on in ((1, whole.heat), (-1, whole.cool)) if np.nanmax(on) > 0}
        self._used |= {1} if not fit.structure.heats else set()  # it mirrors the fan
        if log.doubt:
            # A young twin is often wrong. But no twin explains a rig that broke along the way.
            # An old event does not explain away a doubt of the cooling, but may hide a lost probe.
            lately = log.now - _LATELY * twin.apparent_dead_time
            if not is_credible(fit, log.twin, lately if log.doubt.sign < 0 else -math.inf):
                raise log.doubt
            log.doubt = log.twin = None
        self._check_the_heater(twin)
        self._check_the_cooling(twin)
        self.heater_was_known |= self.knows(1)
        known = [way for way in self.ways if self.knows(way)]
        if len(known) == len(self.ways):
            log.twin, log.unknown = twin, 0
        elif known and (log.twin is None or log.unknown == -known[0]):
            log.twin, log.unknown = twin, -known[0]
        yield from log.catch_up()
        return twin

    def _check_the_heater(self, twin: Twin) -> None:
        """One that was well known and is now far later and far weaker has lost its stirrer."""
        before = self._well_known
        if before and twin.delays[0] > _CHANGED * before.delays[0]:
            if _CHANGED * twin.hot.slope < before.hot.slope:
                raise unclear(1, has_worked=True)
        elif self.spread(1) < _WELL_KNOWN and self.is_explained:
            self._well_known = twin

    def _check_the_cooling(self, twin: Twin) -> None:
        """After a stirrer stops, a fit may set the true answers aside, and keep the feeble ones."""
        slope = twin.cooling_slope(self._log.temperature)
        has_patches = self.fit and any(each.disturbed for each in self.fit.problem.record)
        if has_patches and twin.cold and _COLLAPSED * slope < self._sure_cooling:
            raise unclear(-1, has_worked=True)
        if self.spread(-1) < _WELL_KNOWN and self.is_explained:
            self._sure_cooling = slope

    def _is_possible(self, fit: Fit) -> bool:
        """With a delay longer than the latest push, a fit can give a channel any strength."""
        model = fit.twin.apparent(self.brief.middle)
        return max(100 * each.slope * each.dead_time for each in model.channels) < _IMPOSSIBLE

    def spread(self, way: int) -> float:
        if self.fit is None or way not in self.ways or way not in self._used:
            return math.inf
        side, twin = "hot" if way > 0 else "cold", self.fit.twin
        delay = twin.delays[self.ways.index(way)]
        matters = min(1.0, delay / twin.least_dead_time)
        slope = self.fit.spread(f"{side}_slope", self._log.temperature - self.brief.middle)
        return max(slope, matters * self.fit.spread(f"{side}_delay"))

    def knows(self, way: int) -> bool:
        return self.spread(way) < ROUGHLY_KNOWN

    def known_delays(self, twin: Twin) -> list[float]:
        return [d for d, way in zip(twin.delays, (1, -1), strict=False) if self.knows(way)]

    @property
    def cooling_is_feeble(self) -> bool:
        if not (self.fit and (cold := self.fit.twin.apparent(self.brief.middle).cold)):
            return False
        fell = self._log.rise(self._log.began, -1) > self.brief.test.step
        if fell and self._log.trace().temperature.min() < COOLEST_ROOM:
            return False  # nothing else could have taken the rig there
        # Weak cooling that also comes far later than the heat may only be filling a gap in the fit.
        hot_delay, cold_delay = self.fit.twin.delays
        late = cold_delay > _LATE * hot_delay
        return cold.slope < _FEEBLE * (_LATE if late else 1) * self.fit.twin.hot.slope

    def fair_trial(self, way: int, resting: float) -> float:
        """The output at which a channel must be seen before it is judged, or 0 if any will do.

        `resting` is the output that holds the rig.
        """
        if not self.fit:
            return 0.0
        if way > 0:
            # On a rig that is held by its cooling, letting go of that passes for the heater's work.
            twin, middle = self.fit.twin, self.brief.middle
            weak = twin.hot.slope < _WEAK * twin.cooling_slope(middle)
            masked = twin.least_output(middle) < (0 if weak else -MASKING)
            doubted = self.fit.structure.heats and (masked or self._may_lack_a_heater(resting))
        else:
            doubted = self.cooling_is_feeble or not self.knows(-1)
        # A heavy vessel or a curved heater could hide all but the cooling's full power.
        full = way < 0 and self.cooling_is_feeble
        least = 0.0 if way > 0 else self.unmasked_cooling
        return min(100 if full else _FAIR_TRIAL if doubted else least, self.brief.max_output)

    @property
    def cooling_was_brief(self) -> bool:
        if not self.fit:
            return False
        return cycles_of_cooling(self._log.record(), self.fit.twin.delays[0]) < CONCLUSIVE

    @property
    def unmasked_cooling(self) -> float:
        """The output that cools as fast as letting go of the heat does, which passes for less.

        It is less where the pulse would be so brief that a pulsed valve could miss it.
        """
        if not (self.fit and self.fit.twin.cold):
            return 0.0
        twin, middle = self.fit.twin, self.brief.middle
        unaided, fastest = (
            -twin.coasting(middle),
            self.brief.test.step / (_BRIEFEST * twin.apparent_dead_time),
        )
        power = max(min(unaided, fastest - unaided), 0.0) / max(twin.cooling_slope(middle), 1e-12)
        return min(twin.cooler.output_for(min(power, 100)), _FAIR_TRIAL)

    def _may_lack_a_heater(self, resting: float) -> bool:
        """A device that warms itself past the test may have none, unless the user says so."""
        warms_itself = resting < 0 and self.brief.middle > WARMEST_ROOM
        return warms_itself and "hot_step" in self.brief.left_out and -1 in self.ways

    def give_up_the_heater(self, resting: float) -> bool:
        """If a fan alone explains the record."""
        if not (self.fit and self.fit.structure.heats and self._may_lack_a_heater(resting)):
            return False
        fan = without_heater(self.fit, self.brief.middle)
        if not (fan and fan.ambient > self.brief.test.target):
            return False
        self.fit, self._start = None, fan
        return True

    def keep_cooling_if_needed(self) -> bool:
        """If the record needs it, the next fit sets out from the twin that showed it."""
        assert self.fit
        if cooled := with_cooling_if_needed(self.fit, self._traces, self.brief.middle):
            self.fit, self._start = None, cooled
        return cooled is not None

    def give_up_cooling(self) -> bool:
        """Goes on with the heater alone, unless the rig is said or known to have cooling."""
        if "cold_step" not in self.brief.left_out or (self._prior and self._prior.cold):
            return False
        self.ways, self.brief, self.fit = (1,), replace(self.brief, cold_step=0.0), None
        self._start = self._log.twin = None
        return True
