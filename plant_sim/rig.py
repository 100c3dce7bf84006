"""A bath and its controller, with no socket."""

import math
import random
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from plant_sim import bath, loop
from plant_sim import law as pid
from plant_sim import state as at
from plant_sim.config import SimConfig
from plant_sim.faults import Fault
from plant_sim.parameters import AUTO, MANUAL, MODES, Damage, law_of, physics_of, rate
from plant_sim.state import Floats

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

SETTINGS = ("xp_h", "xp_c", "ti", "td", "overlap")

# About a second of plain Python. A client that samples as it goes never asks for so many at once,
# and so never pays for numba.
_SCANS_WORTH_COMPILING = 200_000


@dataclass(frozen=True)
class Recording:
    time: "NDArray[np.float64]"
    temperature: "NDArray[np.float64]"  # the bath's own
    reading: "NDArray[np.float64]"  # as the controller sees it
    heat: "NDArray[np.float64]"
    cool: "NDArray[np.float64]"


class Rig:
    """Moves in whole scans on a fixed grid, so it does not matter how a caller slices time.

    `copy.deepcopy` gives an independent rig in the same state.
    """

    compiled: ClassVar[bool] = False  # once one rig has paid for numba, all in the process use it

    def __init__(self, config: SimConfig) -> None:
        self.time = 0.0
        self.law = law_of(config)
        self.damage = Damage()
        self._physics = physics = physics_of(config)
        self._state = state = array("d", [0.0]) * at.STATE_SIZE

        resting = physics.room + physics.own_heat
        start = resting if config.plant.temperature is None else config.plant.temperature
        self._lines = (
            array("d", [0.0]) * (int(physics.hot_delay) + 2),
            array("d", [0.0]) * (int(physics.cold_delay) + 2),
            array("d", [start]) * max(round(config.sensor.average / physics.step), 1),
        )
        state[at.MEAN_SUM] = sum(self._lines[-1])
        for index in (at.TEMPERATURE, at.PEAK, at.TROUGH, at.PROBE):
            state[index] = start
        hot = start if physics.energy_balance else max(0.0, start - physics.room)
        state[at.HOT] = state[at.HOT + 1] = hot
        state[at.COLD] = state[at.COLD + 1] = max(0.0, physics.room - start)
        state[at.RANDOM] = random.Random(config.seed).randrange(1, at.RANDOM_MODULUS)
        state[at.RAMPED] = self.law.setpoint
        bath.measure(physics, state, start)
        state[at.DIFFERENTIATED] = pid.differentiated(self.law, state)

    @property
    def temperature(self) -> float:
        """The bath's own temperature, whatever the sensor says."""
        return self._state[at.TEMPERATURE]

    @property
    def room(self) -> float:
        return bath.room_at(self._physics, self.time)

    @property
    def peak(self) -> float:
        return self._state[at.PEAK]

    @property
    def trough(self) -> float:
        return self._state[at.TROUGH]

    @property
    def reading(self) -> float:
        return self._state[at.READING]

    @property
    def mode(self) -> str:
        return MODES[self.law.mode]

    @property
    def setpoint(self) -> float:
        return self.law.setpoint

    @property
    def working_setpoint(self) -> float:
        """What the law acts on: the set point, or as far as a ramp or the last scan took it."""
        return pid.working_setpoint(self.law, self._state)

    @property
    def settings(self) -> dict[str, float]:
        return {name: getattr(self.law, name) for name in SETTINGS}

    @property
    def output(self) -> float:
        """The signed manual output, which acts in manual mode only."""
        return self.law.manual_heat - self.law.manual_cool

    @property
    def outputs(self) -> tuple[float, float]:
        """Heat and cool now."""
        return pid.outputs(self.law, self.damage, self._state)

    @property
    def heating_response(self) -> tuple[float, float]:
        """What a step of heat shows at first: °C a second for 1 %, and the dead time."""
        physics = self._physics
        slope = physics.hot_gain * physics.hot_rate / physics.step
        if physics.energy_balance:
            slope = physics.power / 100 / physics.capacity
        return slope, max(1.0, physics.hot_delay) * physics.step

    def set_setpoint(self, setpoint: float) -> None:
        self.law = self.law._replace(setpoint=float(setpoint))

    def set_output(self, output: float) -> None:
        self.set_outputs(max(0.0, output), max(0.0, -output))

    def set_outputs(self, heat: float, cool: float) -> None:
        self.law = self.law._replace(manual_heat=float(heat), manual_cool=float(cool))

    def set_mode(self, mode: str) -> None:
        if mode == self.mode:
            return
        heat, cool = self.outputs
        self.law = self.law._replace(mode=MODES.index(mode))
        if self.law.mode == MANUAL:
            self.set_output(round(heat - cool, 1))
        self._carry_on_from(heat - cool)

    def set_settings(self, **settings: float) -> None:
        """Takes any of xp_h, xp_c, ti, td and overlap."""
        old = self.settings
        new = old | settings
        if new == old:
            return
        heat, cool = self.outputs
        xp_h, xp_c, ti, td, overlap = map(float, new.values())
        self._state[at.DERIVATIVE] *= td / self.law.td if self.law.td else 0.0
        self.law = self.law._replace(xp_h=xp_h, xp_c=xp_c, ti=ti, td=td, overlap=overlap)
        self._carry_on_from(heat - cool)

    def suffer(self, faults: Iterable[Fault]) -> None:
        """Puts exactly these faults in force. Those that do not harm the rig are passed over."""
        sizes = {fault.kind: fault.size for fault in faults}
        lag_in_air, unstirred = sizes.get("probe-out"), sizes.get("stirrer-stopped")
        self.damage = Damage(
            heater_share=0.0 if "dead-heater" in sizes else sizes.get("weak-heater", 1.0),
            cooling_share=0.0 if "dead-cooling" in sizes else sizes.get("weak-cooling", 1.0),
            heater_stuck="heater-stuck-on" in sizes,
            outside_heat=sizes.get("outside-heat", 0.0) / 100,
            swapped="swapped-wiring" in sizes,
            probe_in_air_rate=0.0 if lag_in_air is None else rate(lag_in_air, self._physics.step),
            sensor_broken="broken-sensor" in sizes,
            reading_frozen="frozen-reading" in sizes,
            loss_factor=sizes.get("lid-off", 1.0),
            unstirred_rate=0.0 if unstirred is None else rate(unstirred, self._physics.step),
        )

    def forget_extremes(self) -> None:
        self._state[at.PEAK] = self._state[at.TROUGH] = self.temperature

    def add_sample(self, change: float) -> None:
        """Something is put in the bath, and changes its temperature at once by that much."""
        self._state[at.HOT] += change

    def advance(self, seconds: float) -> None:
        self.run_until(self.time + seconds)

    def run_until(self, time: float) -> None:
        """Does nothing for a time that has passed."""
        if time <= self.time:
            return
        scans = self._scans_by(time) - int(self._state[at.SCANS])
        if Rig.compiled or scans >= _SCANS_WORTH_COMPILING:
            self._run_compiled(array("d", [scans]))
        else:
            loop.run(self.law, self._physics, self.damage, self._state, *self._lines, scans)
        self.time = time

    def record(self, duration: float, period: float) -> Recording:
        """Runs compiled for `duration`, sampling now and then every `period`. Times start at 0."""
        import numpy as np

        time = np.arange(math.floor(duration / period + 1e-9) + 1, dtype=float) * period
        scans = np.floor((self.time + time) / self._physics.step + 1e-6)
        strides = np.diff(scans, prepend=self._state[at.SCANS])
        rows = self._run_compiled(array("d", strides.tobytes()))
        self.time += float(time[-1])
        return Recording(time, *np.array(rows).reshape(-1, at.RECORDED).T)

    def _scans_by(self, time: float) -> int:
        return math.floor(time / self._physics.step + 1e-6)

    def _run_compiled(self, strides: Floats) -> Floats:
        from plant_sim import compiled

        rows = array("d", [0.0]) * (len(strides) * at.RECORDED)
        compiled.record(
            self.law, self._physics, self.damage, self._state, *self._lines, strides, rows
        )
        Rig.compiled = True
        return rows

    def _carry_on_from(self, net: float) -> None:
        """Resets the integral so that heat − cool is `net`, with the least demand that gives it."""
        law, state = self.law, self._state
        if law.mode != AUTO:
            return

        def net_at(demand: float) -> float:
            heat, cool = pid.split(law, demand, demand)
            return heat - cool

        direction = math.copysign(1, net - net_at(0.0))
        near, far = (
            0.0,
            direction * (1 + abs(law.overlap) / 200) * max(law.xp_h, pid.cool_band(law)),
        )
        if not law.cooling:
            net = max(net, 0.0)
        for _ in range(60):
            middle = (near + far) / 2
            if (net_at(middle) - net) * direction >= 0:
                far = middle
            else:
                near = middle
        state[at.INTEGRAL] += far - pid.demand_of(law, state, pid.error_of(law, state))
