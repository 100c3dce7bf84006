"""The guard alone, on samples made up for the purpose."""

import math
import random
from dataclasses import replace

import pytest

from hiltune.analysis.model import Channel, Model, Sample
from hiltune.errors import Fault, Surprise, Trip
from hiltune.guard.guard import Guard
from hiltune.rig.file import Rig
from hiltune.twin.model import Twin
from tests.twin.rigs import block

RIG = Rig(
    connection={"host": "127.0.0.1", "profile": "simulator"},
    limits={"min_temperature": 0, "max_temperature": 60},
)
BATH = Model(Channel(1.56, 6600, 240), Channel(2.03, 2145, 138))


def watch(temperature, heat, times, *, model=BATH, setpoint=None, cool=lambda now: 0):
    """The first trip's time, temperature and words, or None."""
    guard, before = Guard(RIG), 0
    if model:
        guard.expect(Twin.from_model(model, 22), 22)
    for now in times:
        sample = Sample(now, round(temperature(now), 2), setpoint or 25, heat(now), cool(now))
        try:
            guard.check(sample, auto=bool(setpoint), sensor_fault=None, late=now - before > 35)
        except Trip as trip:
            return now, sample.temperature, str(trip)
        before = now
    return None


def rise(output, since):
    return lambda now: 22 - 1.56 * output * math.expm1(-max(0, now - since - 240) / 6600)


def test_it_trips_a_dead_time_before_the_limit():
    temperature = rise(100, 0)
    now, _, words = watch(temperature, lambda now: 100, range(0, 9000, 10))
    assert "would within a dead time" in words
    assert 59 < temperature(now + 240) < 60.5


@pytest.mark.parametrize(("flicker", "fault"), [(0, Fault.FROZEN), (0.01, Fault.NO_RESPONSE)])
@pytest.mark.parametrize("scale", [0.0125, 1, 10])
def test_its_patience_follows_the_rig(scale, flicker, fault):
    model = Model(Channel(1.56, 6600 * scale, 240 * scale))
    guard = Guard(RIG)
    guard.expect(Twin.from_model(model, 22), 22)
    with pytest.raises(Surprise) as raised:
        for step in range(1000):
            sample = Sample(10 * scale * step, 22 + flicker * (step % 2), 30, 100, 0)
            guard.check(sample, auto=True, sensor_fault=None)
    assert raised.value.fault == fault
    assert 240 < 10 * step < 3 * 240


def test_an_unread_output_that_does_nothing_is_named():
    guard, noise = Guard(RIG, outputs_read=False), random.Random(0)
    guard.expect(Twin.from_model(BATH, 22), 22)
    with pytest.raises(Trip, match="No response to heating"):
        for now in range(0, 9000, 10):
            sample = Sample(now, noise.gauss(22, 0.02), 30, 100, 0)
            guard.check(sample, auto=True, sensor_fault=None)


@pytest.mark.parametrize(("output", "setpoint", "trips"), [(0.3, 23, 0), (5, 23, 1), (15, 26, 1)])
def test_a_small_holding_output_near_the_set_point_is_no_dead_heater(output, setpoint, trips):
    lossless = Model(Channel(15, 60_000, 240))
    times, noise = range(0, 9000, 10), random.Random(0)
    trip = watch(
        lambda _: noise.gauss(22, 0.02), lambda _: output, times, model=lossless, setpoint=setpoint
    )
    assert bool(trip) == trips


def test_what_the_loop_did_during_a_gap_is_not_held_against_it():
    times = [*range(0, 500, 10), *range(9000, 9400, 10)]
    swinging = rise(100, 0)
    assert watch(lambda now: swinging(now % 9000), lambda now: 100, times, setpoint=30) is None


def test_a_noisy_reading_that_goes_still_is_frozen_even_at_rest():
    dice = random.Random(1)
    noisy = lambda now: 22 + (dice.gauss(0, 0.05) if now < 2000 else 0)  # noqa: E731
    now, _, words = watch(noisy, lambda now: 0, range(0, 9000, 10), model=None)
    assert "frozen" in words and 2000 < now < 2700


def test_noise_seen_at_rest_is_still_expected_after_a_move():
    dice = random.Random(1)

    def temperature(now):
        moment = min(now, 4000)
        return 22 + 0.01 * max(0, moment - 1000) ** 0.9 + (dice.gauss(0, 0.02) if now < 4000 else 0)

    wobbling = lambda now: (now > 1000) * (10 + now % 30 / 10)  # noqa: E731
    now, _, words = watch(temperature, wobbling, range(0, 9000, 10), model=None)
    assert "frozen" in words and 4000 < now < 5000


def test_a_room_that_stops_drifting_is_not_a_frozen_reading():
    def temperature(now):
        return 22 + 10 * -math.expm1(-max(0, now - 1050) / 300) + min(now, 8000) / 4000

    assert (
        watch(temperature, lambda now: 10 * (now >= 1000), range(0, 12000, 10), model=None) is None
    )


def test_heat_pulses_that_grow_unfelt():
    def heat(now):
        pulse, into = divmod(now - 200, 1200)
        return min(10 * 2.5**pulse, 100) if now >= 200 and into < 450 else 0

    probe_out_at = 1300
    felt = rise(10, 200)
    temperature = lambda now: felt(min(now, 890)) if now < probe_out_at else 22  # noqa: E731
    now, _, words = watch(temperature, heat, range(0, 9000, 10), model=None)
    assert "No response to heating any more" in words and now < 4000


def test_the_first_heat_is_not_given_for_ever():
    noise = random.Random(0)
    dead = lambda _: noise.gauss(22, 0.02)  # noqa: E731
    for output in (10, 40):
        heat = lambda now: output * (now >= 100)  # noqa: E731, B023
        now, _, words = watch(dead, heat, range(0, 9000, 10), model=None)
        assert "No response to heating" in words
        assert output * (now - 100) == pytest.approx(10 * 5400, rel=0.02)


def test_a_refit_that_has_learnt_a_stopped_stirrer_is_not_believed():
    guard, sound = Guard(RIG), Twin.from_model(BATH, 22)
    guard.expect(sound, 25)
    guard.expect(replace(sound, sensor_lag=10_000), 25)
    assert guard.twin is sound
    guard.expect(better := replace(sound, sensor_lag=60), 25)
    assert guard.twin is better


@pytest.mark.parametrize(("needed", "warns"), [(-20, True), (0.5, False)])
def test_heat_that_nobody_asked_for_is_warned_of(needed, warns):
    guard, noise = Guard(RIG), random.Random(0)
    guard.expect(Twin.from_model(Model(Channel(0.5, 600, 30), Channel(2, 600, 30)), 22), 25)
    for now in range(0, 3000, 5):
        sample = Sample(now, noise.gauss(25, 0.02), 25, max(needed, 0), max(-needed, 0))
        guard.check(sample, auto=True, sensor_fault=None)
    assert bool(guard.warning) == warns


def test_a_load_that_was_there_while_the_loop_held_is_not_held_against_the_heater():
    """The twin needs 2 % to hold 25 °C, and the rig 40 %."""
    noise = random.Random(0)
    held = lambda _: noise.gauss(25, 0.02)  # noqa: E731
    assert watch(held, lambda _: 40, range(0, 40_000, 30), setpoint=25) is None


@pytest.mark.parametrize(("floor", "trips"), [(27, False), (-40, True)])
def test_a_hot_rig_that_falls_under_heat_is_heading_for_no_limit_above_the_room(floor, trips):
    guard = Guard(RIG.changed(limits={"max_temperature": 100}))
    guard.expect(Twin.from_model(Model(Channel(1.1, 180, 120)), 22), 72)
    tripped_at = None
    with guard.asking():
        for now in range(0, 1500, 10):
            reading = floor + (72 - floor) * math.exp(-max(now - 1000, 0) / 60)
            try:
                guard.check(Sample(now, reading, 72, 45, 0), auto=True, sensor_fault=None)
            except Trip:
                tripped_at = reading
                break
    assert 0 < tripped_at < 22 if trips else tripped_at is None


def test_a_well_insulated_rig_that_ignores_gentle_cooling_is_a_surprise():
    guard, noise = Guard(RIG), random.Random(0)
    guard.expect(Twin(Channel(4, 450, 15), Channel(0.7, 170, 8), 24), 25)
    with pytest.raises(Surprise) as raised:
        for now in range(0, 900, 2):
            sample = Sample(now, noise.gauss(26, 0.02), 25, 0, 15)
            guard.check(sample, auto=True, sensor_fault=None)
    assert raised.value.sign == -1 and now < 400


@pytest.mark.parametrize(("floor", "trips"), [(24, False), (31, True)])
def test_a_rig_that_cools_quickly_and_then_creeps_is_waited_for(floor, trips):
    def temperature(now):
        return floor + (36 - floor) * math.exp(-now / 150) + 4 * math.exp(-now / 5)

    quick = Model(Channel(0.5, 6, 1))
    trip = watch(temperature, lambda now: 0, range(400), model=quick, setpoint=26)
    assert bool(trip and "beyond the reach" in trip[2]) == trips


def test_a_brief_pulse_that_is_sampled_often_counts_only_for_as_long_as_it_lasted():
    guard, pulse = Guard(RIG), [1000 + n / 4 for n in range(40)]
    guard.expect(Twin.from_model(BATH, 22), 22)
    for now in (*range(0, 1000, 20), *pulse, 1010, 1030, 1050):
        guard.check(Sample(now, 22, 22, 100 * (now in pulse), 0), auto=False, sensor_fault=None)
    assert guard.forecast == pytest.approx(22 + 100 * 10 * BATH.hot.slope, abs=0.05)


def test_swapped_wiring_is_stopped_in_time_on_a_strong_rig_far_from_its_test():
    """It is at the room, 18 °C below its limit, and the loop sets out for -10 °C."""
    hot, cold = Channel(1.3, 70, 16), Channel(0.8, 70, 9)
    plant = {"hot_gain": 1.3, "hot_time_constant": 70, "hot_dead_time": 16, "heater_lag": 22}
    plant |= {"cold_gain": 0.8, "cold_time_constant": 70, "cold_dead_time": 9}
    controller = {"setpoint": 22, "xp_h": 20, "xp_c": 12, "ti": 40, "td": 0}
    rig = block(plant, sensor={"lag": 12}, controller=controller)
    limits = {"min_temperature": -30, "max_temperature": 40}
    guard = Guard(RIG.changed(limits=limits, test={"start": -10}))
    guard.expect(Twin(hot, cold, 22, heater_lag=22, sensor_lag=12), 22)
    with pytest.raises(Surprise) as raised:
        for step in range(200):
            if step == 60:
                rig.damage = rig.damage._replace(swapped=True)
                rig.set_setpoint(16)
            sample = Sample(rig.time, rig.reading, rig.setpoint, *rig.outputs)
            guard.check(sample, auto=True, sensor_fault=None)
            rig.advance(3)
    rig.set_mode("manual")
    rig.set_output(0)
    rig.advance(300)
    assert raised.value.fault == Fault.WRONG_WAY and rig.peak < 40
