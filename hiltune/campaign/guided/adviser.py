"""What the twin makes of the runs so far: which to try next, and which to recommend."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from hiltune.analysis.margins import Margins
from hiltune.history.records import (
    Forecast,
    Response,
    Trial,
)
from hiltune.rig.file import Rig
from hiltune.settings import Favour, Settings, Space
from hiltune.twin.joint import Judge
from hiltune.twin.model import Coil, Estimate
from hiltune.twin.objective import Objective
from hiltune.twin.optimise import Caps, Optimum, Search, aimed_sensitivity
from hiltune.twin.predict import predict_run
from hiltune.twin.taste import TASTES

_SHARE_OF_ROOM = 0.5  # between the test and a limit, that an overshoot may use
_SHARE_OF_SPARE = 0.85  # between the holding output and limits.max_output, that a run may use
_MISS = 1.3  # one swing just past the band moves FR by nearly this factor
_LEAST_GAIN = 0.07  # of FR, for which another run is worth a third of a campaign's time
_PLAINLY_WORSE = 1.2
_OVER_CAP, _RANGE_STEPS = 1.02, 64
_FREE_RUNS = 4  # each later run must promise _LEAST_GAIN more than the one before
_LEAST_WASTE = 0.1  # %, for a cap of 0: noise always wastes a trace
CAUTIOUS = 0.65  # of the way from 1 to the cap on Ms, that is allowed to an unconfirmed result
_SHARE_OF_CAP = 0.9  # to aim at, so that the next fit of the twin still finds the cap kept


def _over_the_output_cap(run: Trial) -> bool:
    return run.status == "cut" and "limits.max_output" in (run.reason or "")


def far_from(measured: float, predicted: float, spread: float) -> bool:
    allowed = max(math.log(_MISS), 2.5 * spread / predicted)
    return abs(math.log(max(measured, 1e-9) / predicted)) > allowed


class Adviser:
    """Holds for one fit of the twin."""

    def __init__(
        self,
        rig: Rig,
        space: Space,
        found: Estimate,
        runs: Sequence[Trial] = (),
        *,
        doubted: bool = False,
    ) -> None:
        """`runs` are those by which the twin's forecasts may be judged, unless it is `doubted`."""
        self.twin, self._range = found.best, rig.test.working_range or ()
        self.objective = Objective(found.twins, rig.step_test, rig.span, self._range)
        self.judge: Judge = self.objective  # what the search goes by
        self.taste = TASTES[rig.search.favour]
        cap = rig.search.max_waste
        self._max_waste = None if cap is None else max(cap, _LEAST_WASTE)
        self._search: Search | None = None
        self._optima: dict[Favour, Optimum] = {}
        self.hints: list[Settings] = []
        self.margins = cache(self._margins)
        self._rig, self._space, self._twins, self.test = rig, space, found.twins, rig.step_test
        self.disturbed = found.disturbed
        last = [run for run in runs if run.number and not self.was_disturbed(run)][-2:]
        self.missed = last if all(map(self._mispredicted, last)) else []
        # Whatever is set aside no longer speaks against the twin, so only a run can bear it out.
        untested = bool(found.disturbed) and rig.search.quick
        self.unconfirmed = doubted or not found.explains or bool(self.missed) or untested
        cap = rig.search.max_sensitivity
        self.max_sensitivity = 1 + (cap - 1) * (CAUTIOUS if self.unconfirmed else 1)

    def was_disturbed(self, run: Trial) -> bool:
        return any(a < (run.ended or 0.0) and b > run.started for a, b in self.disturbed)

    def _margins(self, settings: Settings) -> dict[str, Margins]:
        return self.twin.margins(
            settings, self._rig.span, (self.test.start, self.test.target, *self._range)
        )

    def _sensitivity_range(self, settings: Settings) -> tuple[float, float]:
        return self.objective.sensitivity_range(settings)

    def response(self, settings: Settings) -> Response:
        scores = predict_run(self.twin, settings, self.test, self.objective.span).scores
        settles = all(score.settled for score in scores)
        return Response(
            overshoot=max(score.overshoot for score in scores),
            settling_time=max(score.settling_time for score in scores) if settles else None,
        )

    def forecast(self, settings: Settings) -> Forecast:
        expected = self.objective.expect(settings)
        prediction = {"predicted_fr": expected.fr, "predicted_spread": expected.spread}
        return self.robustness(settings, **prediction)

    def robustness(self, settings: Settings, **prediction: float) -> Forecast:
        margins, (least, most) = self.margins(settings), self._sensitivity_range(settings)
        ms = max(zone.ms for zone in margins.values())
        doubt = {"ms_range": (min(least, ms), max(most, ms)), "unconfirmed": self.unconfirmed}
        return Forecast.with_margins(margins, **doubt, **prediction)

    def _mispredicted(self, run: Trial) -> bool:
        """Whether the FR was far from the forecast, either way, and the refit does no better."""
        if _over_the_output_cap(run) or not run.predicted_fr:
            return False  # its FR is a penalty, which no twin predicts
        now = self.objective.expect(run.settings)
        beforehand = far_from(run.fr, run.predicted_fr, run.predicted_spread)
        return beforehand and far_from(run.fr, now.fr, now.spread)

    def optimum(self, runs: Sequence[Trial], favour: Favour | None = None) -> Optimum:
        """The search is made once for each fit."""
        self._search, favour = (
            self._search or self._searched(runs),
            favour or self._rig.search.favour,
        )
        if favour not in self._optima:
            self._optima[favour] = self._search.optimum(favour)
        return self._optima[favour]

    def caps(self, runs: Sequence[Trial]) -> Caps:
        search, limits, test = self._rig.search, self._rig.limits, self.test
        room = min(limits.max_temperature - test.target, test.start - limits.min_temperature)
        return Caps(
            aimed_sensitivity(self.max_sensitivity, tried=any(run.number for run in runs)),
            search.max_ti_dead_times,
            search.max_overshoot and _SHARE_OF_CAP * search.max_overshoot,
            self._max_waste and _SHARE_OF_CAP * self._max_waste,
            self.output_cap(runs),
            # An earlier campaign's test may lie outside the limits of today's rig file.
            room=_SHARE_OF_ROOM * room if room > 0 else math.inf,
        )

    def _searched(self, runs: Sequence[Trial]) -> Search:
        hints = [run.settings for run in runs] + self.hints
        hints += [replace(hint, **self._rig.search.start.given()) for hint in hints[-1:]]
        return Search(self.judge, self._space, self.caps(runs), hints=hints)

    def passes_cap_at(self, settings: Settings) -> list[float]:
        """The nearest temperatures to the test, inside the limits, at which Ms is over the cap."""
        test, limits, found = self.test, self._rig.limits, list[float]()
        if not isinstance(self.twin.cold, Coil):
            return found
        cap = (
            max(self._rig.search.max_sensitivity, self.objective.sensitivity(settings)) * _OVER_CAP
        )
        for end, limit in (
            (test.start, limits.min_temperature),
            (test.target, limits.max_temperature),
        ):

            def is_over(temperature: float) -> bool:
                wider = Objective(self._twins, test, self._rig.span, [temperature])
                return wider.sensitivity(settings) > cap

            if is_over(limit):
                steps = np.linspace(end, limit, _RANGE_STEPS)
                found.append(float(steps[bisect_left(steps, True, key=is_over)]))
        return found

    def has_plainly_lost(self, own: Settings, optimum: Optimum) -> bool:
        expected = self.judge.expect(own)
        ahead = _PLAINLY_WORSE * (optimum.fr + optimum.spread)
        return optimum.within_caps and expected.fr - expected.spread > ahead

    def best(self, runs: Sequence[Trial]) -> Trial | None:
        """Within the caps, or nearest to them: the one easiest to live with among the lowest FR."""

        def rank(run: Trial) -> tuple[float, ...]:
            breaches = self.breaches(run)
            return (breaches.pop("max_sensitivity", 0), sum(breaches.values()), run.fr)

        scored = [run for run in runs if run.status == "scored"]
        ranked = sorted([run for run in scored if not self._jolts(run)] or scored, key=rank)
        if not ranked or self.breaches(ranked[0]):
            return ranked[0] if ranked else None
        allowed = ranked[0].fr * (1 + self.taste.slack)
        near = (run for run in ranked if run.fr <= allowed and not self.breaches(run))
        return min(near, key=lambda run: self.taste.burden(self.objective, run.settings, run.fr))

    def _jolts(self, run: Trial) -> bool:
        return self.twin.form.unfiltered and run.settings.td > self._space.axis("td").low

    def worth_a_run(self, optimum: Optimum, runs: Sequence[Trial]) -> bool:
        """Compares predictions with predictions, so that the twin's bias cancels."""
        runs = [run for run in runs if not run.estimated]
        if any(run.settings == optimum.settings for run in runs):
            return False
        scored = (run for run in runs if run.status == "scored" and not self._jolts(run))
        sound = [run for run in scored if not self.breaches(run)]
        if not sound:
            return len(runs) < (2 * _FREE_RUNS if optimum.within_caps else _FREE_RUNS)
        have = min((self.judge.expect(run.settings) for run in sound), key=lambda e: e.fr)
        least = _LEAST_GAIN * max(1, len(runs) - _FREE_RUNS + 1) * have.fr
        # A gain that is smaller than the scatter of FR could not be seen in a run.
        return have.fr - optimum.fr > max(least, math.hypot(have.spread, optimum.spread))

    def output_cap(self, runs: Sequence[Trial]) -> float:
        """The peak output to aim within. Each trial that passed the limit lowers it."""
        cap, test = self._rig.limits.max_output, self.test
        if cap >= 100:
            return cap
        holding = min(max(abs(self.twin.least_output(t)) for t in (test.start, test.target)), cap)
        passed = sum(_over_the_output_cap(run) for run in runs if run.number)
        return holding + (cap - holding) * _SHARE_OF_SPARE ** (1 + 2 * passed)

    def breaches(self, run: Trial) -> dict[str, float]:
        """By how much a run is over each cap that it breaks.

        A run alone cannot clear a cap: its legs may end before the peak, and with the outputs
        still far from rest.
        """
        search = self._rig.search
        ms = max(zone.ms for zone in self.margins(run.settings).values())
        over = {"max_sensitivity": ms - self.max_sensitivity}
        if search.max_overshoot is not None:
            # The largest of many readings lies a few deviations above the truth.
            noise_floor = 3 * min(self.twin.noise, self.test.band / 6) + 0.01
            most = max((run.overshoot or 0) - noise_floor, self.judge.most_overshoot(run.settings))
            over["max_overshoot"] = most - search.max_overshoot
        if self._max_waste is not None:
            over["max_waste"] = self.judge.most_waste(run.settings) - self._max_waste
        return {name: excess for name, excess in over.items() if excess > 1e-3}
