"""The guided campaign. Its state is what the history holds, so it can be resumed at any point."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from hiltune.analysis.margins import Margins
from hiltune.campaign.guided.adviser import Adviser
from hiltune.campaign.guided.cautions import about_proposal, cautions
from hiltune.campaign.guided.identification import identified
from hiltune.campaign.guided.retune import Retune
from hiltune.campaign.guided.together import JointAdviser
from hiltune.campaign.guided.tradeoff import tradeoff
from hiltune.campaign.refit import refit, with_measured_margins
from hiltune.experiment.duration import seconds_to_go
from hiltune.experiment.landing import land
from hiltune.experiment.margin import make_small_moves
from hiltune.experiment.step_test import SWINGING, Trials
from hiltune.history.records import (
    Forecast,
    Outcome,
    Proposal,
    Trial,
)
from hiltune.session.session import Session
from hiltune.settings import Settings
from hiltune.twin.model import Estimate
from hiltune.twin.optimise import Caps

# Dead times and runs to go, before the first run and before a later one. The former hold the
# settling, the measurement of the margin and the last check.
_TO_GO = ((42, 1.5), (32, 1.0))
_TO_CONFIRM = 20  # dead times: the margin and the last check
_FAR_SLOWER = 1.5
_TOLERATED = 0.15  # of the cap on Ms, by which settings in daily use may pass it
_WORTH_A_RUN = 0.03  # of Ms, beyond its cap


class GuidedMethod:
    def __init__(self, session: Session) -> None:
        """Identifies the rig and its controller's law, unless the campaign has a twin already."""
        self._session, self._meanwhile = session, session.sampler.meanwhile
        self._retune = Retune(session)
        found = identified(session, self._retune)
        self._rig, self._space = session.rig, session.space
        self.trials = Trials(session, found.best.apparent(self._rig.step_test.target), self._space)
        self._at_start = False
        self._elsewhere = [
            Adviser(self._rig.testing(replace(self._rig.step_test, start=v.start)), self._space, e)
            for v in session.stored().visits
            if (e := v.estimate)
        ]
        self._adopt(found)

    def propose(self) -> str:
        """The quick method: settings from the twin alone."""
        if ramp := self._adviser.twin.form.ramp:  # a run's leg would show it better
            self.trials.regulator.actuators.heed_ramp(ramp / 60, self.trials.regulator.model)
        self._session.expect_to_end(self._adviser.twin.apparent_dead_time)
        self._session.phase("searching on the twin")
        optimum = self._meanwhile(partial(self._adviser.optimum, []))
        forecast = self._meanwhile(partial(self.forecast, optimum.settings))
        panel = tuple(self._session.sampler.controller.panel_values(optimum.settings))
        proposal = Proposal(
            settings=optimum.settings,
            predicted_fr=forecast.predicted_fr or optimum.fr,
            ms=forecast.ms,
            ms_range=forecast.ms_range,
            unconfirmed=forecast.unconfirmed,
            panel=panel,
            response=self._meanwhile(partial(self._adviser.response, optimum.settings)),
        )
        said = self._meanwhile(lambda: [*about_proposal(self._rig, self._adviser, optimum)])
        self._session.note(proposed=proposal, twin_cautions=said)
        return "The settings are the twin's proposal, and have not been run on the rig."

    def show_tradeoff(self) -> None:
        work = partial(tradeoff, self._rig, self._adviser, self._session.stored())
        self._session.note(tradeoff=self._meanwhile(work))
        settings = self._session.stored().verdict.settings
        if settings and isinstance(adviser := self._adviser, JointAdviser):
            given_up = partial(
                adviser.compromises, settings, [self._session.id] * len(adviser.parts)
            )
            self._session.note(compromises=self._meanwhile(given_up))

    def run_baseline(self) -> None:
        """Settings that have plainly lost are run only long enough for the twin to be checked."""
        settings = self._session.sampler.found.settings

        def has_lost() -> bool:
            adviser = self._adviser
            swings = max(zone.ms for zone in adviser.margins(settings).values()) > SWINGING
            return swings or adviser.has_plainly_lost(settings, adviser.optimum([]))

        forecast = self._meanwhile(partial(self.forecast, settings))
        glimpse = self.trials.glimpse(settings, forecast) if self._meanwhile(has_lost) else None
        self._go_to_start([])
        if glimpse is None or not self._meanwhile(has_lost):
            self.trials.run(
                settings, self._meanwhile(partial(self.forecast, settings)), kind="baseline"
            )
            return
        expected = self._meanwhile(partial(self._adviser.objective.expect, settings))
        estimate = Outcome(
            status="estimated",
            reason="Ended early, as it had plainly lost; its scores are the twin's.",
            fr=expected.fr,
            overshoot=expected.overshoot,
            estimated=True,
        )
        self._session.store.update_run(glimpse, estimate)

    def seconds_left(self, runs: Sequence[Trial]) -> float:
        return seconds_to_go(
            self._session, self._adviser.twin, *_TO_GO[any(r.number for r in runs)]
        )

    def _go_to_start(self, runs: Sequence[Trial]) -> None:
        """The way there is itself data, so the twin is fitted again before the first step."""
        self._session.phase("searching on the twin")
        first = self._meanwhile(partial(self._adviser.optimum, runs))
        regulator, twin, settings = self.trials.regulator, self._adviser.twin, first.settings
        if twin.valve_cycle or self._adviser.unconfirmed:
            # With the cooling off, a relay's ripple cannot pass for a valve's.
            settings = self._space.snap(replace(settings, overlap=min(settings.overlap, 0)))
        regulator.proven = regulator.proven or (settings if first.within_caps else None)
        if not self._adviser.unconfirmed:
            self._session.phase("settling")
            land(self._session, twin, self._rig.test.start)
        self.trials.go_to_start()
        # Settling looks for a ripple only now and then, and it may be plain only at the end.
        store = self._session.store
        if len(way_there := store.trace(store.runs(self._session.id)[-1].id)):
            regulator.actuators.check_ripple(way_there, regulator.model)
        found = refit(self._session, self._adviser.twin)
        if not found.explains:
            regulator.actuators.look_for_a_relay(regulator.model)
        self._adopt(found)
        self._adviser.hints.append(first.settings)
        self._at_start = True

    def _adopt(self, found: Estimate) -> None:
        self.trials.expect(found.best)
        # A relay's ripple adds to FR, and has a warning of its own.
        runs = [] if self.trials.regulator.actuators.cycle else self._session.stored().scored
        advise = partial(JointAdviser, others=self._elsewhere) if self._elsewhere else Adviser
        self._adviser: Adviser = self._meanwhile(
            lambda: advise(self._rig, self._space, found, runs)
        )
        self._retune.report(found)

    def forecast(self, settings: Settings) -> Forecast:
        return self._adviser.forecast(settings)

    def tell(self, runs: Sequence[Trial]) -> None:
        if runs and not runs[-1].estimated:
            slow = runs[-1].fr > _FAR_SLOWER * (runs[-1].predicted_fr or math.inf)
            if not (slow or (was_seen := self._adviser.twin.form.ramp)):
                self._recommend(runs)  # the campaign may end during the fit
            self._adopt(refit(self._session, self._adviser.twin))
            # Noise can hide a ramp from one leg. The law must show it twice, or the score too.
            if (slow or was_seen) and (ramp := self._adviser.twin.form.ramp):
                self.trials.regulator.actuators.heed_ramp(ramp / 60, self.trials.regulator.model)
        self._recommend(runs)

    def measures_too_high(self) -> bool:
        """Measures the recommended settings' Ms on the rig. True if it is above its cap."""
        session, twin = self._session, self._adviser.twin
        stored = session.stored()
        if not ((best := stored.best) and stored.estimate):
            return False
        margins = self._meanwhile(partial(self._own_margins, best.settings))
        session.expect_to_end(_TO_CONFIRM * twin.apparent_dead_time)
        if not make_small_moves(session, self.trials, twin, best.settings, margins):
            return False
        measure = partial(with_measured_margins, stored.estimate, session.store, stored)
        session.note(twin=(found := self._meanwhile(measure)))
        self._adopt(found)
        self._recommend(stored.scored)
        now = session.stored().best or best
        # A baseline is kept in spite of the cap, since it is in daily use.
        too_high = now.kind != "baseline" and "max_sensitivity" in self._adviser.breaches(now)
        return too_high or now.id != best.id

    def _own_margins(self, settings: Settings) -> dict[str, Margins]:
        test = self._rig.step_test
        return self._adviser.twin.margins(settings, self._rig.span, (test.start, test.target))

    def thinks_again(self) -> bool:
        """Learns from the last check too. True if the recommended Ms is then too high."""
        self.trials.unsettle()
        runs, before = self._session.stored().scored, self._adviser
        self._adopt(refit(self._session, before.twin))
        self._recommend(runs)
        if not (best := self._session.stored().best):
            return False
        was, now = (
            each.breaches(best).get("max_sensitivity", 0.0) for each in (before, self._adviser)
        )
        return now > was + _WORTH_A_RUN

    def ask(self, runs: Sequence[Trial]) -> Settings | str:
        tried = any(run.number for run in runs)
        if not (tried or self._at_start):
            self._go_to_start(runs)
        self._session.phase("searching on the twin")
        optimum = self._meanwhile(partial(self._adviser.optimum, runs))
        if not tried or self._meanwhile(partial(self._adviser.worth_a_run, optimum, runs)):
            return optimum.settings
        return "The twin predicts no worthwhile gain from another run."

    def _recommend(self, runs: Sequence[Trial]) -> None:
        """Brings each run's margins, the best run and the cautions up to date with the twin."""
        session, adviser = self._session, self._adviser

        def weigh() -> tuple[list[Forecast], Trial | None, list[str]]:
            best = adviser.best(runs)
            best = best and (self._unbeaten_baseline(runs, best) or best)
            found = list(cautions(self._rig, adviser, runs, best))
            return [adviser.robustness(run.settings) for run in runs], best, found

        margins, best, found = self._meanwhile(weigh)
        for run, robustness in zip(runs, margins, strict=True):
            session.store.update_run(run.id, robustness)
        if best:
            self.trials.recommend(best)
        session.note(twin_cautions=found)

    def _unbeaten_baseline(self, runs: Sequence[Trial], best: Trial) -> Trial | None:
        """Settings in daily use are not swapped for slower ones, unless a tighter cap says so."""
        own = next((run for run in runs if run.kind == "baseline"), None)
        if not own or own.status != "scored" or own.fr >= best.fr:
            return None
        breaches = self._adviser.breaches(own)
        usual_cap = self._rig.search.max_sensitivity >= Caps.max_sensitivity
        near = breaches.pop("max_sensitivity", 0) < _TOLERATED * self._adviser.max_sensitivity
        return own if usual_cap and near and not breaches else None
