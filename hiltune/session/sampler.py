"""Drives a rig and takes its samples. Each goes past the guard."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import TypeVar

from hiltune.analysis.law import Law
from hiltune.analysis.model import Sample
from hiltune.device.controller import Reading
from hiltune.errors import Stopped
from hiltune.guard.guard import Guard
from hiltune.history.records import (
    InForce,
)
from hiltune.history.store import Store
from hiltune.rig.file import Rig
from hiltune.session.cascade import jacket_aim, uses_cascade
from hiltune.session.connection import Connection
from hiltune.session.governor import Governor
from hiltune.session.journal import Raw
from hiltune.session.owner import Owner
from hiltune.session.recording import RunKeeper
from hiltune.session.watchdog import Watchdog
from hiltune.session.writer import SCAN
from hiltune.settings import Loops, Settings
from hiltune.twin.model import Twin

T = TypeVar("T")

# Wall seconds. Only a simulator gives samples faster than this.
_COMMIT_EVERY = 0.2
_LATE = 2.5  # periods


class Sampler(RunKeeper):
    """Times are the campaign's rig seconds. Any method may raise a stop or a trip."""

    closed_loop = False  # whether the controller must stay in automatic control

    def __init__(
        self,
        rig: Rig,
        connection: Connection,
        owner: Owner,
        store: Store,
        *,
        campaign_id: int,
        found: Reading,
        since: float,
        stop: threading.Event,
    ) -> None:
        campaign = store.campaign(campaign_id)
        super().__init__(connection.controller, store, campaign)
        self.owner = owner
        self.guard = Guard(rig, outputs_read=self.controller.reads_output)
        owner.fence.check = self.guard.reactor
        owner.fence.see(found)
        self._governor = Governor(owner.fence, self.guard)
        self._placed = math.nan  # the set point that the governor last put in force
        self._suspended = False  # whether the device's outer loop is off while its probe is doubted
        self._output = 0.0  # the manual output that was last asked for
        self.least_period = connection.least_period
        self._rig = rig
        self._watchdog = Watchdog(rig, connection, stop)
        self._estimator = None
        if not self.controller.reads_output:
            from hiltune.session.outputs import OutputEstimator

            cooling = self.controller.has_cooling
            self._estimator = OutputEstimator(
                rig.span, self.controller.profile.form, cooling=cooling
            )
        self.on_sample: Callable[[], None] = lambda: None
        self.on_warning: Callable[[str], None] = lambda text: None
        self.volatile = False  # whether the set point in use was written as a volatile one
        self._connection, self._stop = connection, stop
        self._period, self._band = rig.test.sample_period, rig.test.band
        self._safe_output = rig.safe_state.output
        self.max_output = connection.controller.output_within(rig.limits.max_output)
        self._origin = connection.clock.now() - since
        self._due, self._latest_period = since, self._period
        self._outputs_stale = False
        self._setpoint_taken = -math.inf  # by when the law is sure to use the latest one
        self._keeps_cascade = uses_cascade(rig) and campaign.kind == "programme"
        # They differ only while a manual output is held through the set point.
        self.found = self.reading = self._actual = self._filled(found)
        self.latest = self._sample_of(self.found)
        self.began = self.now
        self._note_settings()

    def engage(self, *, watchdog: bool = True) -> None:
        """Enables writes, turns off self-tuning and arms the watchdog, where there are such."""
        self._write(self.controller.unlocking, self.controller.self_tuning_off)
        if not self._keeps_cascade:
            self.control_jacket()
        if watchdog:
            self._write(self._watchdog.arming(self.reading, self.owner.fence.span))

    def control_jacket(self) -> None:
        """Takes the jacket from the controller's outer loop, and holds it where it is."""
        self._suspended = False
        if (cascade := self.controller.cascade) and self.reading.controls_batch:
            here = self.controller.encode_setpoint(round(self.latest.temperature, 2), self.volatile)
            self._write(here, cascade.switch("jacket"))
            if self.reading.mode == "auto":
                self.auto(self.reading.setpoint, volatile=self.volatile)

    def control_batch(self, setpoint: float, difference: float, loops: Loops | None = None) -> None:
        """Hands the jacket to the outer loop, once that is held to `difference` from the batch."""
        cascade = self.controller.cascade
        assert cascade
        self._write(cascade.encode_difference(difference), cascade.encode(loops) if loops else {})
        if self.reading.mode == "manual" and not self.reading.controls_batch:
            self.auto(round(self.latest.temperature, 2))  # or the change would not be bumpless
        self._write(cascade.switch("batch"))
        self.auto(setpoint, volatile=self.volatile)

    def limit_difference(self, difference: float) -> None:
        assert self.controller.cascade
        self._write(self.controller.cascade.encode_difference(difference))

    def expect(self, twin: Twin, temperature: float) -> None:
        """From now on the rig is held to this twin, as it is near `temperature`."""
        self.guard.vet(twin)
        self.guard.expect(twin, temperature)
        if self._estimator:
            self._estimator.expect(twin)

    def _filled(self, reading: Reading) -> Reading:
        if not self._estimator:
            return reading
        # Under a cascade the jacket's set point is not known, so it is taken to be held there.
        seen = replace(reading, setpoint=reading.temperature) if reading.controls_batch else reading
        filled = self._estimator.filled(seen, self._connection.clock.now(), self._band)
        return replace(filled, setpoint=reading.setpoint)

    def _note_settings(self) -> None:
        """Without outputs, a record can only be fitted if all of its settings are known."""
        if self._estimator:
            earlier = self._store.campaign(self._campaign_id).settings_in_force
            now = InForce(since=self.now, settings=self._actual.settings)
            self._store.update_campaign(self._campaign_id, settings_in_force=[*earlier, now])

    def retime(self, rig: Rig) -> None:
        self._period, self._band = rig.test.sample_period, rig.test.band
        self.guard.retime(rig)

    @property
    def law(self) -> Law:
        """The documented law, under the settings in force."""
        return Law.of(self.reading.settings, self.controller.span)

    def _sample_of(self, reading: Reading) -> Sample:
        moment = round(self._connection.clock.now() - self._origin, 6)
        return reading.sample_at(moment)

    def check(self, *, late: bool = False) -> None:
        """Shows the latest sample to the guard."""
        reading = self.reading
        auto, fault = reading.mode == "auto", reading.sensor_fault
        if not fault:
            self.guard.check_batch(
                self.latest, reading.process_fault, controls_batch=reading.controls_batch
            )
        sample = self.latest._replace(setpoint=jacket_aim(reading))
        self.guard.check(sample, auto=auto, sensor_fault=fault, late=late)

    def tick(self, period: float | None = None) -> Sample:
        """Stores the latest sample, waits one period, and takes the next."""
        recording = self.recording
        if recording is None:
            raise RuntimeError("A sample must belong to a run: use `record`.")
        period = self._latest_period = max(period or self._period, self.least_period)
        period = self._before_waiting(period)
        # Keeps to the period, without a burst of samples after a delay.
        self._due = max(self._due, self.now - period / 2) + period
        self._watchdog.wait_until(self._due + self._origin)
        self._heed_stop()
        now = self._take(self._fresh_reading(period))
        self._after_waiting(now)
        previous, self.latest = self.latest, self._sample_of(now)
        recording.rows.append(previous)
        recording.longest_gap = max(recording.longest_gap, self.now - previous.time)
        self.check(late=self.now - previous.time > _LATE * period)
        self.owner.verify(now)
        if self.guard.reactor:
            self._keep_to_the_batch()
        if self.guard.warning:
            self.on_warning(self.guard.warning)
        if time.monotonic() - self._committed > _COMMIT_EVERY:
            self._commit(recording)
            self.on_sample()
        return self.latest

    def _before_waiting(self, period: float) -> float:
        """Returns the seconds until the next sample."""
        return period

    def _after_waiting(self, now: Reading) -> None:
        if self._outputs_stale:
            self._drive(now.heat, now.cool)

    def _keep_to_the_batch(self) -> None:
        """The batch moves between writes, and with it the range that the jacket may have."""
        self._suspend_the_cascade()
        reading, governor = self._actual, self._governor
        self._write(self._watchdog.following(reading.raw, self.owner.fence.span))
        if self.reading.mode == "manual" and self.guard.near_difference * self._output > 0:
            self.manual(0)
        if reading.mode == "auto" and governor.wanted is not None:
            if reading.setpoint != self._placed:  # it was written by the owner directly
                governor.wanted = reading.setpoint
            if (allowed := governor.setpoint(reading)) != reading.setpoint:
                self._write(self.controller.encode_setpoint(allowed, self.volatile))
            self._placed = self._actual.setpoint

    def _suspend_the_cascade(self) -> None:
        """A probe that may have been lifted out must not drive the device's outer loop either."""
        cascade, reactor, wanted = (
            self.controller.cascade,
            self.guard.reactor,
            self._governor.wanted,
        )
        if not (cascade and reactor and wanted is not None and self.reading.mode == "auto"):
            return
        if reactor.probe.has_jumped and self.reading.controls_batch:
            self.control_jacket()
            self._governor.wanted, self._suspended = wanted, True
        elif self._suspended and not reactor.probe.has_jumped:
            self._write(cascade.switch("batch"))
            self._suspended = False
            self.auto(wanted, volatile=self.volatile)

    @property
    def held_back(self) -> float | None:
        """The set point that was asked for, while it is still waiting for a reactor's batch."""
        return self._governor.wanted if self._governor.behind else self.owner.fence.held_back

    def await_batch(self, setpoint: float) -> None:
        """Samples until a reactor's batch has caught up enough for a step to `setpoint`."""
        if self.guard.reactor and not self.reading.controls_batch:
            self._while_the_batch_moves(lambda: self._governor.has_room_for(setpoint))

    def prove_batch_probe(self) -> None:
        """Samples until a suspect probe has followed the jacket, or has tripped the guard."""
        if (reactor := self.guard.reactor) and reactor.probe.is_suspect:
            probe, end = reactor.probe, self.now + reactor.probe.patience
            self._sample_until(lambda: not probe.is_suspect or self.now > end, self._period)

    def walk_to(self, setpoint: float, settings: Settings | None) -> None:
        """Takes a reactor's jacket there as its batch follows, under `settings` if any."""
        self._governor.gentle, window = True, self.guard.window
        with self.guard.asking():
            if settings:
                self.auto(round(window.level[-1], 2))
                self.use(settings)
            self.auto(self.owner.fence.limits.nearest(setpoint))
            self._while_the_batch_moves(lambda: not self._governor.behind)
            self.prove_batch_probe()

    def _while_the_batch_moves(self, done: Callable[[], bool]) -> None:
        reactor = self.guard.reactor
        if reactor and not done():
            began = self.now
            self._sample_until(lambda: done() or reactor.probe.has_rested(began), self._period)

    def _fresh_reading(self, period: float) -> Reading:
        """A reading takes several requests. If a later one was held up, the first is stale."""
        clock, link = self._connection.clock, self.controller.device
        asked, failures = clock.now(), link.failures
        reading = self.owner.read()
        held_up = link.failures != failures and clock.now() - asked > period / 2
        return self.owner.read() if held_up else reading

    def _heed_stop(self) -> None:
        if self._stop.is_set():
            raise Stopped("Stopped on request.")

    def manual(self, output: float) -> None:
        """A fixed output: positive heats, negative cools. It is kept within the user's cap."""
        self.control_jacket()
        output = self._governor.output(min(max(output, -self.max_output), self.max_output))
        self._give(output)
        self._output = output

    def _give(self, output: float) -> None:
        self._governor.wanted, self._governor.behind = None, False
        values = self.controller.encode_output(output)
        first = values if self.controller.stores_output else {}
        self._write(first, self.controller.encode_mode("manual"), values)
        shown = self.reading.heat - self.reading.cool
        self._drive(max(0.0, output), max(0.0, -output))
        # The controller may cap this output, lack it, or have yet to scan. The next reading tells.
        self._outputs_stale = abs(shown - output) > 1

    def hand_over(self, settings: Settings, output: float) -> None:
        """Goes over to `settings`, at rest here with about that output."""
        self.manual(output)
        self.use(settings)
        self.auto(round(self.guard.window.level[-1], 2))

    def auto(self, setpoint: float, *, volatile: bool = False) -> float:
        """Controls at `setpoint`. Returns it as the controller holds it.

        On a reactor it may have to wait for the batch. Later samples then move it on.
        """
        wanted = self.controller.encode_setpoint(setpoint, volatile)
        self._output = 0.0
        self._place(setpoint, volatile)
        if self.reading.mode != "auto":
            self._await_setpoint()
        # A stored output would come back on by itself if the sensor broke.
        stale = self.controller.stores_output and self.reading.mode != "auto"
        safe = self.controller.encode_output(self._safe_output) if stale else {}
        self._write(self.controller.encode_mode("auto"), safe)
        if self._governor.behind:
            return self.controller.decode_setpoint(wanted)
        return self.reading.setpoint

    def _place(self, setpoint: float, volatile: bool = False) -> None:
        self._governor.wanted = setpoint
        allowed = self._governor.setpoint(self._actual)
        self._write(self.controller.encode_setpoint(allowed, volatile))
        self.volatile, self._placed = volatile, self._actual.setpoint

    def _await_setpoint(self) -> None:
        """Samples until the law has the latest set point, which reading it back does not show.

        A bumpless change of mode or settings takes the error of the moment into the integral.
        Under the old set point that is the wrong error, and the new one then makes a surge.
        """
        if self.now < self._setpoint_taken:
            period = min(self._period, self._latest_period)
            self._sample_until(lambda: self.now >= self._setpoint_taken, period)

    def use(self, settings: Settings) -> None:
        if self.reading.mode == "auto" and settings != self.reading.settings:
            self._await_setpoint()
        self._install(settings)

    def _install(self, settings: Settings) -> None:
        if settings == self.found.settings:
            # The controller's own may be on/off control, which a search could not write.
            self._write({point: self.found.raw[point] for point in self.controller.settings_points})
        else:
            self._write(self.controller.encode_settings(settings))

    def _write(self, *batches: Raw) -> None:
        self._heed_stop()
        if all(self.reading.raw.get(p) == value for b in batches for p, value in b.items()):
            return
        # Someone may have been at the panel since the last sample; do not write over them.
        self.owner.verify(self.owner.read())
        for values in batches:
            self.owner.write(values)
        before, now = self._actual, self._take(self.owner.read())
        self.latest = self.latest._replace(setpoint=now.setpoint)
        self._drive(now.heat, now.cool)
        # Most controllers answer a new set point only at their next scan, a moment from now.
        stepped = abs(now.setpoint - before.setpoint) > self._band
        if stepped:
            self._setpoint_taken = self._connection.clock.now() - self._origin + SCAN
        unmoved = (now.heat, now.cool) == (before.heat, before.cool)
        self._outputs_stale = stepped and unmoved and now.mode == "auto"
        if now.settings != before.settings:
            self._note_settings()

    def _take(self, reading: Reading) -> Reading:
        self._actual = self.reading = self._filled(reading)
        return self._actual

    def _drive(self, heat: float, cool: float) -> None:
        self.latest = self.latest._replace(heat=heat, cool=cool)
        self.guard.window.drive(heat, cool)
        self._outputs_stale = False

    def meanwhile(self, work: Callable[[], T]) -> T:
        """Does slow sums, which must not touch the rig, while the guard goes on watching."""
        if self._connection.stepped:
            return work()
        pool = ThreadPoolExecutor(1)
        try:
            result = pool.submit(work)
            period = min(self._period, self._latest_period) if self.recording else self._period
            left = self._due + period - (self._connection.clock.now() - self._origin)
            with suppress(TimeoutError):
                result.exception(timeout=min(1.0, max(0.0, left) / self._connection.speed))
            if not result.done():
                self._sample_until(result.done, period)
            return result.result()
        finally:
            pool.shutdown(wait=False)

    def _sample_until(self, done: Callable[[], bool], period: float) -> None:
        with self._in_a_run():
            while not done():
                self.tick(period)

    def _in_a_run(self) -> AbstractContextManager[object]:
        return nullcontext() if self.recording else self.record("wait")
