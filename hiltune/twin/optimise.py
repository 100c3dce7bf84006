"""The search on the twin: the lowest FR that is robust enough, and what to trade for it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution

from hiltune.analysis.law import Form
from hiltune.analysis.model import Array, Model
from hiltune.settings import NAMES, Favour, Settings, Space
from hiltune.twin.joint import Judge
from hiltune.twin.taste import TASTES, Taste

# Any breach of a cap costs more than any FR, and a breach of Ms more than any other.
_OVER_CAP = 1e6
_OVER_SENSITIVITY = 1e9
_OVER_SLACK = 1e3
_POPULATION = 24
_GENERATIONS = 30


@dataclass(frozen=True)
class Caps:
    """What settings must meet, whatever their FR."""

    max_sensitivity: float = 2.0
    max_ti_dead_times: float = 16.0  # FR alone favours a ti too long to remove a disturbance
    max_overshoot: float | None = None  # °C
    max_waste: float | None = None  # % of heat + cool beyond the least that holds the temperature
    max_output: float = 100.0  # the controller knows nothing of it, so must never ask for more
    max_chatter: float = 15.0  # % of output from noise alone, which wears valves and relays
    room: float = math.inf  # °C of expected overshoot that leave a run well inside the limits


def aimed_sensitivity(max_sensitivity: float, *, tried: bool = False) -> float:
    """The Ms to aim at. Settings aimed at the cap itself would be over it half of the time."""
    return 1 + (max_sensitivity - 1) * (0.96 if tried else 0.92)


@dataclass(frozen=True)
class Optimum:
    settings: Settings
    fr: float  # expected over the twins
    spread: float
    ms: float
    overshoot: float
    waste: float  # % of heat + cool beyond the least
    recovery: float  # seconds, after a load
    within_caps: bool  # False if nothing in the space meets them, and this comes nearest


class Search:
    """Settings on the device's grid. Repeatable."""

    def __init__(
        self, objective: Judge, space: Space, caps: Caps = Caps(), *, hints: Sequence[Settings] = ()
    ) -> None:
        self._objective, self._model = objective, (model := objective.model)
        self._form, self._whole_space = objective.form, space
        self._span = objective.span / self._form.gain
        self._space = capped(space, model, caps, self._form)
        if not objective.heats:
            self._space = self._space.narrowed({"overlap": (space.axis("overlap").snap(0.0),) * 2})
        self._cost = cache(lambda settings: penalised(self._objective, caps, settings))
        rules = _rules_of_thumb(model, self._span)
        self._seeds = [self._space.snap(settings) for settings in (*hints, *rules)]
        halves = _halves(self._space)
        self._winners = {half: self._lowest(self._cost, half, _GENERATIONS) for half in halves}

    def optimum(self, favour: Favour = "setpoint") -> Optimum:
        best = min(self._winners.values(), key=self._cost)
        if favour != "setpoint" and self._cost(best) < _OVER_CAP:
            best = self._traded(TASTES[favour], self._cost(best))
        if ratio := self._form.cool_ratio:  # xp_c does nothing, so it shows the band in force
            best = self._whole_space.snap(replace(best, xp_c=ratio * best.xp_h))
        objective = self._objective
        expected = objective.expect(best)
        return Optimum(
            best,
            expected.fr,
            expected.spread,
            objective.sensitivity(best),
            expected.overshoot,
            objective.waste(best),
            objective.recovery(best),
            within_caps=self._cost(best) < _OVER_CAP,
        )

    def _traded(self, taste: Taste, lowest: float) -> Settings:
        def priced(settings: Settings) -> float:
            return self._cost(settings) * (1 + taste.price * self._objective.waste(settings))

        # Overlap has to earn its energy, even if doing without it costs more than the slack.
        half = min(self._winners, key=lambda half: priced(self._winners[half]))
        allowed = max(lowest * (1 + taste.slack), self._cost(self._winners[half]))

        @cache
        def cost(settings: Settings) -> float:
            if (fr := self._cost(settings)) > allowed:
                return _OVER_SLACK * fr / allowed
            return taste.burden(self._objective, settings, fr)

        return self._lowest(cost, half, _GENERATIONS // 2, self._winners[half])

    def _lowest(
        self, cost: Callable[[Settings], float], space: Space, generations: int, *known: Settings
    ) -> Settings:
        seeds = [space.snap(seed) for seed in self._seeds]
        for each in known:
            shorter = (replace(each, ti=each.ti * share) for share in (0.9, 0.75, 0.5))
            seeds += [each, *map(space.snap, (replace(each, overlap=each.overlap / 2), *shorter))]
        best = min(seeds, key=cost)
        if not space.free:
            return best
        evolved = _evolve(cost, space, self._model, self._span, seeds, generations)
        best = min(best, evolved, key=cost)
        if cost(best) > _OVER_SENSITIVITY:  # as where the controller's ti is far too short
            wider = (replace(best, xp_h=n * best.xp_h, xp_c=n * best.xp_c) for n in (1, 3, 10, 30))
            best = min(map(space.snap, wider), key=cost)
        return _polish(cost, space, best)


def capped(space: Space, model: Model, caps: Caps, form: Form = Form()) -> Space:
    """The space without ti above its cap, and without what does no good on this rig and law."""
    ti = space.axis("ti")
    longest = min(ti.high, caps.max_ti_dead_times * model.dead_time)
    ranges = {"ti": (ti.low, longest if longest >= ti.low + ti.step else ti.low)}
    for name, value, useless in (
        ("xp_c", 10.0, model.cold is None or form.cool_ratio),
        ("overlap", 0.0, model.cold is None or not form.has_overlap),
        ("td", 0.0, form.unfiltered),
    ):
        if useless:
            ranges[name] = (space.axis(name).snap(value),) * 2
    return space.narrowed(ranges)


def penalised(objective: Judge, caps: Caps, settings: Settings) -> float:
    """The expected FR, or a far larger number that falls as the settings near the caps."""
    ms = objective.sensitivity(settings)
    if ms > caps.max_sensitivity:
        # Among unstable loops, wider bands are the way out.
        return _OVER_SENSITIVITY * (ms + 1e-3 / settings.xp_h + 1e-3 / max(settings.xp_c, 1e-3))
    expected = objective.expect(settings)
    excess = max(objective.chatter(settings) / caps.max_chatter - 1, 0)
    excess += max(expected.peak_output - caps.max_output, 0)
    excess += max(expected.overshoot - caps.room - 1e-3, 0)
    if caps.max_overshoot is not None:
        excess += max(objective.most_overshoot(settings) - caps.max_overshoot - 1e-3, 0)
    if caps.max_waste is not None:
        excess += max(objective.most_waste(settings) - caps.max_waste - 1e-3, 0)
    return _OVER_CAP * (1 + excess) if excess else expected.fr


def _halves(space: Space) -> list[Space]:
    """Any overlap lets both channels act at once, so each side of 0 has its own optimum."""
    axis = space.axis("overlap")
    if not axis.low <= 0 < axis.high:
        return [space]
    sides = ((axis.low, 0.0), (min(axis.step, axis.high), axis.high))
    return [space.narrowed({"overlap": side}) for side in sides]


def _natural_bands(model: Model, span: float) -> tuple[float, float]:
    """The bands at which an error is undone in one dead time."""
    hot, cold = (
        1e4 / span * channel.slope * max(channel.dead_time, model.dead_time / 4, 1e-3)
        for channel in (model.hot, model.cold or model.hot)
    )
    return hot, cold


def _rules_of_thumb(model: Model, span: float) -> list[Settings]:
    hot, cold = _natural_bands(model, span)
    delay = model.dead_time
    return [
        Settings(width * hot, width * cold, ti * delay, 0.3 * delay, overlap)
        for width, overlap in ((2, 0), (4, 20), (8, 0))
        for ti in (5, 16)
    ]


def _evolve(
    cost: Callable[[Settings], float],
    space: Space,
    model: Model,
    span: float,
    seeds: Sequence[Settings],
    generations: int,
) -> Settings:
    """Differential evolution, since FR jumps whenever a swing crosses the band."""
    hot, cold = _natural_bands(model, span)
    delay = max(model.dead_time, 1e-3)
    lows = Settings(0.8 * hot, 0.6 * cold, 1.2 * delay, 0, -math.inf)
    highs = Settings(25 * hot, 40 * cold, math.inf, 1.2 * delay, math.inf)
    ends = np.array([space.snap(lows).as_tuple(), space.snap(highs).as_tuple()])
    logarithmic = np.array([name in ("xp_h", "xp_c", "ti") for name in NAMES])
    known = np.array([seed.as_tuple() for seed in seeds[-_POPULATION // 2 :]])

    def settings_at(values: Array) -> Settings:
        return space.snap(Settings.of(values))

    box = Box(ends, logarithmic)
    return settings_at(box.fittest(lambda values: cost(settings_at(values)), known, generations))


@dataclass(frozen=True, eq=False)
class Box:
    """Where a search looks: between the two rows of `ends`, on a log scale where so marked."""

    ends: Array
    logarithmic: NDArray[np.bool_]

    def _evened(self, values: Array) -> Array:
        return np.where(self.logarithmic, np.log(np.maximum(values, 1e-9)), values)

    def fittest(
        self,
        cost: Callable[[Array], float],
        known: Array,
        generations: int,
        tolerance: float = 0.002,
    ) -> Array:
        """The best descendant of the `known` rows, and of random ones. Repeatable."""
        low, high = np.sort(self._evened(self.ends), axis=0)

        def values_at(shares: Array) -> Array:
            values: Array = low + shares * (high - low)
            values[self.logarithmic] = np.exp(values[self.logarithmic])
            return values

        population = np.random.default_rng(0).random((_POPULATION, len(low)))
        shares = (self._evened(known) - low) / np.maximum(high - low, 1e-9)
        population[: len(known)] = shares.clip(0, 1)
        found = differential_evolution(
            lambda shares: cost(values_at(shares)),
            [(0, 1)] * len(low),
            strategy="randtobest1bin",
            init=population,
            maxiter=generations,
            recombination=0.9,
            tol=tolerance,
            polish=False,
            seed=0,
        )
        return values_at(found.x)


def _polish(cost: Callable[[Settings], float], space: Space, best: Settings) -> Settings:
    """Walks the grid, two settings at a time, because the cap on Ms couples them."""

    def moved(settings: Settings, name: str, way: int) -> Settings:
        value = getattr(settings, name)
        stride = 1.0 if name == "overlap" else 0.02 * value
        change = way * max(space.axis(name).step_at(value), stride)
        return replace(settings, **{name: value + change})

    for _ in range(12):
        neighbours = [
            space.snap(moved(moved(best, first, one), second, other))
            for first, second in combinations((*space.free, space.free[0]), 2)
            for one, other in product((0, -1, 1), repeat=2)
        ]
        better = min(neighbours, key=cost)
        if cost(better) >= cost(best):
            break
        best = better
    return best
