"""The guard itself. Its times and thresholds come from the rig's model and its noise."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from hiltune.analysis.model import Model, Sample
from hiltune.errors import Surprise
from hiltune.guard import causes
from hiltune.guard import thresholds as at
from hiltune.guard.answer import frozen
from hiltune.guard.backstop import FirstHeat, Limits
from hiltune.guard.forecast import forecast
from hiltune.guard.precedent import Precedent
from hiltune.guard.programme import ProgrammeCheck
from hiltune.guard.reactor import ReactorCheck
from hiltune.guard.stillness import DOUBTFUL, Stillness
from hiltune.guard.window import Window
from hiltune.rig.file import Rig
from hiltune.twin.model import Twin

if TYPE_CHECKING:
    from hiltune.guard.response import Response


class Guard:
    def __init__(self, rig: Rig, *, outputs_read: bool = True) -> None:
        self.window = Window(longest_average=rig.test.max_duration / 25)
        self.model: Model | None = None
        self.twin: Twin | None = None
        self.forecast = math.nan  # the temperature a dead time from now
        self.warning: str | None = None  # of heat that the controller did not ask for
        self.observes_cooling = True  # unless the twin is known to say little of it
        self.is_fitted = True  # unless the twin rests on Broida's two steps
        self.ambient = math.nan
        self.heater_cycle = 0.0  # of a relay, which may heed a new output that much later
        self.reactor = ReactorCheck(rig.process, rig.limits) if rig.process else None
        self.near_difference = 0  # as `near_limit`, for a reactor's max_difference alone
        self._controls_batch = False
        self._programme: ProgrammeCheck | None = None
        self._outputs_read, self._asking = outputs_read, False
        self._limits = Limits(rig.limits.min_temperature, rig.limits.max_temperature)
        self._forecast_change, self._unknown, self._young = 0.0, 0, False
        self._first, self.precedent = FirstHeat(0.0), Precedent()
        self.retime(rig)
        self._forget_moves()

    def retime(self, rig: Rig) -> None:
        """The rig's timings have been found, or its test has moved."""
        self._ends = {1: rig.test.start + rig.test.step, -1: rig.test.start}
        self._test, step = rig.test, min(rig.identify.hot_step, rig.limits.max_output)
        self._first.dose = step * at.ALLOWANCE * rig.test.max_duration

    def start_afresh(self) -> None:
        """Forgets what was expected of the rig, whose identification begins again."""
        self.model, self.twin, self._first = None, None, FirstHeat(self._first.dose)
        self._forget_moves()

    def _forget_moves(self) -> None:
        self._stillness = Stillness()
        self._response: Response | None = None
        self.precedent.absolve()
        self._flat_out = (0, 0.0)  # which way the output is at its end, and since when
        self._first.allowance.forget()

    @contextmanager
    def asking(self) -> Iterator[None]:
        """While the rig is paused and asked, only the limits and the sensor are watched."""
        self._asking = True
        try:
            yield
        finally:
            self._asking = False
            self._forget_moves()

    @property
    def observed(self) -> float:
        """The temperature by the twin, which a false reading draws along only slowly."""
        return self._response.observer.expected if self._response else self.window.level[-1]

    def expect(self, twin: Twin, temperature: float) -> None:
        """From now on the rig is held to this twin, as it is near `temperature`.

        One that may have learnt a fault is passed over, so that the earlier one finds the fault.
        """
        if self.precedent.admits(twin, temperature, young=False):
            self._young, self._unknown = False, 0
            self._adopt(twin, temperature)

    def expect_roughly(self, twin: Twin, temperature: float, unknown: int) -> None:
        """A twin from the first pulses. `unknown` is the sign of a channel it lacks, or 0."""
        # Fits that follow one another quickly would each wipe out what the last had seen.
        if self._response and self._response.is_new(self.window):
            return
        if (
            twin is self.twin
            or unknown == 1
            or self.precedent.admits(twin, temperature, young=True)
        ):
            self._young, self._unknown = True, unknown
            self._adopt(twin, temperature)

    def vet(self, twin: Twin, seen: tuple[float, float] = (100, 100)) -> None:
        """Raises Surprise if a twin that was fitted to this campaign denies its first answer."""
        if self._outputs_read and (surprise := self.precedent.denied_by(twin, seen)):
            raise surprise

    def _adopt(self, twin: Twin, temperature: float) -> None:
        self.twin, self.ambient, self._limits.room = twin, twin.ambient, twin.ambient
        self.window.bend(twin.heater, twin.cooler)
        self._hold_to(twin.straight.apparent(temperature))

    def _hold_to(self, model: Model) -> None:
        self.model = model
        self.window.memory = 8 * self.lag_allowed(model)
        self.window.average_within(model.dead_time / 2)

    def follow(self, programme: ProgrammeCheck, latest: Sample) -> None:
        """From now on the programme says which model holds."""
        self._programme = programme
        if programme.twin:
            self.expect(programme.twin, latest.temperature)
        self._hold_to(programme.model(self.window, latest))

    @property
    def in_programme(self) -> bool:
        return self._programme is not None

    @property
    def time_scale(self) -> float:
        """Seconds in which the rig answers, by the best that is known."""
        return self._programme.delay if self._programme else self._delay

    def bound(self, sign: int) -> float:
        """The limit on that side or, if it is nearer, the furthest from a reactor's batch."""
        limit = self._limits.bounds[sign]
        return sign * min(sign * limit, sign * self._glass(sign))

    def _glass(self, sign: int) -> float:
        """A device's own cascade keeps the difference by itself, and may go right up to it."""
        if not self.reactor or self._controls_batch:
            return sign * math.inf
        return self.reactor.bounds.end(sign)

    @property
    def near_limit(self) -> int:
        """1 or -1 if the rig is heading for that bound, and an experiment should back off."""
        bounds = self._limits.bounds
        margins = {sign: min(1.0, abs(bounds[sign] - self._ends[sign]) / 4) for sign in bounds}
        return self._heading_for(bounds, margins) or self.near_difference

    def _heading_for(self, bounds: dict[int, float], margins: dict[int, float]) -> int:
        window = self.window
        period = window.time[-1] - window.time[-2] if window.covers(1e-9) else 0.0
        # The next chance to back off is a sample away.
        move = self.forecast - window.level[-1]
        further = abs(move) * period / (self._delay + window.lag or 1.0)
        if self.model:  # its forecast levels off as the loop eases the output
            further = min(further, max(0.0, math.copysign(1, move) * self._forecast_change))
        move += math.copysign(further, move)
        for sign, bound in bounds.items():
            margin = margins[sign] + 3 * window.noise
            if sign * (bound - window.level[-1] - move) < margin and sign * move > 0:
                return sign
        return 0

    @property
    def doubtful(self) -> bool:
        """Whether the reading has gone oddly still, though not yet for long enough to trip."""
        return self._stillness.share_used(self.window) > DOUBTFUL

    def check_batch(self, sample: Sample, fault: str | None, *, controls_batch: bool) -> None:
        """Raises Trip. On a reactor, each sample comes here first."""
        self._controls_batch = controls_batch
        if fault:
            raise causes.no_batch_probe(fault)
        if self.reactor and math.isfinite(sample.temperature):
            self.reactor.check_batch(sample, controls_batch=controls_batch)

    def check(
        self, sample: Sample, *, auto: bool, sensor_fault: str | None, late: bool = False
    ) -> None:
        """Raises Trip. A `late` sample follows some that were missed."""
        if sensor_fault:
            raise causes.broken_sensor(sensor_fault)
        window, expected = self.window, self.forecast
        if late and window.time and sample.time - window.time[-1] > self._delay:
            # What the outputs and the temperature did meanwhile is not known.
            window.unbroken_since, self._flat_out = sample.time, (0, 0.0)
        window.add(sample)
        trust = 1.0 if self._outputs_read else at.KEPT[1]
        self.forecast = forecast(window, self.model, self._delay, trust=trust, room=self.ambient)
        self._forecast_change = self.forecast - expected
        self._limits.check(window, sample, expected, self.forecast, self._delay, auto=auto)
        if len(window.time) < 3:
            return
        if self.reactor:
            self.reactor.check_jacket_probe(window)
            self.reactor.check_difference(window, self.time_scale)
            glass = {sign: self._glass(sign) for sign in (1, -1)}
            self.near_difference = self._heading_for(
                glass, dict.fromkeys(glass, self.reactor.margin)
            )
        self.precedent.see(window)
        if self._asking:
            return
        error = sample.setpoint - window.level[-1] if auto else math.nan
        if surprise := self._surprise(sample, error):
            raise surprise
        programme = self._programme
        # A programme's set point may be meant to run ahead of the rig.
        if self.model and self.twin and not (programme and programme.following):
            self._check_reach(sample, self.model, self.twin, error)
        if programme:
            self._hold_to(programme.model(window, sample))

    def _surprise(self, sample: Sample, error: float) -> Surprise | None:
        window = self.window
        self._stillness.watch(window)
        if self._stillness.share_used(window) > 1:
            return frozen(sample.temperature)
        if self._programme and (surprise := self._programme.watch(window, sample)):
            return surprise
        if self._controls_batch and not self._outputs_read:
            self._response = None  # nothing shows what heat the jacket is given
            return None
        if self.twin:
            return self._observe(self.twin, sample, error)
        push = None if self._programme else self._first.watch(window, error - self._test.band)
        return push.surprise(window.noise_floor) if push else None

    def _observe(self, twin: Twin, sample: Sample, error: float) -> Surprise | None:
        from hiltune.guard.response import Circumstances, Response

        window, programme, level = self.window, self._programme, self.window.level[-1]
        if not self._response or self._response.observer.twin is not twin:
            self._response = Response(twin, window, outputs_read=self._outputs_read)
        moving = programme or self._controls_batch
        ends = dict.fromkeys((1, -1), sample.setpoint) if moving else self._ends
        fences = {
            sign: (ends[sign], at.SHARE_OF_ROOM * abs(bound - ends[sign]))
            for sign, bound in self._limits.bounds.items()
            if sign > 0 or self.observes_cooling
        }
        cools = twin.cold and (not programme or programme.knows_cooling(level))
        # A loop lags behind a ramp.
        loose = programme or not self._outputs_read
        assert self.model
        now = Circumstances(
            error,
            max(self._test.band, at.UNREAD_ERROR if loose else 0.0),
            self.lag_allowed(self.model) * (at.YOUNG_DELAYS if self._young else 1),
            fences,
            unknown=self._unknown if cools else -1,
            young=self._young,
            is_fitted=self.is_fitted,
            moves_are_proof=bool(programme),
        )
        surprise = self._response.watch(window, now)
        # It only warns. If the cooling is holding a stuck heater, 0 % would let go of it.
        telling = self._outputs_read and (cools or not sample.cool)
        if telling and not self.warning and self._response.observer.stray_heat > at.STRAY_HEAT:
            self.warning = causes.stray_heat(level, sample.heat - sample.cool)
        return surprise

    def lag_allowed(self, model: Model) -> float:
        """A fit to a rig with two lags can lose its dead time, so the first answer counts too."""
        return max(model.dead_time, self._first.delay / 2) + self.heater_cycle

    @property
    def _delay(self) -> float:
        return self.model.dead_time if self.model else self._first.delay

    def _check_reach(self, sample: Sample, model: Model, twin: Twin, error: float) -> None:
        """Trips when full output has gone on for long, and the rig is levelling off short."""
        window, level = self.window, self.window.level[-1]
        cooling_flat_out = sample.cool >= at.FULL_OUTPUT if model.cold else sample.heat <= 0
        most = min(at.FULL_OUTPUT, twin.form.max_heat)
        sign = 1 if sample.heat >= most else -1 if cooling_flat_out else 0
        if not sign * error > self._test.band:
            sign = 0
        if sign != self._flat_out[0]:
            self._flat_out = (sign, sample.time)
        if not sign:
            return
        slowest = max(channel.time_constant for channel in model.channels)
        horizon = max(
            8 * model.dead_time, min(slowest, self._test.max_duration) / 2, 10 * window.lag
        )
        window.memory = max(window.memory, horizon)
        if sample.time - self._flat_out[1] < horizon:
            return
        first = window.index_before(horizon / 2)
        gained = sign * (level - window.level[first]) + window.noise_floor / 2
        # A first-order rig has rate × time constant left to go; a second mass may triple that.
        coming = 3 * slowest * gained
        if sign < 0 and not model.cold:
            # A mass that the twin lacks makes the rig creep on, and waiting for that is harmless.
            so_far = sample.time - self._flat_out[1]
            coming = max(coming, 6 * so_far * (gained - window.noise_floor / 2))
        if coming / (sample.time - window.time[first]) < sign * error:
            still = window.unchanged >= window.count_since(horizon)
            raise causes.beyond_reach(sign, sample.setpoint, sample.temperature, still=still)
