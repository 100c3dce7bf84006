"""Scores settings on the simulator's own plant. Nothing here uses the twin."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq, differential_evolution

from benchmarks.race.rigs import SPAN, RaceRig
from hiltune.analysis.criterion import score_leg
from hiltune.settings import PAPER_SPACE, Settings
from plant_sim.bath import power_of
from plant_sim.parameters import physics_of
from plant_sim.rig import Rig

MAX_SENSITIVITY = 2.0
UNSTABLE = math.inf
# The search for the best sees other noise than the final score, so it cannot win by luck.
_SEARCH_NOISES, _WALK_NOISES, _SCORE_NOISES = range(100, 102), range(100, 105), range(200, 212)
_OVER_CAP = 1e6
_LEAST_OUTPUT = 0.1  # a curved output has no slope at 0, so it is linearised here at the lowest


class Truth:
    def __init__(self, rig: RaceRig) -> None:
        self._rig, self._config, self._test = rig, rig.config, rig.test
        self._s = 1j * np.geomspace(1e-3, 100, 600) / rig.dead_time
        self._steady = cache(self._settle)

    def _settle(self, noise: int) -> Rig:
        plant = Rig(self._config.model_copy(update={"seed": noise}))
        plant.record(4 * self._test.max_duration, self._test.max_duration)
        plant.record(noise % 7 / 7 * self._config.valve.cycle + 1, 0.5)  # any phase of the valve
        return plant

    def fr(self, settings: Settings, noises: range = _SCORE_NOISES) -> float:
        """The mean FR of the readings, over both legs and several draws of the noise."""
        test, scores = self._test, []
        for noise in noises:
            plant = copy.deepcopy(self._steady(noise))
            plant.set_settings(**settings.as_dict())
            plant.record(test.max_duration / 2, test.max_duration / 2)
            for target, step in ((test.target, test.step), (test.start, -test.step)):
                plant.set_setpoint(target)
                leg = plant.record(test.max_duration, test.sample_period)
                limits = {"band": test.band, "max_duration": test.max_duration}
                scores.append(score_leg(leg.time, leg.reading, target=target, step=step, **limits))
        return float(np.mean([score.fr for score in scores]))

    def ms(self, settings: Settings) -> float:
        return max(self.ms_by_zone(settings).values())

    def ms_by_zone(self, settings: Settings) -> dict[str, float]:
        """At the worse of the test's temperatures."""
        law, peaks = self._config.controller, {}
        settings = replace(settings, xp_c=law.cool_ratio * settings.xp_h or settings.xp_c)
        gains = 1e4 / SPAN / np.array([settings.xp_h, settings.xp_c])
        if law.band_by == "error":  # a swing spends half its time under each band
            gains[:] = gains.mean() if law.cooling else gains[0]
        heat = gains[0] * self._pid(settings.ti, settings.td)
        cool = gains[1] * self._pid(law.cool_ti or settings.ti, law.cool_td or settings.td)
        for temperature in (self._test.start, self._test.target):
            hot, cold = self._responses(settings, temperature)
            loops = {"heating": heat * hot, "cooling": cool * cold}
            loops["both"] = sum(loops.values())
            for zone in [*loops][: 1 if not self._rig.cools else 3 if settings.overlap > 0 else 2]:
                loop = loops[zone]
                unstable = abs(np.unwrap(np.angle(1 + loop))[-1]) > math.pi or abs(loop[-1]) >= 1
                peak = UNSTABLE if unstable else float(1 / np.abs(1 + loop).min())
                peaks[zone] = max(peaks.get(zone, 1.0), peak)
        return peaks

    def _pid(self, ti: float, td: float) -> np.ndarray:
        s, law = self._s, self._config.controller
        derivative = td * s / (1 + td * s / law.derivative_filter)
        return 1 + derivative + (1 + derivative * (law.form == "series")) / (ti * s)

    def living(self, settings: Settings) -> dict[str, float]:
        """Overshoot in °C, waste in %, and dead times to recover from losing 10 % of the heat."""
        test, plant = self._test, copy.deepcopy(self._steady(_SCORE_NOISES[0]))
        plant.set_settings(**settings.as_dict())
        plant.record(test.max_duration, test.max_duration)
        plant.set_setpoint(test.target)
        up = plant.record(3 * test.max_duration, test.sample_period)
        heat, cool = (float(output[-len(output) // 3 :].mean()) for output in (up.heat, up.cool))
        plant.damage = plant.damage._replace(outside_heat=-0.1)
        load = plant.record(3 * test.max_duration, test.sample_period)
        error = np.convolve(load.temperature - test.target, np.ones(9) / 9, "same")
        return {
            "overshoot": max(float(up.temperature.max()) - test.target, 0.0),
            "waste": self._waste(heat, cool) if self._rig.cools else 0.0,
            "recovery": load.time[np.abs(error) > test.band].max(initial=0) / self._rig.dead_time,
        }

    def _waste(self, heat: float, cool: float) -> float:
        """The weaker of the two outputs, and as much of the other as it takes to undo it."""
        hot, cold = self._gains(self._test.target)
        return min(heat * hot, cool * cold) * (1 / hot + 1 / cold) if hot else 0.0

    def _gains(self, temperature: float) -> tuple[float, float]:
        plant = self._config.plant
        if plant.model == "two-channel":
            return plant.hot_gain, plant.cold_gain
        pull = plant.coil * (temperature - plant.coolant)
        return plant.power / 100 / plant.loss, pull / 100 / plant.loss

    def _responses(self, settings: Settings, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """Both channels in °C per %, for small moves about the outputs that hold `temperature`."""
        s, plant, valve = self._s, self._config.plant, self._config.valve
        room, sensor = self._config.room.temperature, self._config.sensor
        physics, loss = physics_of(self._config), 1 + plant.radiation
        hot_gain, cold_gain = self._gains(temperature)
        if plant.model == "energy-balance":
            hot_time = cold_time = plant.capacity / plant.loss
            cold_loss = loss
        else:
            hot_time, cold_time, cold_loss = plant.hot_time_constant, plant.cold_time_constant, 1.0

        def power(heat: float) -> float:
            return power_of(physics, 100 * heat)

        def outputs(demand: float) -> list[float]:
            wanted = (demand / settings.xp_h, -demand / settings.xp_c)
            heat, cool = (min(max(share + settings.overlap / 200, 0), 1) for share in wanted)
            return [min(heat, self._config.controller.max_heat / 100), cool]

        def surplus(demand: float) -> float:
            heat, cool = outputs(demand)
            heating = hot_gain * power(heat) / loss
            cooling = cold_gain * cool**valve.exponent / cold_loss
            return 100 * (heating - cooling) - (temperature - room - plant.own_heat / loss)

        heat, cool = outputs(brentq(surplus, -200, 200))
        if plant.model == "energy-balance":
            loss = cold_loss = loss + plant.coil * cool**valve.exponent / plant.loss
        capacity = 1 + plant.second_mass / (1 + s * plant.second_mass_lag)
        shared = 1 / (1 + s * plant.mixing_lag) / (1 + s * sensor.lag)
        for window in filter(None, (sensor.average, sensor.renewal)):
            shared = shared * -np.expm1(-s * window) / (s * window)
        hot = hot_gain / (loss + s * hot_time * capacity) / (1 + s * plant.heater_lag)
        cold = cold_gain / (cold_loss + s * cold_time * capacity) / (1 + s * valve.lag)
        hot *= _slope(power, max(heat, plant.heater_threshold / 100 + 0.01))
        cold *= _slope(lambda cool: cool**valve.exponent, cool)
        hot *= np.exp(-s * plant.hot_dead_time)
        cold *= np.exp(-s * (plant.cold_dead_time + valve.cycle / 2))
        return hot * shared, cold * shared

    def _cost(self, settings: Settings, noises: range) -> float:
        ms = self.ms(settings)
        if ms > MAX_SENSITIVITY:
            return _OVER_CAP * (min(ms, 100) + 1 / settings.xp_h + 1 / settings.xp_c)
        return self.fr(settings, noises)

    def _held(self, settings: Settings) -> Settings:
        """Without cooling, the cool side stays as found, as it does for every entrant."""
        found = {} if self._rig.cools else {"xp_c": self._config.controller.xp_c, "overlap": 0}
        return PAPER_SPACE.snap(replace(settings, **found))

    def _evolved(self, overlap: tuple[float, float], effort: int) -> Settings:
        """The lowest FR on the grid with Ms at most 2. No cap is put on ti."""
        delay = self._rig.dead_time

        def settings_at(x: np.ndarray) -> Settings:
            return self._held(Settings.of([*np.exp(x[:3]), *x[3:]]))

        cost = cache(partial(self._cost, noises=_SEARCH_NOISES))
        found = self._config.controller
        bands = [(band / 6, min(band * 8, 100)) for band in (found.xp_h, found.xp_c)]
        times = (min(1.5 * delay, 1000), min(100 * delay, 1999))
        result = differential_evolution(
            lambda x: cost(settings_at(x)),
            [*np.log([*bands, times]), (0, delay), overlap],
            popsize=effort,
            maxiter=5 * effort,
            recombination=0.9,
            strategy="randtobest1bin",
            tol=0.003,
            polish=False,
            seed=0,
        )
        finalists = sorted({settings_at(x) for x in result.population}, key=cost)[:10]
        return min(finalists, key=partial(self._cost, noises=_SCORE_NOISES))

    def best(self, rivals: Sequence[Settings], most_overlap: float) -> Settings:
        """Searches each side of zero overlap, then walks downhill from all that is known."""
        sides = [(-10.0, 0.0), *[(0.05, most_overlap)] * (most_overlap > 0)]
        found = [self._evolved(side, effort=6 // len(sides) + 1) for side in sides]

        @cache
        def cost(settings: Settings) -> float:
            return (
                self._cost(settings, _WALK_NOISES) if settings.overlap <= most_overlap else math.inf
            )

        starts = sorted({*found, *rivals}, key=cost)
        ends = {self._held(_walk(cost, start)) for start in starts[:2]}
        return min(ends.union(starts), key=partial(self._cost, noises=_SCORE_NOISES))


def dead_times(rig: RaceRig, seconds: float) -> float:
    """A campaign's time, beyond what the warm-up would take at full output."""
    return (seconds - _warm_up_seconds(rig)) / rig.dead_time


def _warm_up_seconds(rig: RaceRig) -> float:
    plant = Rig(rig.config.model_copy(update={"faults": ()}))
    test, began = rig.test, plant.time
    if rig.warm_up or test.start - 1 <= plant.temperature <= test.target + 1:
        return 0.0
    way = 1 if plant.temperature < test.start else -1
    plant.set_mode("manual")
    plant.set_output(100 * way)
    goal = test.start if way > 0 else test.target
    while way * (goal - plant.temperature) > 0 and plant.time - began < 4 * test.max_duration:
        plant.advance(rig.dead_time / 10)
    return plant.time - began


def _walk(cost: Callable[[Settings], float], best: Settings) -> Settings:
    """Random steps that shrink, each kept if it helps."""
    random = np.random.default_rng(0)
    for size in np.geomspace(0.12, 0.02, 100):
        values = np.array(best.as_tuple())
        scales = [*values[:3], 2 * values[3] + 0.5, 10]
        moved = Settings.of(values + size * random.standard_normal(5) * scales)
        best = min(best, PAPER_SPACE.snap(moved), key=cost)
    return best


def _slope(curve: Callable[[float], float], output: float) -> float:
    output = max(output, _LEAST_OUTPUT)
    return (curve(output + 1e-5) - curve(output - 1e-5)) / 2e-5
