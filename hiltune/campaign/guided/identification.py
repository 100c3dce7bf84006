"""The part of a guided campaign that finds the twin and its controller's law."""

from functools import partial

from hiltune.campaign import timings
from hiltune.campaign.guided.from_log import kept_log
from hiltune.campaign.guided.retune import Retune
from hiltune.campaign.guided.visits import require_arrival, visit_the_others
from hiltune.campaign.refit import keeps_surprising, refit
from hiltune.experiment.relay.law import probe_law
from hiltune.experiment.relay.run import relay_test
from hiltune.session.session import Session
from hiltune.session.space import has_cooling
from hiltune.twin.model import Estimate, Twin


def identified(session: Session, retune: Retune) -> Estimate:
    """Takes no rig time if the campaign has a twin already."""
    stored = session.stored()
    if earlier_runs := session.store.runs(session.id):
        session.note(resumed_after=[*stored.resumed_after, earlier_runs[-1].id])
    found = stored.estimate or refit(session, _identify_each(session, retune))
    if stored.estimate and keeps_surprising(earlier_runs):
        return refit(session, found.best)
    return found


def _identify_each(session: Session, retune: Retune) -> Twin:
    identify = partial(_identify, session, retune)
    last = visit_the_others(session, identify)
    rough = identify(last)
    if last:
        require_arrival(session)
    return rough


def _known_already(session: Session) -> Twin | None:
    """A pause just after the relay test takes nothing from it."""
    runs = session.stored().since_arriving(session.store.runs(session.id))
    ended = any(run.kind in ("pulses", "moves") and run.status == "done" for run in runs)
    return session.sampler.guard.twin if ended and runs[-1].kind == "pause" else None


def _identify(session: Session, retune: Retune, nearby: Twin | None) -> Twin:
    """`nearby` is the twin from another temperature of this campaign, with the law known."""
    cooling = has_cooling(session.rig, session.sampler.controller)
    prior, log = nearby or retune.twin(cooling=cooling), kept_log(session)
    if not (rough := _known_already(session)):
        rough = relay_test(session, prior, None if nearby else log)
        timings.adopt(session, rough)
    session.sampler.expect(rough, session.rig.step_test.target)
    if not nearby:
        probe_law(session, rough, session.space)
    return rough
