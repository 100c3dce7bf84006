"""Finds a controller's law from its logged set points, readings and outputs alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple, get_args

import numpy as np
from scipy.ndimage import maximum_filter1d

from hiltune.analysis.actuators import heat_cap
from hiltune.analysis.law import AntiWindup, Form, Law
from hiltune.analysis.model import StepTest, Trace
from hiltune.analysis.signals import noise_level, resolution, without_spikes
from hiltune.settings import Settings
from hiltune.twin.kernels import law_errors
from hiltune.twin.model import AS_DOCUMENTED, Twin
from hiltune.twin.predict import predict_leg

_FINEST_ERROR = 0.1  # % of output; a register's steps and a scan's delay leave this much
_SCAN_ERROR = 0.08  # of the output's change from one sample to the next
_CLEARLY_BETTER = 0.25  # by which each departure must lower the sum of the errors' logarithms
_AS_GOOD, _OUTRIGHT = 0.03, 0.8  # within this of the best form's sum, a rival stays in doubt
_PLAINLY_NEARER = 0.7
_PASSES, _FULL_SPELL = 4, 20  # samples; a shorter spell counts for less
# So many jumps of the output, each this many counts of the reading beyond a filtered derivative's.
_JOLTS, _JOLT, _FILTERED_GAIN = 3, 16, 11
_GAINS = [1.0, *np.geomspace((0.2, AS_DOCUMENTED[1]), (AS_DOCUMENTED[0], 5), 50).T.ravel().round(2)]
_WEIGHTS = [*np.linspace(0, 0.94, 48).round(2), 1.0]
_FINE_WEIGHTS = [hundredths / 100 for hundredths in range(95)]


class Spell(NamedTuple):
    """Unbroken samples in auto under one set of settings."""

    settings: Settings
    trace: Trace


def jolts(spell: Spell, span: float) -> bool:
    """Whether the output jumps by more than any filtered derivative makes of the readings."""
    settings, trace = spell
    law, reading = Law.of(settings, span), trace.temperature
    if not settings.td or len(trace) < 2 * _JOLTS:
        return False
    noise_floor = max(min(resolution(reading), 0.1), 2 * noise_level(reading), 0.01)
    moved = maximum_filter1d(np.abs(np.diff(reading)), 3)
    stepped = maximum_filter1d(np.abs(np.diff(trace.setpoint)), 5, origin=2) > 0
    jumps = np.abs(np.diff(trace.heat - trace.cool)) / max(law.heat_gain, law.cool_gain)
    return bool(np.sum(~stepped & (jumps > _FILTERED_GAIN * moved + _JOLT * noise_floor)) >= _JOLTS)


def fit_forms(spells: Sequence[Spell], span: float, stated: Form, *, cooling: bool) -> list[Form]:
    """The form that explains the outputs with no needless departure from `stated`, and its rivals.

    A rival explains them as well, and would change the loop's gain.
    """
    spells = [each for each in spells if min(each.settings.xp_h, each.settings.xp_c) > 0]
    if not spells:
        return [stated]
    if any(jolts(each, span) for each in spells):
        stated = replace(stated, unfiltered=True)
        spells = [each for each in spells if not each.settings.td] or spells
    if cap := heat_cap(
        [each.trace for each in spells], [Law.of(s.settings, span).heat_gain for s in spells]
    ):
        stated = replace(stated, max_heat=cap)
    if not cooling:
        stated = replace(stated, idle_cooling=any(each.trace.cool.any() for each in spells))
    search = _Search(spells, span, stated, cooling=cooling)
    best = search.best()
    return [best, *search.rivals(best)]


def _floor(spell: Spell, span: float, noise: float) -> float:
    """The % of output that no law explains: noise between samples, and the timing of scans."""
    law, output = Law.of(spell.settings, span), spell.trace.heat - spell.trace.cool
    shaken = noise * law.heat_gain * (law.noise_gain - 1) / 2
    return _FINEST_ERROR + max(shaken, _SCAN_ERROR * float(np.abs(np.diff(output)).mean()))


class _Search:
    def __init__(
        self, spells: Sequence[Spell], span: float, stated: Form, *, cooling: bool
    ) -> None:
        self._spells, self._span, self._stated, self._cooling = spells, span, stated, cooling
        self._tables = [
            np.array([t.time, without_spikes(t.temperature), t.setpoint, t.heat, t.cool])
            for _, t in spells
        ]
        self._noises = [noise_level(rows[1]) for rows in self._tables]
        self._floors = [
            _floor(each, span, noise) for each, noise in zip(spells, self._noises, strict=True)
        ]
        self._misfit, self._cost = cache(self._weigh), cache(self._price)
        self._improvements: dict[object, Form] = {}  # the descents often cross each other's path

    def _weigh(self, form: Form) -> float:
        total = 0.0
        for (settings, trace), rows, noise, floor in zip(
            self._spells, self._tables, self._noises, self._floors, strict=True
        ):
            law = Law.of(settings, self._span, form, cooling=self._cooling).with_noise(noise)
            errors = law_errors(law, rows, law.demand(trace.heat, trace.cool))
            usual = float(np.add.reduce(np.sqrt(errors * errors + floor * floor))) / len(errors)
            total += math.log(usual) * min(len(errors) / _FULL_SPELL, 1)
        return total

    def _price(self, form: Form) -> float:
        # A set-point weight looks like a low gain, and to believe that one narrows the bands.
        # A weight of 0 looks like a ramp, and to believe that one ends the campaign.
        stated = self._stated
        risky = (form.gain < stated.gain) + (form.ramp != stated.ramp)
        return self._misfit(form) + _CLEARLY_BETTER * (len(form.departures(stated)) + risky)

    def _improved(self, form: Form, **choices: Sequence[Any]) -> Form:
        key = (form, *((name, tuple(values)) for name, values in choices.items()))
        if key not in self._improvements:
            tries = (zip(choices, each, strict=True) for each in product(*choices.values()))
            forms = (Form(**vars(form) | dict(changes)) for changes in tries)
            self._improvements[key] = min((form, *forms), key=self._cost)
        return self._improvements[key]

    def _descend(self, form: Form, moves: Sequence[Mapping[str, Sequence[Any]]]) -> Form:
        for _ in range(_PASSES):
            before = form
            for choices in moves:
                form = self._improved(form, **choices)
            if form == before:
                break
        return form

    def _band_rules(self, form: Form) -> list[Form]:
        """The same form under each way of choosing the band."""
        own = replace(form, band_by_error=False, cool_ratio=0.0)
        one_band = [replace(own, cool_ratio=1.0)] * self._cooling
        return [own, replace(own, band_by_error=True), *one_band]

    def best(self) -> Form:
        stated, found = self._stated, []
        moves = _moves(self._spells, stated, self._cooling or stated.idle_cooling)
        # One departure can pass for another, so the search sets out from both ends of the list,
        # and from each way of choosing the band.
        starts = [(form, moves) for form in dict.fromkeys((stated, *self._band_rules(stated)))]
        for start, order in (*starts, (stated, moves[::-1])):
            found.append(form := self._descend(start, order))
            for name in ("gain", "ramp"):  # one part at a time cannot trade these for a weight
                if getattr(form, name) != getattr(stated, name):
                    plain = replace(form, **{name: getattr(stated, name)})
                    found.append(self._improved(plain, setpoint_weight=_FINE_WEIGHTS))
        return min(found, key=self._cost)

    def rivals(self, best: Form) -> list[Form]:
        """What a profile states is not doubted."""
        stated = self._stated
        forms = [] if stated.band_by_error or stated.cool_ratio else self._band_rules(best)
        forms = [self._improved(each, anti_windup=get_args(AntiWindup)) for each in forms]
        rivals = [
            form
            for form in forms
            if {"band_by_error", "cool_ratio"}.intersection(form.departures(best))
            and self._misfit(form) < self._misfit(best) + _AS_GOOD
        ]
        series = replace(best, series=True)  # it differs little until td is a good part of ti
        if not best.series and any(each.settings.td for each in self._spells):
            rivals += [series] * (self._misfit(series) < self._misfit(best) + _AS_GOOD)
        if best.gain != stated.gain:  # it names a mistake of the user's, so it must win outright
            plain = replace(best, gain=stated.gain)
            plain = self._improved(plain, setpoint_weight=[*_FINE_WEIGHTS, 1.0])
            moves = _moves(self._spells, stated, self._cooling)
            plain = self._descend(plain, [each for each in moves if "gain" not in each])
            allowed = _OUTRIGHT * (len(self._spells) if best.gain < stated.gain else 1)
            rivals += [plain] * (self._misfit(plain) < self._misfit(best) + allowed)
        return rivals


def checked_by_legs(twin: Twin, legs: Sequence[Spell], test: StepTest, span: float) -> Form:
    """Noisy outputs hide what the integral does at saturation, but the temperature shows it."""

    def error(form: Form) -> float:
        total = 0.0
        for settings, leg in legs:
            target = float(leg.setpoint[0])
            ends = (test.start, target) if target > leg.temperature[0] else (test.target, target)
            expected = predict_leg(replace(twin, form=form), settings, test, span, ends)
            moments = leg.time - leg.time[0]
            gaps = np.interp(moments, expected.time, expected.temperature) - leg.temperature
            total += float(np.abs(gaps).mean()) + test.band / 4
        return total

    forms = [replace(twin.form, anti_windup=each) for each in get_args(AntiWindup)]
    rival = min(forms, key=error)
    return rival if error(rival) < _PLAINLY_NEARER * error(twin.form) else twin.form


def _moves(spells: Sequence[Spell], stated: Form, cools: bool) -> list[dict[str, Sequence[Any]]]:
    """The values to try, with parts that can hide one another tried together."""
    settings, trace = spells[0]
    pace = 60 * max(np.ptp(trace.setpoint), 0.1) / np.ptp(trace.time)
    both, windups = (False, True), get_args(AntiWindup)
    weights, gains = [*map(float, _WEIGHTS)], [*map(float, _GAINS)]

    def around(name: str, value: float, factor: float, count: int) -> list[float]:
        values = np.geomspace(value / factor, value * factor, count)
        return [0.0, getattr(stated, name), *(float(f"{each:.3g}") for each in values)]

    moves: list[dict[str, Sequence[Any]]] = [
        {"derivative_on_error": both, "anti_windup": windups, "setpoint_weight": weights[::8]},
        {"gain": [1.0, *gains[1::6]], "setpoint_weight": [*weights[::3], 1.0]},
        {"setpoint_weight": [stated.setpoint_weight, *weights]},
        {"gain": [stated.gain, *gains]},
        {
            "series": both,
            "derivative_filter": (stated.derivative_filter, 3, 4, 5, 6, 8, 10, 16, 50),
        },
        {"ramp": around("ramp", pace / 3, 15, 50), "setpoint_weight": (stated.setpoint_weight,)},
        {"has_overlap": both, "series": both, "anti_windup": windups},
    ]
    if cools:
        ratios = [1.0, *around("cool_ratio", 1, 5, 41)]
        moves += [
            {"band_by_error": both, "cool_ratio": (0.0, 1.0), "has_overlap": both},
            {"cool_ratio": ratios},
            {"cool_ti": around("cool_ti", max(settings.ti, 1), 12, 40)},
            {"cool_td": around("cool_td", max(settings.td, 0.1), 6, 24)},
        ]
    return moves
