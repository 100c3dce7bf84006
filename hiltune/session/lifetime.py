"""Opens a campaign on a rig and closes it, whatever its work is and however that ends."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version

from hiltune import notify
from hiltune.errors import HiltuneError, NeedsPerson, Stopped, Trip
from hiltune.history.records import (
    Campaign,
    ClockMark,
    Json,
)
from hiltune.history.store import Store, StoreError
from hiltune.rig.addresses import without
from hiltune.rig.file import Rig
from hiltune.session.awake import kept_awake
from hiltune.session.closed_loop import ClosedLoopSampler
from hiltune.session.connection import Connection
from hiltune.session.crash import require_one_driver
from hiltune.session.endings import note_ending
from hiltune.session.fence import require_batch
from hiltune.session.journal import State
from hiltune.session.ledger import Ledger
from hiltune.session.owner import Owner
from hiltune.session.recovery import seized
from hiltune.session.safe_state import is_closed_loop, safe_state
from hiltune.session.sampler import Sampler
from hiltune.session.session import OnProgress, Session, Work
from hiltune.session.signals import stop_on_signals

_UNREAD = (
    "This controller does not report its output, so heat and cool are worked out from its law, in "
    "the history too. A stuck heater or dead cooling can go unseen while the loop makes up for it."
    " Look the rig over from time to time."
)
_SUSPECT = (
    "The rig had just done something that its model does not explain, and had not answered since. "
    "Check that the probe is in the bath."
)


def run_campaign(
    rig: Rig,
    plan: Callable[[Connection, Store], tuple[Json, Work]],
    *,
    stop: threading.Event | None = None,
    progress: OnProgress | None = None,
) -> Campaign:
    """Runs a campaign, puts the controller back, and returns it as stored.

    `plan` sees the connected controller and may refuse with BadInput. It returns the new
    campaign's columns, or an old one's `id`, perhaps a `rig` to go on with, and the work, which
    returns why it finished.
    A stop, trip or failure shows in `status`; only NeedsPerson is raised.
    """
    notify.require(rig)
    awake = kept_awake(rig.connection.clock != "stepped")
    with (
        stop_on_signals(stop) as stopping,
        awake,
        seized(rig, stop=stopping) as (ledger, store, connect),
    ):
        require_one_driver(ledger, connection := connect())
        unread = connection.persist(connection.controller.require_configuration, stopping)
        if rig.process:
            require_batch(connection.persist(connection.controller.read, stopping))
        columns, work = plan(connection, store)
        found = connection.persist(connection.controller.read, stopping)
        rig = ledger.rig = columns.pop("rig", rig)
        safe_state(rig, connection.controller)  # refuses one that the controller does not have
        campaign_id, since = _open(rig, connection, store, columns)
        opened = store.campaign(campaign_id)
        journal = Owner.new_journal(rig, connection, found, campaign_id)
        owner = Owner(ledger, connection, journal, stopping)
        kind = ClosedLoopSampler if is_closed_loop(rig, connection.controller) else Sampler
        sampler = kind(
            rig,
            connection,
            owner,
            store,
            campaign_id=campaign_id,
            found=found,
            since=since,
            stop=stopping,
        )
        ending: str | BaseException
        try:
            session = Session(rig, store, sampler, campaign_id, progress)
            session.note(clock=[*opened.clock, _clock_mark(rig, opened, since)])
            for warning in [*unread, *[_UNREAD] * (not connection.controller.reads_output)]:
                session.warn(warning)
            session.phase("starting")
            sampler.check()
            ending = work(session)
            _end_the_move(session)
        except BaseException as error:
            ending = error
        return _close(ledger, store, sampler, opened, ending)


def _end_the_move(session: Session) -> None:
    """The set point that a reactor is to be left with may have to wait for its batch."""
    sampler = session.sampler
    controller, fence, journal = sampler.controller, sampler.owner.fence, sampler.owner.journal
    if not (session.rig.process and controller.has_auto and journal.begun) or journal.off:
        return
    kept = "setpoint" in journal.keep
    goal = sampler.held_back if kept else controller.decode_setpoint(journal.original)
    was_on = controller.encode_mode("auto").items() <= journal.original.items()
    if goal is None or not (kept or (was_on and not sampler.found.controls_batch)):
        return
    if not fence.span.holds(goal) and journal.state != State.TRIPPED:
        session.phase("waiting for the batch")
        with suppress(Stopped):
            sampler.walk_to(goal, None if kept else sampler.found.settings)


def _clock_mark(rig: Rig, opened: Campaign, since: float) -> ClockMark:
    """Ties rig time to the date. A stepped simulator's dates run on, even into the future."""
    now, stepped = time.time(), rig.connection.clock == "stepped"
    if stepped and opened.clock:
        now = max(now, opened.clock[-1].moment(since))
    speed = 1.0 if stepped else rig.connection.speed
    return ClockMark(rig_seconds=since, at=round(now, 3), speed=speed)


def _open(rig: Rig, connection: Connection, store: Store, columns: Json) -> tuple[int, float]:
    """The campaign's id, and the rig time that it has already taken."""
    live = {"status": "running", "reason": None, "controller": connection.name}
    if "id" in columns:
        store.update_campaign(columns["id"], **live)
        taken = store.campaign(columns["id"]).rig_seconds
        return columns["id"], taken + rig.test.sample_period if taken else 0.0
    note = without(rig.notify.revealed(), rig.note)
    return store.add_campaign(**provenance(rig), note=note, **live, **columns), 0.0


def provenance(rig: Rig) -> Json:
    """What every new campaign keeps of the rig file and the release that made it."""
    about = {"rig": rig.name, "rig_file": rig.text, "version": version("hiltune")}
    return about | {"profile": rig.connection.make, "rig_file_name": rig.path.name}


def _close(
    ledger: Ledger, store: Store, sampler: Sampler, opened: Campaign, ending: str | BaseException
) -> Campaign:
    """`opened` is the campaign as it was at the start, for a history that cannot be read."""
    campaign_id = opened.id
    status, reason = _outcome(ending)
    # A trip at the very first sample writes nothing, since hiltune had not yet touched the rig.
    begun = sampler.owner.journal.begun or sampler.latest.time > sampler.began
    tripped, stuck = isinstance(ending, Trip) and begun, None
    suspect = not tripped and sampler.owner.journal.state == State.TRIPPED
    reason += f" {_SUSPECT}" * suspect
    try:
        sampler.owner.put_back(tripped=tripped)
    except NeedsPerson as error:
        status, reason, stuck, tripped = "failed", f"{reason} {error}", error, tripped or suspect
    else:
        tripped = tripped or sampler.owner.journal.state == State.SAFE
        if tripped:
            state = sampler.owner.journal.safe_state
            reason += f" The controller is in its safe state, {state}, until a person changes it."
        elif sampler.owner.journal.off:
            reason += f" The controller is in {sampler.owner.journal.off_in_words}."
        elif not sampler.owner.journal.begun and status == "failed":
            reason += " Nothing was written to the controller."
        reason += sampler.owner.caveat
    closing: Json = {
        "status": status,
        "reason": reason,
        "rig_seconds": sampler.now,
        "nonvolatile_writes": sampler.nonvolatile_writes,
        "needs_person": bool(stuck),
        "tripped": tripped,
        "fault": ending.fault if isinstance(ending, HiltuneError) else None,
    }
    stored = False
    if not sampler.owner.unsaved:
        with suppress(StoreError):
            sampler.close_void()
            store.update_campaign(campaign_id, **closing)
            stored = True
    if not stored:
        note_ending(store, sampler.owner.journal, closing)
    record = Campaign.of(
        {"id": opened.id, "started_at": opened.started_at, "runs": [], "best": None}
    )
    with suppress(StoreError):
        record = store.campaign(campaign_id)
    record = record.changed(closing)
    if stuck:
        raise NeedsPerson(reason, record.as_json(), hold=stuck.hold) from stuck
    notify.send(ledger.rig, notify.Event.ended(record))
    if isinstance(ending, BaseException) and not isinstance(ending, HiltuneError):
        raise ending
    return record


def _outcome(ending: str | BaseException) -> tuple[str, str]:
    if isinstance(ending, str):
        return "finished", ending
    if isinstance(ending, Stopped | KeyboardInterrupt | SystemExit):
        return "stopped", str(ending) or "Stopped on request."
    if isinstance(ending, HiltuneError):
        return "failed", str(ending)
    return "failed", f"An error in hiltune itself, which should be reported: {ending!r}."
