import json
from dataclasses import replace

import numpy as np
import pytest

from hiltune.analysis.fitting import fair
from hiltune.analysis.model import Trace
from hiltune.errors import HiltuneError
from hiltune.settings import Settings
from hiltune.twin.changes import changes
from hiltune.twin.estimation.estimate import estimate
from hiltune.twin.estimation.explain import plain_fits
from hiltune.twin.estimation.record import segments
from hiltune.twin.model import Estimate
from plant_sim.faults import Fault
from tests.twin.rigs import BRIEF, block, pulse, step_up

NOISE = {"noise": 0.02}


def fitted(*traces):
    return estimate(traces, 27.5, cooling=True)


def pushed(rig):
    """Three pushes of heat and two of cooling, with rests between them."""
    rig.set_mode("manual")
    rows, pushes = [], ((0, 20), (10, 70), (50, 130), (-25, 70), (70, 70), (-45, 50))
    for push, seconds in pushes:
        for output, length in ((push, seconds), (10 * (abs(push) > 10), 60)):
            rig.set_output(output)
            for _ in range(length // 2):
                rows.append((rig.time, round(rig.reading, 2), np.nan, *rig.outputs))
                rig.advance(2)
    return Trace.from_rows(rows)


@pytest.fixture(scope="module")
def plain():
    return pushed(block(sensor=NOISE))


def test_a_plain_rig_gets_a_plain_twin(plain):
    found = fitted(plain)
    twin = found.best
    assert not twin.mass_ratio and twin == twin.straight
    assert twin.cooling_slope(27.5) == pytest.approx(0.6 / 200, rel=0.1)
    assert twin.heater_lag + twin.sensor_lag < 0.1 * twin.hot.dead_time
    assert (twin.hot.gain, twin.hot.time_constant) == pytest.approx((0.5, 300), rel=0.1)
    assert twin.delays == pytest.approx((30, 20), abs=1)
    assert twin.noise == pytest.approx(0.02, rel=0.2)
    assert Estimate.from_dict(json.loads(json.dumps(found.as_dict()))) == found


def test_lags_and_a_second_mass_are_added_where_they_predict_better():
    plant = {"heater_lag": 20, "second_mass": 0.8, "second_mass_lag": 150}
    twin = fitted(pushed(block(plant, sensor={"noise": 0.005}))).best
    assert twin.heater_lag + twin.sensor_lag == pytest.approx(20, rel=0.25)
    assert twin.mass_ratio == pytest.approx(0.8, rel=0.3)


def test_a_coil_is_told_from_a_second_channel():
    plant = {"model": "energy-balance", "capacity": 6000, "loss": 20, "coil": 300, "coolant": 18}
    twin = fitted(pushed(block(plant, sensor={"noise": 0.005}))).best
    assert twin.structure == "energy-balance"
    assert twin.cold.coolant == pytest.approx(18, abs=1)


def test_spikes_and_missing_readings_change_nothing(plain):
    temperature = plain.temperature.copy()
    temperature[[0, 40, 41, 120]] += [9, 6, 6, -20]
    temperature[[10, 90]] = np.nan
    clean, spoilt = fitted(plain).best, fitted(replace(plain, temperature=temperature)).best
    assert spoilt.hot.slope == pytest.approx(clean.hot.slope, rel=0.01)
    assert spoilt.delays == pytest.approx(clean.delays, rel=0.02)


def test_noisy_outputs_do_not_bend_the_fit(plain):
    """A derivative term shakes the outputs between the samples, where they are not seen."""
    legs = [
        step_up(block(seed=seed, sensor={"noise": 0.06}), Settings(2.5, 4, 200, 10, 20))
        for seed in range(2)
    ]
    later = [replace(leg, time=leg.time + 1e4 * (k + 1)) for k, leg in enumerate(legs)]
    twin = fitted(plain, *later).best
    assert twin.hot.slope == pytest.approx(0.5 / 300, rel=0.04)
    assert twin.delays[0] == pytest.approx(30, rel=0.06)
    assert twin.delays[1] == pytest.approx(20, rel=0.15)  # from two pushes only


def test_more_noise_leaves_more_doubt():
    def doubt(noise):
        twins = fitted(pushed(block(sensor={"noise": noise}))).twins
        return np.std([np.log([t.hot.slope, *t.delays]) for t in twins], axis=0).sum()

    assert doubt(0.3) > 1.5 * doubt(0.005) > 0


def test_the_valves_cycle_is_found_from_its_ripple():
    rig = block(valve={"cycle": 12}, sensor={"noise": 0.01})
    pulses, leg = pushed(rig), step_up(block(valve={"cycle": 12}), Settings(6, 8, 200, 0, 20))
    assert fitted(pulses, replace(leg, time=leg.time + 1e4)).best.valve_cycle == 12


def test_only_a_real_change_is_reported(plain):
    before = fitted(plain)
    same = fitted(pushed(block(seed=5, sensor=NOISE)))
    weaker = fitted(pushed(block({"hot_gain": 0.35}, seed=5, sensor=NOISE)))
    assert not any(change.significant for change in changes(before, same, 27.5))
    (change,) = (each for each in changes(before, weaker, 27.5) if each.significant)
    assert change.quantity == "the heating rate"
    assert change.after / change.before == pytest.approx(0.7, abs=0.04)


def test_a_hole_splits_the_record_and_a_write_moves_the_output_at_once():
    time = np.concatenate((np.arange(40.0), np.arange(500.0, 540)))
    heat = np.where(time >= 10, 50.0, 0)
    first, second = segments([Trace(time, np.full(80, 20.0), np.full(80, np.nan), heat, 0 * heat)])
    assert (first.heat_dose[10], first.heat_dose[-1], second.time[0]) == (0, 29 * 50, 500)


def test_too_short_a_record_is_refused():
    with pytest.raises(HiltuneError, match="Too few readings"):
        fitted(Trace.from_rows([(t, 20, 20, 0, 0) for t in range(4)]))


def test_the_fair_loss_is_square_near_zero_and_linear_far_out():
    near, far, farther = fair(np.array([1e-3, 1e4, 2e4]), 1) ** 2 / 2
    assert near == pytest.approx(1e-6 / 2, rel=1e-2)
    assert farther / far == pytest.approx(2, rel=1e-2)


def test_a_furnace_that_radiates_is_not_blamed_on_its_heater():
    rig = block({"hot_gain": 9, "radiation": 2}, controller={"cooling": False}, sensor=NOISE)
    test = replace(BRIEF.test, start=250, step=10)
    trace = pulse(rig, replace(BRIEF, test=test, max_temperature=320, cold_step=0))[1]
    found = estimate([trace], 255, cooling=False)
    assert found.explains and not found.disturbed
    assert found.best.radiation == pytest.approx(2 / 3, abs=0.1)
    assert found.best.hot.slope == pytest.approx(9 / 300, rel=0.05)


def test_a_dimmers_answer_to_more_heat_is_not_set_aside_as_a_disturbance():
    plant = {"hot_gain": 0.7, "hot_time_constant": 120, "hot_dead_time": 40, "mixing_lag": 20}
    rig = block(plant | {"heater_dimmer": True}, sensor={"noise": 0.02, "quantisation": 0.1})
    rig.set_mode("manual")
    rows = []
    for output, seconds in ((0, 20), (10, 1000), (50, 9), (0, 250)):
        rig.set_output(output)
        for _ in range(seconds // 3):
            rows.append((rig.time, rig.reading, np.nan, *rig.outputs))
            rig.advance(3)
    record, fits = plain_fits(segments([Trace.from_rows(rows)]), 60, cooling=False, prior=None)
    assert not record[0].disturbed
    assert fits[0].twin.delays[0] == pytest.approx(60, rel=0.2)
    assert fits[0].twin.hot.time_constant < 250


def test_a_draught_is_found_by_the_twin_from_before_it():
    plant = {"hot_gain": 2.2, "hot_time_constant": 590, "hot_dead_time": 50, "heater_lag": 40}
    rig = block(plant | {"temperature": 76}, sensor=NOISE, controller={"cooling": False})
    rig.set_mode("manual")
    rig.set_output(24.5)
    rig.advance(6000)
    rows, began = [], rig.time
    pulses = ((24.5, 20), (35, 90), (24.5, 260), (0, 90), (38, 250), (24.5, 850))
    for output, seconds in (*pulses, (34, 850), (24.5, 600)):
        rig.set_output(output)
        for _ in range(seconds // 10):
            rig.suffer([Fault(kind="lid-off", value=1.4)] * (1560 <= rig.time - began < 2410))
            rows.append((rig.time - began, rig.reading, np.nan, *rig.outputs))
            rig.advance(10)
    trace = Trace.from_rows(rows)
    before = estimate([trace.rows(trace.time < 1560)], 78, cooling=False).best
    found = estimate([trace], 78, cooling=False, prior=before)
    assert found.explains and found.disturbed[0][0] > 1300
    assert found.best.hot.slope == pytest.approx(2.2 / 590, rel=0.1)


def test_a_rig_that_is_all_lag_is_not_said_to_be_disturbed():
    plant = {"hot_gain": 0.8, "hot_time_constant": 200, "hot_dead_time": 0}
    rig, rows = block(plant, sensor={"lag": 20, "noise": 0.02, "quantisation": 0.25}), []
    rig.set_mode("manual")
    for output, seconds in ((5, 24), (10, 26), (0, 35), (50, 42), (6, 20), (100, 35), (5, 20)):
        rig.set_output(output)
        for _ in range(seconds):
            rows.append((rig.time, rig.reading, np.nan, *rig.outputs))
            rig.advance(1)
    found = estimate([Trace.from_rows(rows)], 37.5, cooling=False)
    assert not found.disturbed and found.explains
    assert found.best.sensor_lag + found.best.heater_lag > 5 * found.best.hot.dead_time


@pytest.mark.parametrize("duration", [300, 5000])
def test_a_draught_that_sets_in_or_comes_and_goes_does_not_bend_the_twin(duration):
    rig = block({"hot_gain": 1, "temperature": 62}, sensor={"noise": 0.02})
    rig.set_mode("manual")
    rig.set_output(40)
    rig.advance(3000)
    rows = []
    for k in range(240):
        blows = 300 <= 4 * k < 300 + duration
        rig.suffer([Fault(kind="lid-off", value=1.3)] * blows)
        rig.set_output(55 if k // 17 % 2 else 25)
        rows.append((rig.time, rig.reading, np.nan, *rig.outputs))
        rig.advance(4)
    found = estimate([Trace.from_rows(rows)], 60, cooling=False)
    assert found.explains
    assert any(began - 30 < 3300 < ended + 30 for began, ended in found.disturbed)
    hot = found.best.apparent(60).hot
    assert (hot.slope, hot.dead_time) == pytest.approx((1 / 300, 30), rel=0.07)
    assert found.best.least_output(62) == pytest.approx(52 if duration > 300 else 40, abs=2)
