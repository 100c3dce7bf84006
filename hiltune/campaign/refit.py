"""Fits the twin to what a campaign has stored."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from hiltune.analysis.model import Array, Trace
from hiltune.device.controller import Traits
from hiltune.experiment.relay.swing import without_its_opening
from hiltune.history.records import (
    Campaign,
    Outcome,
    Run,
)
from hiltune.history.store import Store
from hiltune.session.session import Session
from hiltune.twin.batch import Batch
from hiltune.twin.estimation.batch import fit_batch
from hiltune.twin.estimation.estimate import estimate
from hiltune.twin.estimation.law import Spell, checked_by_legs, fit_forms
from hiltune.twin.estimation.record import Control
from hiltune.twin.estimation.rescale import correction
from hiltune.twin.estimation.ripple import heat_bias, rounding_bias
from hiltune.twin.model import Estimate, Twin

_BY_HAND = ("pulses", "rest", "hot step", "cold step", "cold pulse", "check", "recheck", "pause")
_IDENTIFYING = (*_BY_HAND, "swing", "moves", "log")
# A fit thins its record to a fixed length, so a longer one would blur the dead times.
_LONGEST_DELAYS = 500
_LAW_RUNS, _LEAD_ROWS = 3, 4
_FINE_FIT, _BETTER_ALONE = 0.02, 0.4  # °C, and the share of the error that is left without a log
_UNLIKE = (
    "The rig does not behave as its log says, so the log was set aside. Check that it is this "
    "rig's log."
)


def learner(session: Session, rough: Twin) -> "partial[Estimate]":
    """The slow sums of a fit, which store nothing."""
    session.phase("fitting the twin")
    rig, about = session.rig, (session.store, session.id, session.sampler.controller.profile)
    return partial(learn, *about, valve_cycle=rig.valve_cycle, rough=rough, start=rig.test.start)


def refit(session: Session, rough: Twin) -> Estimate:
    """Learns from all that the campaign has logged so far, and stores the result."""
    work = learner(session, rough)
    found = session.sampler.meanwhile(work)
    log = next((run for run in session.store.runs(session.id) if run.kind == "log"), None)
    patched = any(began < 0 for began, _ in found.disturbed)  # a log's times are negative
    if log and not _spoilt(log) and (patched or found.error > max(found.best.noise, _FINE_FIT)):
        alone = session.sampler.meanwhile(partial(work, without=log.id))
        if patched or alone.error < _BETTER_ALONE * found.error:
            session.store.update_run(log.id, Outcome(status="void", reason=_UNLIKE))
            session.warn(_UNLIKE)
            found = alone
    model = found.best.described(session.rig.step_test.target)
    session.note(twin=found, model=model, ambient=found.best.ambient)
    return found


def refit_batch(session: Session) -> Batch | None:
    """Stores the batch's model, on a rig with a batch probe, from all that has been logged."""
    if not session.rig.process:
        return None
    found = session.sampler.meanwhile(partial(learn_batch, session.store, session.id))
    if found:
        session.note(batch=found.as_dict())
    return found


def learn_batch(store: Store, campaign_id: int) -> Batch | None:
    """Whatever moved the jacket, and however it was controlled, shows the batch."""
    campaign = store.campaign(campaign_id)
    runs = [run for run in _trusted(store.runs(campaign_id)) if run.kind != "log"]
    trace = Trace.join([store.trace(run.id) for run in runs])
    breaks = [group[0].started for group in _unbroken(runs, campaign.resumed_after)]
    return fit_batch(trace.time, trace.temperature, trace.process, breaks=breaks)


def learn(
    store: Store,
    campaign_id: int,
    profile: Traits,
    *,
    valve_cycle: float | None = None,
    rough: Twin | None = None,
    without: int | None = None,
    start: float | None = None,
) -> Estimate:
    """Works for a tuning campaign of any method. `rough` is only a place to start.

    `without` is a run to leave out, and `start` that of the test, if it is not the campaign's own.
    """
    campaign = store.campaign(campaign_id)
    test, span = campaign.test, campaign.procedure.span
    test = test if start is None else replace(test, start=start)
    runs = _trusted(campaign.since_arriving(store.runs(campaign_id)))
    runs = [run for run in runs if run.id != without]
    if campaign.settings_in_force:  # under a cascade, nothing then shows what the outputs did
        runs = [run for run in runs if not run.outer]
    if rough:
        runs = _affordable(runs, _LONGEST_DELAYS * max(rough.delays))
        if test.sample_period > max(rough.delays):
            # Between samples so far apart, nobody knows what a controller did with its outputs.
            runs = [run for run in runs if run.kind in _IDENTIFYING]
    fit = partial(
        estimate,
        reference=test.start + test.step / 2,
        cooling=bool(rough.cold if rough else campaign.model and campaign.model.cold),
        valve_cycle=valve_cycle,
        prior=rough,
    )
    groups = _unbroken(runs, campaign.resumed_after)
    if campaign.settings_in_force:
        whole = [Trace.join([store.trace(run.id) for run in group]) for group in groups]
        pieces = [piece for trace in whole for piece in _by_settings(trace, campaign, profile)]
        found = fit([trace for trace, _ in pieces], controls=[control for _, control in pieces])
        return with_measured_margins(found, store, campaign)
    traces = {run.id: _trace(store, run) for run in runs}

    def bias(run: Run) -> Array:
        # A rig settles under the settings of the run that comes next.
        settings = next((r.settings for r in runs if r.id >= run.id and r.settings), None)
        if not (rough and settings) or run.kind in (*_BY_HAND, "log") or run.outer:
            return np.zeros(len(traces[run.id]))
        ripple = heat_bias(rough, settings, span, test.sample_period, traces[run.id])
        return np.hypot(ripple, rounding_bias(rough, traces[run.id]))

    found = fit(
        [Trace.join([traces[run.id] for run in group]) for group in groups],
        biases=[np.concatenate([bias(run) for run in group]) for group in groups],
    )
    spells = [*_spells(store, campaign_id)]
    probes = (run for run in _trusted(store.runs(campaign_id)) if run.kind in ("moves", "law"))
    first = max(len([*probes]), 1)
    chosen = spells[:first] + spells[first:][-_LAW_RUNS:]
    cooling = found.best.cold is not None
    form, *rivals = fit_forms(chosen, span, profile.form, cooling=cooling)
    found = found.with_form(form, rivals)
    legs = [
        Spell(run.settings, trace.rows((leg.started <= trace.time) & (trace.time <= leg.ended)))
        for run in runs
        if run.settings and not run.outer
        if run.status == "scored" and len(trace := traces[run.id])
        for leg in run.legs
    ]
    found = found.with_form(checked_by_legs(found.best, legs[-2 * _LAW_RUNS :], test, span), rivals)
    return with_measured_margins(found, store, campaign)


def with_measured_margins(found: Estimate, store: Store, campaign: Campaign) -> Estimate:
    """Each zone's loop is corrected by the latest small moves that showed it."""
    twin, latest = found.best, {}
    for run in store.runs(campaign.id):
        if run.zone and run.settings and not _spoilt(run):
            control = Control(run.settings, campaign.procedure.span, twin.form)
            if measured := correction(twin, store.trace(run.id), control, run.zone, run.period):
                latest[run.zone] = measured
    return found.with_corrections(latest.values())


def _by_settings(
    trace: Trace, campaign: Campaign, profile: Traits
) -> Iterator[tuple[Trace, Control]]:
    unknown = ("setpoint_weight", "gain") if profile.gain_is_nominal else ("setpoint_weight",)
    in_force = campaign.settings_in_force
    ends = [*(each.since for each in in_force[1:]), np.inf]
    for each, end in zip(in_force, ends, strict=True):
        rows = trace.rows((each.since <= trace.time) & (trace.time < end))
        rows = rows.rows(np.isfinite(rows.setpoint))
        yield rows, Control(each.settings, campaign.procedure.span, profile.form, unknown)


def _spells(store: Store, campaign_id: int) -> Iterator[Spell]:
    """Each record under known settings. A run begins with its step, so takes rows from before."""
    runs = [run for run in store.runs(campaign_id) if run.ended != run.started]
    for before, run in zip([None, *runs], runs, strict=False):
        if not run.settings or run.outer or _spoilt(run) or (run.status == "cut" and not run.legs):
            continue
        trace = store.trace(run.id)
        if run.legs and before and before.ended == run.started:
            lead = store.trace(before.id)
            lead = lead.rows(np.arange(len(lead)) >= len(lead) - _LEAD_ROWS)
            trace = Trace.join([lead, trace.rows(trace.time <= run.legs[-1].ended)])
        elif run.kind == "law":  # it opens with the kick of going to auto
            trace = trace.rows(
                np.arange(len(trace)) >= (trace.setpoint == trace.setpoint[0]).argmin() - _LEAD_ROWS
            )
        else:  # its first outputs were read in the moment of a write
            trace = trace.rows(np.arange(len(trace)) > 0)
        # The integral is only known from an output that is not at its end.
        trace = trace.rows(np.cumsum(np.maximum(trace.heat, trace.cool) < 100) > 0)
        if len(trace) > 2 * _LEAD_ROWS and np.isfinite(trace.temperature).all():
            yield Spell(run.settings, trace)


def _spoilt(run: Run) -> bool:
    """A void run may hold the very fault that ended it."""
    return run.status in ("void", "running")


def keeps_surprising(runs: Sequence[Run]) -> bool:
    """One surprise on a sound rig was an event. Several say that its twin is wrong."""
    return sum(map(_is_answered_pause, runs)) > 1


def _is_answered_pause(run: Run) -> bool:
    return run.kind == "pause" and run.status == "done"


def _trusted(runs: Sequence[Run]) -> list[Run]:
    if not keeps_surprising(runs):
        return [run for run in runs if not (_spoilt(run) or run.kind == "pause")]
    cleared = {before.id for before, run in pairwise(runs) if _is_answered_pause(run)}
    return [run for run in runs if not _spoilt(run) or run.id in cleared]


def _affordable(runs: Sequence[Run], seconds: float) -> list[Run]:
    """The identification, and as many of the newest runs as fit in `seconds`."""
    oldest = (runs[-1].ended or 0.0) - seconds
    return [run for run in runs if run.kind in _IDENTIFYING or (run.ended or 0.0) > oldest]


def _trace(store: Store, run: Run) -> Trace:
    trace = store.trace(run.id)
    if run.kind == "swing" and len(trace):
        return without_its_opening(trace)
    by_hand = run.kind in _BY_HAND or run.outer  # a cascade's set point is not the jacket's
    return replace(trace, setpoint=np.full(len(trace), np.nan)) if by_hand else trace


def _unbroken(runs: Sequence[Run], resumed_after: Sequence[int]) -> list[list[Run]]:
    """Groups the runs that followed one another without a break."""
    groups: list[list[Run]] = []
    for run in runs:
        last = groups[-1][-1] if groups else None
        if not last or last.id in resumed_after or run.started != last.ended:
            groups.append([])
        groups[-1].append(run)
    return groups
