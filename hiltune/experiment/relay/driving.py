"""Carries out the orders of one attempt at the relay test, under the guard."""

from functools import partial

import numpy as np

from hiltune.analysis.model import Channel, Sample, StepTest
from hiltune.errors import Fault, HiltuneError, Surprise, Trip
from hiltune.experiment.duration import seconds_to_go
from hiltune.experiment.pause import harmless_output, hold_harmless
from hiltune.experiment.relay.found import is_in_mid_move
from hiltune.experiment.relay.log import Brief, Log, Order, Samples
from hiltune.experiment.relay.plan import identify
from hiltune.experiment.settling import retry_time
from hiltune.history.records import Outcome
from hiltune.session.sampler import Sampler
from hiltune.session.session import Session
from hiltune.settings import PAPER_START
from hiltune.twin.estimation.estimate import estimate
from hiltune.twin.estimation.law import Spell, fit_forms
from hiltune.twin.estimation.record import Control
from hiltune.twin.model import Twin
from hiltune.twin.objective import Objective
from hiltune.twin.predict import predict_leg

_GAP_WAITS = 30
_RESTING = 2  # delays for which the rig is only held after a surprise, before the next fit
# Dead times and runs that follow the first model: in a guided campaign, and in a quick one.
_TO_GO = ((50, 2.0), (10, 0.5))


def attempt_pushes(session: Session, brief: Brief, prior: Twin | None, log: Log) -> Twin | None:
    """None if the link was lost for so long that the rig's answers cannot be read."""
    rig, sampler = session.rig, session.sampler
    now = sampler.latest
    holding = round(now.heat - now.cool, 1) * (not is_in_mid_move(sampler.reading, brief.test))
    if brief.swing:
        holding = round(float(np.mean(brief.swing.heat - brief.swing.cool)), 1)
    moves = identify(brief, log, holding if brief.holding is None else brief.holding, prior)

    def answer(samples: Samples) -> Order | Twin:
        try:
            return moves.send(samples)
        except StopIteration as end:
            rough: Twin = end.value
            return rough
        except Trip:
            raise
        except HiltuneError as error:
            # A rig that does not answer must not be handed back to its controller.
            raise Trip(Fault.NO_RESPONSE, str(error)) from error

    with sampler.record("pulses") as recording:
        step: Order | Twin = next(moves)
        longest_wait, vetted = 0.0, None
        foretold: Twin | None = None
        while isinstance(step, Order):
            if step.twin and step.twin is not foretold and rig.search.method == "guided":
                foretold = step.twin
                session.expect_to_end(seconds_to_go(session, foretold, *_TO_GO[rig.search.quick]))
            longest_wait = max(longest_wait, step.wait)
            if log.fitted and log.fitted is not vetted:
                # A twin that is refused is no sign that the rig has answered.
                vetted, known, log.twin = log.fitted, log.twin, None
                sampler.guard.vet(vetted, (log.record().heat.max(), log.record().cool.max()))
                log.twin = known
            try:
                _obey(sampler, step)
            except Surprise as surprise:
                if not step.twin:
                    raise
                log.interrupt(surprise)
                _rest_unjudged(session, step.twin)
            samples = _samples_since(sampler, now.time)
            if recording.longest_gap > max(_GAP_WAITS * longest_wait, retry_time(rig)):
                sampler.manual(0)
                recording.result = Outcome(status="void", reason="The link was lost for too long.")
                return None
            now, doubted = sampler.latest, log.doubt
            step = sampler.meanwhile(partial(answer, samples))
            if doubted and not (log.doubt or brief.allowed_wait):  # the refit has explained it
                sampler.owner.distrust(False)
    return step


def _obey(sampler: Sampler, order: Order) -> None:
    guard = sampler.guard
    if order.twin:
        guard.expect_roughly(order.twin, sampler.latest.temperature, order.unknown)
    sampler.manual(0 if guard.near_limit * order.output > 0 else order.output)
    sampler.tick(order.wait)


def _rest_unjudged(session: Session, twin: Twin) -> None:
    sampler = session.sampler
    sampler.owner.distrust()
    with sampler.guard.asking():
        hold_harmless(session, twin, harmless_output(session, twin), _RESTING)
    sampler.guard.start_afresh()


def _samples_since(sampler: Sampler, since: float) -> Samples:
    """Each with the output that was in force before it."""
    rows = sampler.trace(since)
    read = (rows.time[1:], rows.temperature[1:], rows.setpoint[1:])
    samples = zip(*read, rows.heat[:-1], rows.cool[:-1], strict=True)
    return [Sample(*map(float, row)) for row in samples]


def compile_the_twin(*, unread: bool) -> None:
    """The first use of the twin takes seconds, which should not pass with the rig in manual."""
    twin, test = Twin(Channel(1, 3000, 200), None, ambient=20), StepTest(sample_period=100)
    objective = Objective([twin], test, 400)
    objective.expect(PAPER_START)
    objective.sensitivity(PAPER_START)
    leg = predict_leg(twin, PAPER_START, test, 400, (test.start, test.target))
    estimate([leg], test.start, cooling=False, controls=[Control(PAPER_START, 400)] * unread)
    fit_forms([Spell(PAPER_START, leg)], 400, twin.form, cooling=False)
