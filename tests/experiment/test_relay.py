from contextlib import suppress
from dataclasses import replace

import pytest

from hiltune.analysis.model import Sample
from hiltune.errors import HiltuneError
from hiltune.experiment.relay.log import Log
from plant_sim.config import SimConfig
from plant_sim.faults import Fault
from plant_sim.rig import Rig
from tests.twin.rigs import BRIEF, TEST, block, pulse

RIGS = {
    "plain": ({}, {}),
    "noise of 0.3 °C": ({}, {"sensor": {"noise": 0.3}}),
    "steps of 0.5 °C": ({}, {"sensor": {"quantisation": 0.5}}),
    "a drifting room": ({}, {"room": {"drift": 2}}),
    "a warm start": ({"temperature": 45}, {}),
    "weak cooling": ({"cold_gain": 0.07}, {}),
    "a strong heater": ({"hot_gain": 5}, {}),
}


@pytest.mark.parametrize("name", RIGS)
def test_a_few_pulses_find_both_channels(name):
    plant, tables = RIGS[name]
    rig = block(plant, **tables)
    model = pulse(rig)[0].apparent(27.5)
    assert model.hot.slope == pytest.approx(plant.get("hot_gain", 0.5) / 300, rel=0.2)
    assert model.cold.slope == pytest.approx(plant.get("cold_gain", 0.6) / 200, rel=0.3)
    assert model.hot.dead_time == pytest.approx(30, rel=0.2)
    assert model.cold.dead_time == pytest.approx(20, rel=0.35)
    assert rig.time < 70 * 30
    assert rig.trough > 20 and rig.peak < max(33, plant.get("temperature", 0) + 0.1)


def test_it_keeps_to_close_limits_and_the_output_cap():
    rig = block({"heater_exponent": 1.4})
    brief = replace(BRIEF, min_temperature=21, max_temperature=31, max_output=35)
    trace = pulse(rig, brief)[1]
    assert rig.trough > 21 and 27 < rig.peak < 31
    assert max(trace.heat.max(), trace.cool.max()) <= 35


def test_a_heat_only_rig_is_brought_to_a_far_test():
    rig = block({"hot_gain": 3}, controller={"cooling": False})
    test = replace(TEST, start=150, step=10)
    twin, trace = pulse(rig, replace(BRIEF, test=test, max_temperature=200, cold_step=0))
    assert twin.cold is None and not trace.cool.any()
    assert twin.hot.slope == pytest.approx(0.01, rel=0.05)
    assert 135 < rig.temperature <= rig.peak < 165


@pytest.mark.parametrize("output", [60, -40])
def test_heat_still_on_its_way_does_not_mislead_it(output):
    rig = block(controller={"mode": "manual", "output": output})
    rig.advance(40)
    hot = pulse(rig)[0].hot
    assert (hot.slope, hot.dead_time) == pytest.approx((0.5 / 300, 30), rel=0.1)


def test_a_rig_without_dead_time_is_not_taken_for_a_dead_one():
    twin = pulse(block({"hot_dead_time": 0, "cold_dead_time": 0}))[0]
    assert twin.hot.slope == pytest.approx(0.5 / 300, rel=0.1)
    assert max(twin.delays) < 2


@pytest.mark.parametrize(
    ("fault", "words", "most_heat"),
    [
        ("dead-heater", "No response to heating", 10),
        ("swapped-wiring", "wrong way", 10),
        ("dead-cooling", "No response to cooling", 100),
    ],
)
def test_a_fault_is_named(fault, words, most_heat):
    rig, heats = block(), []
    rig.suffer([Fault(kind=fault)])
    with pytest.raises(HiltuneError, match=words):
        pulse(rig, each_sample=lambda: heats.append(rig.outputs[0]))
    assert max(heats) <= most_heat


@pytest.mark.parametrize("when", [130, 170, 200, 230, 260])
def test_a_probe_that_falls_out_does_not_lead_to_more_and_more_heat(when):
    rig = block({"hot_gain": 1.5}, sensor={"noise": 0.02})
    with pytest.raises(HiltuneError):
        pulse(rig, each_sample=lambda: rig.time > when and rig.suffer([Fault(kind="probe-out")]))
    assert rig.peak < 45


def test_a_heater_far_from_linear_does_not_hide_the_cooling():
    rig = Rig(
        SimConfig(
            **{
                "seed": 39,
                "plant": {
                    "hot_dead_time": 18.2,
                    "cold_dead_time": 10.4,
                    "hot_gain": 0.802,
                    "hot_time_constant": 88.9,
                    "cold_gain": 0.595,
                    "cold_time_constant": 63.5,
                    "heater_lag": 16.5,
                    "heater_exponent": 1.4,
                },
                "room": {"temperature": 22.0},
                "valve": {"cycle": 1.0},
                "sensor": {"lag": 4.58, "noise": 0.0309, "quantisation": 0.05},
                "controller": {"setpoint": 25.0, "xp_h": 26.0, "xp_c": 27.0, "ti": 244.0},
            }
        )
    )
    twin = pulse(rig, replace(BRIEF, test=replace(TEST, sample_period=6.6, max_duration=3100.0)))[0]
    assert twin.apparent(27.5).cold.slope == pytest.approx(0.595 / 63.5, rel=0.5)
    assert rig.time < 45 * 39.3


def test_a_rig_found_warming_hard_is_not_taken_for_a_dead_one():
    rig = block(sensor={"noise": 0.02}, controller={"xp_h": 5, "ti": 200, "setpoint": 45})
    rig.advance(60)
    assert pulse(rig)[0].hot.slope == pytest.approx(0.5 / 300, rel=0.2)


def test_a_silent_rig_is_not_heated_for_long():
    rig = block()
    rig.suffer([Fault(kind="probe-out")])
    with pytest.raises(HiltuneError, match="No response to heating"):
        pulse(rig)
    assert rig.time < 0.3 * TEST.max_duration


def test_cooling_is_seen_apart_from_letting_go_of_the_heat():
    """Half of the heater holds this rig, so a tenth of the cooling is lost in turning that off."""
    rig = block({"hot_gain": 0.8, "cold_gain": 0.5})
    brief = replace(BRIEF, test=replace(TEST, start=60), max_temperature=90)
    twin, trace = pulse(rig, brief)
    assert trace.cool.max() >= 45
    assert twin.cooling_slope(62.5) == pytest.approx(0.5 / 200, rel=0.15)


def test_a_plain_rig_is_known_within_sixteen_dead_times():
    rig = block(sensor={"noise": 0.02})
    hot = pulse(rig)[0].hot
    assert (hot.slope, hot.dead_time) == pytest.approx((0.5 / 300, 30), rel=0.05)
    assert rig.time < 16 * 30


@pytest.mark.parametrize("curve", [{"heater_dimmer": True}, {"heater_threshold": 8}])
@pytest.mark.parametrize("cooling", [0.3, 3])
def test_a_steep_heater_and_an_unlike_cooling_keep_to_the_range(curve, cooling):
    rig = block({"hot_gain": 1.5, "cold_gain": cooling} | curve, sensor={"noise": 0.02})
    pulse(rig)
    assert TEST.start - TEST.step < rig.trough and rig.peak < TEST.target + TEST.step


def test_a_fan_that_a_small_step_does_not_show_is_turned_up():
    rig = block({"cold_gain": 0.5, "temperature": 22}, valve={"cycle": 0, "exponent": 3})
    test, left_out = replace(TEST, start=5), ("hot_step", "cold_step")
    twin = pulse(rig, replace(BRIEF, test=test, min_temperature=-20, left_out=left_out))[0]
    assert twin.cold and rig.trough < 10


def test_a_reading_that_freezes_on_the_way_down_ends_the_cooling():
    rig = block({"cold_gain": 1.0}, sensor={"noise": 0.02})
    brief = replace(BRIEF, test=replace(TEST, start=-15), min_temperature=-35)
    freeze = [Fault(kind="frozen-reading")]
    with pytest.raises(HiltuneError, match="stood still"):
        pulse(rig, brief, each_sample=lambda: rig.reading < 8 and rig.suffer(freeze))
    assert rig.trough > -30


@pytest.mark.parametrize("sensor", [{"noise": 0.09}, {"quantisation": 0.5}])
def test_a_dimmer_that_barely_stirs_a_rough_reading_is_found_by_the_bursts(sensor):
    rig = block({"hot_gain": 0.7, "hot_time_constant": 200, "heater_dimmer": True}, sensor=sensor)
    twin, trace = pulse(rig, replace(BRIEF, left_out=("hot_step", "max_duration")))
    assert twin.delays[0] == pytest.approx(30, rel=0.3) and trace.temperature.max() > 27


def test_bursts_begin_on_the_time_scale_of_the_controllers_own_ti():
    rig = block({"hot_dead_time": 4, "cold_dead_time": 4, "heater_threshold": 25})
    left_out = ("hot_step", "cold_step", "max_duration", "sample_period")
    twin, trace = pulse(rig, replace(BRIEF, left_out=left_out, own_ti=30))
    assert trace.time[trace.heat > 25][0] < 120
    assert twin.delays[0] == pytest.approx(4, abs=1.5)


@pytest.mark.parametrize("own_ti", [30, 100, 150, 170, 180, 190])
def test_a_slow_bath_under_a_far_too_short_ti_is_not_taken_to_need_bursts(own_ti):
    plant = {"hot_gain": 1.56, "hot_time_constant": 6600, "hot_dead_time": 240}
    rig = block(plant | {"cold_gain": 2, "cold_time_constant": 2145, "cold_dead_time": 138})
    left_out = ("hot_step", "cold_step", "max_duration", "sample_period")
    test = replace(TEST, max_duration=14400)
    twin, _ = pulse(rig, replace(BRIEF, test=test, left_out=left_out, own_ti=own_ti))
    assert twin.delays[0] == pytest.approx(240, rel=0.1) and rig.time < 2 * 3600


def test_a_cold_rig_that_is_held_too_hard_is_not_said_to_go_the_wrong_way():
    """Its brief pushes of heat are undone by the cooling in between."""
    plant = {"hot_gain": 1.1, "hot_time_constant": 400, "cold_gain": 1.5, "cold_time_constant": 400}
    plant |= {"heater_lag": 20, "mixing_lag": 12, "hot_dead_time": 18, "cold_dead_time": 18}
    rig, test = block(plant, sensor={"lag": 8}), replace(TEST, start=-18, max_duration=3000)
    twin, _ = pulse(rig, replace(BRIEF, test=test, min_temperature=-38, max_temperature=40))
    assert twin.cold.slope == pytest.approx(1.5 / 400, rel=0.3) and rig.trough > -24


def test_wiring_that_is_swapped_on_a_strong_rig_is_stopped_short_of_the_opposite_limit():
    rig = block({"hot_gain": 0.4, "cold_gain": 2.5, "cold_time_constant": 150})

    def swap_once_both_have_been_tried():
        if rig.time > 260:
            rig.damage = rig.damage._replace(swapped=True)

    with pytest.raises(HiltuneError, match="wrong way"):
        pulse(rig, each_sample=swap_once_both_have_been_tried)
    rig.set_output(0)
    rig.advance(100)
    assert rig.trough > 0


def test_cooling_whose_samples_are_forgotten_is_not_taken_to_have_been_refused():
    log = Log(Sample(0, 25, 25, 0, 0), 1.0)
    for output in (-10, 0):
        moves = log.hold(output, 10, lambda: False)
        with suppress(StopIteration):
            order = next(moves)
            while True:
                order = moves.send([Sample(log.now + order.wait, 25, 25, 0, -output)])
    log.forget(log.now - 5)
    assert not log.cooling_refused
