"""Each law of plant_sim, which is written apart: the twin finds it, and then predicts by it."""

from dataclasses import replace

import numpy as np
import pytest

from hiltune.analysis.law import Form
from hiltune.analysis.model import Channel, Trace
from hiltune.settings import Settings
from hiltune.twin.estimation.law import Spell, checked_by_legs, fit_forms
from hiltune.twin.model import Twin
from hiltune.twin.predict import predict_leg
from tests.twin.rigs import TEST, block, step_up

TWIN = Twin(Channel(0.5, 300, 30), Channel(0.6, 200, 20), 22)
# Narrow enough to saturate, with bands that differ and times that show.
SETTINGS = Settings(1, 2, 70, 14, 4)
LAWS = {
    "documented": ({}, {}),
    "series": ({"form": "series"}, {"series": True}),
    "derivative on error": ({"derivative_on": "error"}, {"derivative_on_error": True}),
    "filter": ({"derivative_filter": 4}, {"derivative_filter": 4}),
    "weight": ({"setpoint_weight": 0.35}, {"setpoint_weight": 0.35}),
    "clamp": ({"anti_windup": "clamp"}, {"anti_windup": "clamped"}),
    "back": ({"anti_windup": "back-calculation"}, {"anti_windup": "back-calculated"}),
    "velocity": ({"anti_windup": "velocity"}, {"anti_windup": "velocity"}),
    "clear": ({"anti_windup": "clear"}, {"anti_windup": "cleared"}),
    "wind-up": ({"anti_windup": "none"}, {"anti_windup": "none"}),
    "band by error": ({"band_by": "error"}, {"band_by_error": True}),
    "ramp": ({"ramp": 6}, {"ramp": 6}),
    "one band": ({"cool_ratio": 1}, {"cool_ratio": 1}),
    "own cool times": ({"cool_ti": 200, "cool_td": 5}, {"cool_ti": 200, "cool_td": 5}),
    "span": ({"span": 250}, {"gain": 1.6}),
    "two at once": ({"span": 640, "setpoint_weight": 0.6}, {"gain": 0.625, "setpoint_weight": 0.6}),
}


def logged(controller, noise=0.002):
    """Under set points that saturate each channel, for a short while and for a long one."""
    rig, rows = block(controller=controller | SETTINGS.as_dict(), sensor={"noise": noise}), []
    rig.record(10, 10)
    for setpoint, seconds in (
        (25, 30),
        (26, 60),
        (31, 120),
        (24, 90),
        (70, 200),
        (30, 200),
        (27, 90),
    ):
        rig.set_setpoint(setpoint)
        part = rig.record(seconds, 1)
        columns = (
            part.time + rig.time - seconds,
            part.reading,
            0 * part.time + setpoint,
            part.heat,
            part.cool,
        )
        rows += [*zip(*columns, strict=True)][:-1]
    return [Spell(SETTINGS, Trace.from_rows(rows))]


def fit_form(*args, **keys):
    return fit_forms(*args, **keys)[0]


@pytest.mark.parametrize("name", LAWS)
def test_the_law_is_found_from_the_outputs(name):
    controller, form = LAWS[name]
    found = fit_form(logged(controller), 400, Form(), cooling=True)
    assert found.departures(Form()) == Form(**form).departures(Form())
    for key, value in form.items():
        assert getattr(found, key) == (
            value if isinstance(value, str | bool) else pytest.approx(value, rel=0.1)
        )


@pytest.mark.parametrize("name", LAWS)
def test_the_twin_predicts_by_it(name):
    controller, form = LAWS[name]
    settings = Settings(1.5, 3, 150, 10, 0) if name == "span" else Settings(1.2, 2.4, 150, 10, 0)
    measured = step_up(block(controller=controller), settings, replace(TEST, step=9))
    predicted = predict_leg(replace(TWIN, form=Form(**form)), settings, TEST, 400, (25, 34))
    assert np.abs(predicted.temperature - measured.temperature).max() < 0.25


def test_noise_is_not_taken_for_a_law_and_a_stated_law_holds_until_it_is_disproved():
    spells = logged({}, noise=0.05)
    assert fit_form(spells, 400, Form(), cooling=True) == Form()
    assert fit_form(spells, 400, Form(setpoint_weight=0.3), cooling=True) == Form()
    assert fit_form([], 400, Form(series=True), cooling=True).series


@pytest.mark.parametrize("weight", [0.25, 0.35, 0.5, 0.7])
def test_a_weight_that_could_be_a_wrong_span_is_taken_for_a_weight(weight):
    """The reading stands still and the integral is slow, so only the set point's steps show."""
    settings, rows = Settings(2, 2, 1900, 0, 0), []
    plant = {"hot_dead_time": 100, "cold_dead_time": 100}
    rig = block(plant=plant, controller={"setpoint_weight": weight} | settings.as_dict())
    for setpoint in (22, 25, 19, 22):
        rig.set_setpoint(setpoint)
        for _ in range(10):
            rig.advance(1)
            rows.append((rig.time, rig.reading, setpoint, *rig.outputs))
    found = fit_form([Spell(settings, Trace.from_rows(rows))], 400, Form(), cooling=True)
    assert (found.gain, found.setpoint_weight) == (1, pytest.approx(weight, abs=0.03))


def test_an_unfiltered_derivative_is_noticed():
    filtered, unfiltered = (
        fit_form(
            logged({"derivative_filter": n, "scan_period": 0.1}, 0.01), 400, Form(), cooling=True
        )
        for n in (10, 1e6)
    )
    assert unfiltered.unfiltered and not filtered.unfiltered


@pytest.mark.parametrize("name", ["documented", "velocity", "wind-up"])
def test_the_temperature_shows_the_anti_windup(name):
    controller, form = LAWS[name]
    settings, test = Settings(1.2, 2.4, 150, 10, 0), replace(TEST, step=12)
    leg = Spell(settings, step_up(block(controller=controller), settings, test))
    assert checked_by_legs(TWIN, [leg], test, 400) == Form(**form)


def held_at(output, controller, settings, steps):
    """Steps of the set point in quick succession, from a manual output."""
    rows, plant = [], {"hot_dead_time": 100, "cold_dead_time": 100}
    rig = block(plant, controller=controller | settings.as_dict() | {"setpoint": 22 + steps[0]})
    rig.set_mode("manual")
    rig.set_output(output)
    rig.set_mode("auto")
    for step in steps:
        rig.set_setpoint(22 + step)
        for _ in range(10):
            rig.advance(1)
            rows.append((rig.time, rig.reading, 22 + step, *rig.outputs))
    return Spell(settings, Trace.from_rows(rows))


def test_a_band_that_never_acted_stays_in_doubt_and_the_margins_allow_for_it():
    settings = Settings(4, 12, 300, 0, 0)
    heating, cooling = (held_at(u, {"cool_ratio": 1}, settings, (0, 2, -2)) for u in (50, -50))
    best, *rivals = fit_forms([heating], 400, Form(), cooling=True)
    assert [best, *rivals] == [Form(), Form(cool_ratio=1)]
    assert fit_forms([heating, cooling], 400, Form(), cooling=True) == [Form(cool_ratio=1)]
    in_doubt, true = replace(TWIN, rival_forms=tuple(rivals)), replace(TWIN, form=rivals[0])
    assert in_doubt.margins(settings, 400, [25]) == true.margins(settings, 400, [25])
    assert Twin.from_dict(in_doubt.as_dict()) == in_doubt


def test_a_band_chosen_by_the_error_is_found_in_a_record_that_opens_too_warm():
    spell = held_at(0, {"band_by": "error"}, Settings(8, 3, 300, 0, 0), (-2, -4, 1))
    assert fit_forms([spell], 400, Form(), cooling=True) == [Form(band_by_error=True)]
