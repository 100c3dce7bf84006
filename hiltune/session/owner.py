"""The one way out: undoes what was written to a controller, however the work has ended."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace

from hiltune.device.clock import WallClock
from hiltune.device.controller import Reading
from hiltune.device.errors import LinkError, Refused
from hiltune.errors import HiltuneError
from hiltune.history.store import StoreError
from hiltune.rig.file import Rig
from hiltune.session import lock
from hiltune.session.by_hand import needs_person
from hiltune.session.connection import Connection
from hiltune.session.journal import Journal, Raw, State
from hiltune.session.safe_state import is_closed_loop, safe_state
from hiltune.session.undoing import Undoing, is_on_target
from hiltune.session.writer import Writer

# Wall seconds for which restored values must stay put: usually, and if a write may yet land late.
_GLANCE, _LEAST_WATCHED = 0.05, 5.0
_TIMEOUTS_WATCHED = 3
_MOST_CHANGES = 200  # a ramping set point makes many
_ROUNDS = 3
_SWITCHES = ("self_tuning", "watchdog", "watchdog_setpoint", "write_enable")  # in restoring order


class Owner(Writer):
    """A writer that can undo all its writes."""

    _short_of = ""  # a sentence on a set point that the way out could not write
    unsaved = False  # whether the journal's last state failed to reach the history

    @staticmethod
    def new_journal(
        rig: Rig, connection: Connection, found: Reading, campaign_id: int | None = None
    ) -> Journal:
        lines = dict(zip(found.raw, connection.controller.describe(found.raw), strict=True))
        journal = Journal(connection.name, rig.name, dict(found.raw), lines, campaign_id)
        journal.safe_state = safe_state(rig, connection.controller).words
        output = found.heat - found.cool
        if is_on_target(rig, found) and abs(output) < rig.limits.max_output:
            journal.steady_output = float(round(output))
        return journal

    def keep(self, points: Iterable[str], *, off: Raw | None = None) -> None:
        """These points stay as written on the way out, and after a crash, but not after a trip.

        `off` is a mode and output that are then written, in place of the original ones.
        """
        kept, cascade = tuple(points), self._controller.cascade
        if cascade and "setpoint" in kept:  # whether it is the jacket's depends on the switch
            kept = tuple(dict.fromkeys((*kept, *cascade.points)))
        self.journal.keep, self.journal.off = kept, dict(off or {})
        if self.journal.begun or off:
            self._save()

    def distrust(self, suspect: bool = True) -> None:
        """While the rig is suspect, every way out leads to the safe state, after a crash too."""
        self.journal.state = State.TRIPPED if suspect else State.OPEN
        self._save()

    def begin_leaving(self) -> None:
        """From now on, neither a failing history nor a request to stop holds up a write."""
        self._leaving = True

    def put_back(self, *, tripped: bool = False) -> dict[str, float]:
        """Returns a person's changes, which stay. Raises NeedsPerson if it cannot be confirmed."""
        journal = self.journal
        if not (journal.begun or tripped):
            return {}
        if not journal.begun:
            with suppress(StoreError):
                self._save()  # on the way out, a journal is updated but never created
        self.begin_leaving()
        self._undoing = True
        if tripped:
            journal.state = State.TRIPPED
            self._save()
        if journal.state == State.TRIPPED:
            journal.keep, journal.off = (), {}
        try:
            theirs = self._undo_past_hung_writes(just_tripped=tripped)
            if journal.state == State.TRIPPED:
                journal.state = State.RESTORED if "mode" in theirs else State.SAFE
            else:
                journal.state = State.LEFT if journal.keep or journal.off else State.RESTORED
        except HiltuneError as error:
            cause = f"{error}{self._last_resort()}"
            raise needs_person(self._rig, journal, cause) from error
        finally:
            self.unsaved = not self._ledger.save_on_the_way_out(journal, last=True)
        lock.leave_note(self._connection.name, "holder", None)
        return theirs

    def _undo_past_hung_writes(self, *, just_tripped: bool) -> dict[str, float]:
        """A write that hangs must not hold up the way out, which is repeated once it lands."""
        self._controller.overtake_writes()
        for _ in range(_ROUNDS):
            self._claim_overtaken()
            theirs = self._undo(just_tripped=just_tripped)
            if not self._claim_overtaken():
                return theirs
            self._controller.await_overtaken()
            self._latest = None
        raise LinkError("Its writes keep hanging.")

    def _claim_overtaken(self) -> bool:
        """A hung write may land at any time, so its point's value is never taken for a person's."""
        points = set(self._controller.overtaken)
        if points & set(self._controller.mode_points):
            points |= set(self._controller.output_points)
        for point in points:
            self.journal.may_be_anything(point)
        if points:
            self._save()
        return bool(points)

    def _last_resort(self) -> str:
        """Sends the safe state with no read-back, if the link can. Returns a sentence if it did."""
        controller, journal, sent = self._controller, self.journal, False
        if controller.writes_blind and journal.written.keys() - set(journal.keep):
            with suppress(HiltuneError):
                safe = safe_state(self._rig, controller)
                values = self.fence.passed(safe.setpoint) | safe.drive
                taken = [self._send_blind(*each) for each in values.items()]
                sent = all(taken)
        self._claim_overtaken()
        return f" The safe state, {journal.safe_state}, was sent but not confirmed." * sent

    def _send_blind(self, point: str, value: float) -> bool:
        self.journal.may_be_anything(point)
        self._save()
        with suppress(HiltuneError):
            self._controller.send(point, value)
            return True
        return False

    def _undo(self, *, just_tripped: bool) -> dict[str, float]:
        journal, controller = self.journal, self._controller
        self._expected, doubts = {}, journal.in_doubt
        now = self._look(self._just_read())
        if now.raw.keys() != journal.original.keys():
            raise Refused("The profile or driver is not the one that these were read with.")
        plan = Undoing(self._rig, controller, journal, now, doubts, just_tripped=just_tripped)
        self._fence_in(plan, now)
        values, drive = plan.values, plan.drive
        if any(now.raw[p] != value or p in doubts for p, value in (values | drive).items()):
            self.write(controller.unlocking)
        # A fixed output goes first, to stop the heating. Control goes last, on its own settings.
        auto = controller.encode_mode("auto")
        if controller.is_slow and not controller.has_manual and (urgent := plan.urgent()):
            self._hurry(urgent)
        elif plan.would_wind_up:
            drive = auto
            values = self._unwind(plan)
        to_auto = drive == auto and controller.has_auto
        tidy = to_auto and (journal.state != State.TRIPPED or controller.stores_output)
        self._make_hold(values | drive if to_auto else drive | values, tidy=tidy)
        # Only now, so that a controller that cannot be put back is left to its watchdog.
        switches = [point for point in _SWITCHES if point in journal.written]
        if switches:
            self._make_hold({point: journal.original[point] for point in switches})
        return plan.theirs

    def _fence_in(self, plan: Undoing, now: Reading) -> None:
        """A reactor's jacket is left as near to its set point as the batch allows."""
        controller, fence = self._controller, self.fence
        cascade = controller.cascade
        left_on = bool(cascade and cascade.is_in_force(now.raw | plan.values))
        fence.see(replace(now, controls_batch=left_on))
        starts = now.mode != "auto" and plan.drive == controller.encode_mode("auto")
        starts |= now.mode == "auto" and now.controls_batch and not (left_on or plan.drive)
        ours = plan.theirs.keys().isdisjoint(controller.setpoint_points)
        fence.held_back, fence.after_a_trip = None, self.journal.state == State.TRIPPED
        plan.values = fence.passed(plan.values, taking_effect=starts and ours)
        if fence.held_back is not None:
            left = controller.decode_setpoint(now.raw | plan.values)
            self._short_of = (
                f" The set point is {left:.1f} °C, since {fence.held_back:.1f} °C is past a "
                "limit or too far from the batch. Move it on the front panel as the batch follows."
            )

    def _just_read(self) -> Reading | None:
        """A request to stop often comes during a reading, which can take seconds to repeat."""
        if not (self._latest and self._controller.is_slow):
            return None
        reading, moment, failures = self._latest
        fresh = self._connection.clock.now() - moment < _GLANCE * self._connection.speed
        return reading if fresh and failures == self._controller.device.failures else None

    def _hurry(self, writes: list[tuple[str, float]]) -> None:
        """Sends them all before reading any back.

        A text protocol takes a third of a second for each value, and Windows allows five seconds
        when it shuts down. Whatever has not landed is written again in the usual way.
        """
        for point, value in writes:
            self.journal.sending(point, self._expected[point], value)
            self._save()
            with suppress(Refused):
                self._controller.send(point, value)
        self._look()

    def _unwind(self, plan: Undoing) -> dict[str, float]:
        """Undoes the integral that a test wound up. Returns the values in the order to write."""
        controller, values = self._controller, plan.values
        with suppress(Refused):
            if not is_closed_loop(self._rig, controller):
                self.write(controller.encode_mode("manual"))
                self.write(controller.encode_output(self.journal.steady_output))
            elif pause := plan.setpoint_at_rest():
                self.write(pause)
                return {p: values[p] for p in controller.settings_points if p in values} | values
        return values

    def _make_hold(self, wanted: Raw, *, tidy: bool = False) -> None:
        """Writes these, and sees them hold still. Raises Refused if they do not."""
        journal, controller = self.journal, self._controller
        for _ in range(_ROUNDS):
            refusals = self._write_all(wanted)
            if tidy:
                self._tidy_manual_output()
            before, final = dict(self._expected), self._watch(wanted)
            held = {point: self._rounded.get((point, v), v) for point, v in wanted.items()}
            wrong = {point: final[point] for point in wanted if final[point] != held[point]}
            if not wrong:
                return
            ours = (p for p in wrong if journal.is_ours(p, final) or self._is_late(p, final[p]))
            if {p for p in ours if final[p] != before.get(p)} != wrong.keys():
                break  # no late write of ours is the cause, so another round would not help
        found = "; ".join(controller.describe(wrong))
        raise refusals[0] if refusals else Refused(f"It reads back {found}.")

    def _write_all(self, values: Raw) -> list[Refused]:
        refusals = []
        for point, value in values.items():
            try:
                self.write({point: value})
            except Refused as error:
                refusals.append(error)
        return refusals

    def _look(self, now: Reading | None = None) -> Reading:
        """Reads, and notes the writes in doubt that have landed."""
        now = now or self.read()
        for point, value in now.raw.items():
            if value != self._expected.get(point):
                self.journal.seen(point, value)
        self._expected = dict(now.raw)
        return now

    def _watch(self, points: Collection[str]) -> Raw:
        """The controller's values once these have held still: for long, if a write is in doubt."""
        clock = self._connection.clock
        long = max(_TIMEOUTS_WATCHED * self._controller.device.timeout, _LEAST_WATCHED)

        def moves() -> bool:
            shown = self._expected
            doubt = any(point in self.journal.in_doubt for point in points)
            for _ in clock.polls(long) if doubt else WallClock().polls(_GLANCE):
                now = self._look().raw
                if any(now[point] != shown[point] for point in points):
                    return True
            return False

        self._look()
        for _ in range(_MOST_CHANGES):
            if not self._persist(moves):
                return self._expected
        raise Refused("Its values keep changing.")

    def _tidy_manual_output(self) -> None:
        """It has no effect in auto, and some controllers refuse it there."""
        if self._controller.output_points == ("manual_output",):
            with suppress(Refused):
                self.write({"manual_output": self.journal.original["manual_output"]})
        for point in self.journal.in_doubt.keys() & self._controller.output_points:
            self.journal.written[point] = [None]

    @property
    def caveat(self) -> str:
        """A sentence, with its leading space, if a write is still in doubt or was held back."""
        if not self.journal.in_doubt.keys() - set(self.journal.keep):
            return self._short_of
        return self._short_of + (
            " A write was never seen to take effect, so the earlier value was sent after it. "
            f"Should the front panel change all the same, run `{self._rig.command('restore')}`."
        )
