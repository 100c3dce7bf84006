"""Works out the outputs of a controller that does not report them."""

import math
from dataclasses import replace

import numpy as np

from hiltune.analysis.law import Form, Law
from hiltune.device.controller import Reading
from hiltune.guard.thresholds import UNREAD_ERROR
from hiltune.twin.kernels import Pid, fade, fine_scans, holding_demand, outputs, plant_of, scan
from hiltune.twin.model import Twin

_INSTANT = 1e-3
_RESTING_DEAD_TIMES = 3


class OutputEstimator:
    """Runs the controller's law beside it. At rest, its integral is drawn to the twin's."""

    def __init__(self, span: float, form: Form, *, cooling: bool) -> None:
        self._span, self._form, self._cooling = span, form, cooling
        self._twin: Twin | None = None
        self._last: tuple[float, Law, Pid, tuple[float, float]] | None = None
        self._near_since, self._moved_at = math.inf, -math.inf

    def expect(self, twin: Twin) -> None:
        if not self._twin:  # until now, the integral that was found could only be taken as 0
            self._last = None
        self._twin, self._form, self._cooling = twin, twin.form, twin.cold is not None

    def filled(self, reading: Reading, time: float, band: float) -> Reading:
        """The reading with its heat and cool."""
        if reading.mode != "auto" or reading.sensor_fault:
            self._last = None
            return replace(reading, heat=0.0, cool=0.0)
        law = Law.of(reading.settings, self._span, self._form, cooling=self._cooling)
        setpoint, temperature = float(reading.setpoint), float(reading.temperature)
        pid = Pid(self._holding(law, temperature), 0.0, setpoint, temperature, False)
        if self._last:
            then, old_law, pid, (heat, cool) = self._last
            if law != old_law:  # taken to be bumpless
                demand = float(law.demand(np.array(heat), np.array(cool)))
                pid = pid._replace(integral=demand - pid.setpoint + pid.reading, derivative=0.0)
            if temperature != pid.reading:
                self._moved_at = time
            if time > then:
                pid = fine_scans(law, pid, pid.setpoint, temperature, time - then, 4)[3]
                pid = self._anchored(law, pid, then, time, band)
        demand, pid = scan(law, pid, setpoint, pid.reading, _INSTANT, fade(law, _INSTANT))
        heat, cool = outputs(law, demand)
        self._last = time, law, pid, (heat, cool)
        return replace(reading, heat=round(heat, 1), cool=round(cool, 1))

    def _holding(self, law: Law, temperature: float) -> float:
        return holding_demand(plant_of(self._twin, 1.0), law, temperature) if self._twin else 0.0

    def _anchored(self, law: Law, pid: Pid, then: float, now: float, band: float) -> Pid:
        """Not on a reading that stands still off target: if it is frozen, the integral winds up."""
        error = abs(pid.setpoint - pid.reading)
        self._near_since = min(self._near_since, now) if error <= UNREAD_ERROR else math.inf
        if not self._twin or now - self._near_since < (
            rest := _RESTING_DEAD_TIMES * self._twin.apparent_dead_time
        ):
            return pid
        if error > band and now - self._moved_at > rest:
            return pid
        gap = self._holding(law, pid.setpoint) - pid.integral
        return pid._replace(integral=pid.integral + gap * min((now - then) / rest, 1.0))
