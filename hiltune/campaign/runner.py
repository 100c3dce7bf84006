"""Starts a tuning campaign, or resumes one or a programme."""

import threading
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from hiltune import forms
from hiltune.campaign import timings
from hiltune.campaign.cascade.fitness import require_tunable
from hiltune.campaign.loop import search
from hiltune.campaign.outlook import Outlook, outlook
from hiltune.campaign.previous import is_another_files, latest_of, resumable, tunings
from hiltune.campaign.simplex import SimplexMethod
from hiltune.errors import BadInput, Surprise
from hiltune.experiment.actuators import explain_failure
from hiltune.experiment.pause import ask_the_rig
from hiltune.experiment.proof import prove_outputs
from hiltune.history.records import (
    Campaign,
    Json,
    Load,
)
from hiltune.history.store import Store
from hiltune.rig.file import Rig
from hiltune.session import lock
from hiltune.session.cascade import uses_cascade
from hiltune.session.connection import Connection, controller_of
from hiltune.session.crash import heater_warning
from hiltune.session.fence import with_room_for_the_step
from hiltune.session.lifetime import run_campaign
from hiltune.session.recovery import ledger_of, seized
from hiltune.session.session import OnProgress, Session, Work
from hiltune.session.space import search_space
from hiltune.settings import Settings
from hiltune.twin.model import Twin

if TYPE_CHECKING:
    from hiltune.campaign.guided import GuidedMethod
    from hiltune.campaign.programme import Prepared
    from hiltune.twin.estimation.record import LoggedTest

_MOST_BACK_OFFS = 3
_MOST_SURPRISES = 3  # in one campaign; a rig that gives more is not fit to tune


def tune(
    rig: Rig,
    *,
    stop: threading.Event | None = None,
    progress: OnProgress | None = None,
    logged: "LoggedTest | None" = None,
    on_ready: Callable[[Outlook], None] = lambda _: None,
) -> Campaign:
    """Identifies the rig, searches for settings, and puts the controller back as it was.

    `on_ready` is told what is to come, before the first write.
    """
    _check_test(rig)

    def plan(connection: Connection, store: Store) -> tuple[Json, Work]:
        suited = _suited(rig, connection)
        if rig.search.method == "guided":
            from hiltune.campaign.guided import earlier_campaign

            earlier_campaign(rig, store)  # refuses one that has no twin
        timed, kept = timings.inherited(suited, store)
        on_ready(coming := outlook(suited, connection.persist(connection.controller.read), store))
        about: Json = {"method": rig.search.method, "warnings": [], "proposed": None}
        about["range"] = coming.range
        return {"rig": timed, **about, **kept, **timings.procedure(timed)}, partial(
            _tune, logged=logged
        )

    return explain_failure(rig, run_campaign(rig, plan, stop=stop, progress=progress))


def preview(rig: Rig) -> tuple[Outlook, str | None]:
    """What `tune` would say before its first write. It reads the controller, and writes nothing.

    With it comes a warning, if a campaign that died has not been put back.
    """
    _check_test(rig)
    with controller_of(rig) as controller, ledger_of(rig) as ledger:
        connection = Connection(rig, controller)
        connection.hurry()
        connection.persist(controller.require_configuration)
        found = connection.persist(controller.read)
        coming = outlook(_suited(rig, connection), found, ledger.store)
    with ledger_of(rig) as ledger:
        return coming, None if lock.is_driven(ledger.controller) else heater_warning(ledger)


def resume(
    rig: Rig,
    campaign_id: int | None = None,
    *,
    max_runs: int | None = None,
    reheat: bool = False,
    stop: threading.Event | None = None,
    progress: OnProgress | None = None,
    on_ready: "Callable[[Prepared], None] | None" = None,
) -> Campaign:
    """Carries on an unfinished campaign, by default the last. Limits and connection are today's.

    `max_runs` is for a tuning; `reheat` and `on_ready` are for a programme.
    """
    with seized(rig, create=False, stop=stop) as (_, store, _):
        unfinished = _unfinished(rig, store, campaign_id, tuning=max_runs is not None)
    if unfinished.kind == "programme":
        from hiltune.campaign.programme import resume_programme

        return resume_programme(
            rig, unfinished, reheat=reheat, stop=stop, progress=progress, on_ready=on_ready
        )
    if reheat:
        raise BadInput(f"Campaign {unfinished.id} is no programme. Leave out --reheat.")
    tables = unfinished.as_json()["procedure"]
    for name in ("test", "identify"):
        tables[name] = {k: v for k, v in tables[name].items() if k not in unfinished.left_out}
    rig = rig.with_tables(tables).changed(search={"max_runs": max_runs})
    _check_test(rig)
    if unfinished.original and bool(unfinished.original_outer) != uses_cascade(rig):
        was = "with" if unfinished.original_outer else "without"
        raise BadInput(
            f'Campaign {unfinished.id} was begun {was} control = "device" under [process]. '
            "Put that back to resume it, or tune afresh."
        )

    def plan(connection: Connection, store: Store) -> tuple[Json, Work]:
        _suited(rig, connection)
        if unfinished.estimate and store.lacks_samples(unfinished.id):
            raise BadInput(
                f"Campaign {unfinished.id} refits its twin to its samples, which have been "
                "deleted from the history. `hiltune tune --retune` starts from that twin."
            )
        store.update_campaign(unfinished.id, **timings.procedure(rig))
        return {"id": unfinished.id}, _tune

    return explain_failure(rig, run_campaign(rig, plan, stop=stop, progress=progress))


def _unfinished(rig: Rig, store: Store, campaign_id: int | None, *, tuning: bool) -> Campaign:
    latest = [each for each in latest_of(rig, store) if resumable(rig, each)]
    newest_first = sorted(tunings(rig, store), key=lambda each: -each.id)
    for each in (*([] if tuning else latest), *newest_first):
        meant = each.id == campaign_id if campaign_id else not is_another_files(rig, each)
        if meant and each.status != "finished":
            return each
    if latest and campaign_id in (None, latest[0].id):
        raise BadInput(f"Campaign {latest[0].id} is a programme. Leave out --max-runs.")
    others = (each for each in store.campaigns(rig=rig.name) if not each.is_trial)
    for other in islice(others, 1) if campaign_id is None else ():
        if resumable(rig, other):
            raise BadInput(
                f"Campaign {other.id} is unfinished, but was begun with {other.rig_file_name}, "
                f"and not with {rig.path.name}. Resume it with that file."
            )
    which = "" if campaign_id is None else f" {campaign_id}"
    raise BadInput(
        f"{store.name} has no unfinished campaign{which} of `{rig.name}`. `hiltune tune` starts a "
        "new one. A programme can be resumed only while it is the rig's latest campaign."
    )


def _check_test(rig: Rig) -> None:
    if problem := rig.test_problem():
        raise BadInput(f"{rig.path}: {problem}")


def _suited(rig: Rig, connection: Connection) -> Rig:
    """Refuses whatever the controller could not hold, before anything is written."""
    rig, controller = with_room_for_the_step(rig), connection.controller
    if controller.settings_points:
        for setpoint in rig.test.extent:
            controller.encode_setpoint(setpoint)
    else:
        rig = _only_proposing(rig)
    search_space(rig, controller, found := connection.persist(controller.read).settings)
    if uses_cascade(rig):
        require_tunable(rig, controller, found)
    return rig


def _only_proposing(rig: Rig) -> Rig:
    """With no controller to run them, settings can only come from the twin."""
    lack = f"The driver {rig.connection.driver} gives no settings, so"
    if not (form := rig.search.form or rig.connection.form):
        raise BadInput(
            f"{lack} hiltune cannot tell what controller to propose some for. Name its form with "
            f"--for or in connection.form: {', '.join(forms.names())}."
        )
    if rig.search.method != "guided" or rig.identify.mode == "closed-loop":
        raise BadInput(
            f'{lack} none can be run on the rig. Use the method "guided", and leave out '
            "identify.mode."
        )
    return rig.changed(search={"quick": True, "form": form})


def _tune(session: Session, logged: "LoggedTest | None" = None) -> str:
    note_original(session)
    if logged:
        from hiltune.campaign.guided.from_log import keep_log

        keep_log(session, logged)
    session.sampler.engage()
    timings.allow_for_the_line(session)
    return despite_surprises(session, _search)


def despite_surprises(session: Session, work: Work) -> str:
    """Begins `work` again after each pause in which the rig has answered."""
    for _ in range(_MOST_SURPRISES):
        try:
            return work(session)
        except Surprise as surprise:
            # Broida's steps come before any model by which a pause could be made harmless.
            has_model = session.rig.search.method == "guided" or session.stored().first_model
            if not (has_model and session.sampler.guard.twin):
                raise
            ask_the_rig(session, surprise)
    return work(session)


def _search(session: Session) -> str:
    """A method's state is its stored runs, so after a pause it carries on as if resumed."""
    if uses_cascade(session.rig):
        from hiltune.campaign.cascade.tuning import tune_cascade

        reason = tune_cascade(session)
        session.sampler.prove_batch_probe()
        return reason
    if session.rig.search.method != "guided":
        reason = search(session, SimplexMethod(session))
        prove_outputs(session, session.space)
    else:
        from hiltune.campaign.guided import GuidedMethod

        method = GuidedMethod(session)
        reason = method.propose() if session.rig.search.quick else _confirm(session, method)
        method.show_tradeoff()
    if session.rig.process:
        from hiltune.campaign.refit import refit_batch

        session.sampler.prove_batch_probe()
        refit_batch(session)
    stored = session.stored()
    if stored.verdict.settings and stored.twin:
        load = partial(_load, stored.twin, stored.verdict.settings, session.rig)
        session.note(load=session.sampler.meanwhile(load))
    return reason


def _confirm(session: Session, method: "GuidedMethod") -> str:
    reason = search(session, method)
    for _ in range(_MOST_BACK_OFFS):
        if not method.measures_too_high():
            break
        reason = search(session, method)
    if prove_outputs(session, session.space) and method.thinks_again():
        reason = search(session, method)
        prove_outputs(session, session.space)
    return reason


def _load(twin: Twin, settings: Settings, rig: Rig) -> Load:
    """What FR does not see: the answer to a load."""
    from hiltune.twin.predict import load_response

    load = load_response(twin, settings, rig.step_test, rig.span)
    return Load(peak=load.peak, recovery_time=load.recovery_time)


def note_original(session: Session) -> None:
    """The settings that the result is compared with: those of run 0, once it is scored."""
    found, controller = session.sampler.found, session.sampler.controller
    if session.stored().baseline:
        return
    if controller.cascade and found.cascade and session.stored().kind == "tune":
        own = found.cascade.loops
        panel = controller.cascade.panel_values(own, found.raw)
        session.note(original=own.inner, original_outer=own.outer, original_panel=panel)
    elif controller.settings_points:
        session.note(
            original=found.settings,
            original_panel=controller.panel_values(found.settings),
            original_values={point: found.raw[point] for point in controller.settings_points},
        )
