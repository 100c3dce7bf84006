"""The checks on a reactor, against a batch of one lag that is written out here."""

import math
import random

import pytest

from hiltune.analysis.model import Sample
from hiltune.errors import Fault, Trip
from hiltune.guard.reactor import ReactorCheck
from hiltune.guard.window import Window
from hiltune.rig.tables import Limits, ProcessTable

PERIOD, ROOM, EVENT = 10, 21.0, 3000


class Reactor:
    def __init__(self, temperature, lag=600, control="jacket", step=0.01):
        limits = Limits(min_temperature=0, max_temperature=70)
        self.check = ReactorCheck(ProcessTable(control=control), limits)
        self.time, self.batch, self.probe, self.lag = 0, temperature, temperature, lag
        self.window, self.noise, self.step = Window(0), random.Random(1), step
        self.lifted = self.frozen = False

    def run(self, seconds, jacket, heat=0.0):
        """`jacket` is a temperature, or gives one for the time. `heat` is in K a second."""
        for _ in range(seconds // PERIOD):
            self.time += PERIOD
            now = jacket(self.time) if callable(jacket) else jacket
            self.batch += PERIOD * ((now - self.batch) / self.lag + heat)
            toward, lag = (ROOM, 60) if self.lifted else (self.batch, 20)
            self.probe += (toward - self.probe) * -math.expm1(-PERIOD / lag)
            if not self.frozen:
                self.read = self.step * round(self.noise.gauss(self.probe, 0.005) / self.step)
            sample = Sample(self.time, now, now, 0, 0, self.read)
            self.window.add(sample)
            self.check.check_batch(sample)
            self.check.check_difference(self.window, 30)

    def trip(self, seconds, jacket, heat=0.0):
        with pytest.raises(Trip) as trip:
            self.run(seconds, jacket, heat)
        return trip.value


@pytest.mark.parametrize("temperature", [5, 26, 45, 65])
def test_a_lifted_probe_never_draws_the_jacket_and_then_trips(temperature):
    reactor = Reactor(temperature, control="hiltune")
    reactor.run(EVENT, temperature)
    reactor.lifted = True
    reactor.run(60, temperature)
    low, high = reactor.check.span(temperature, 15)
    assert temperature - 1.1 < low <= temperature <= high < temperature + 1.1
    trip = reactor.trip(3600, temperature)
    assert trip.fault == Fault.LIFTED and f"left {temperature}.0 °C" in trip.seen


def test_a_fall_too_small_to_judge_does_not_hold_the_jacket_for_ever():
    reactor = Reactor(ROOM + 1.9, control="hiltune")
    reactor.run(EVENT, ROOM + 1.9)
    reactor.lifted, reactor.probe = True, ROOM
    reactor.run(20, ROOM + 1.9)
    assert reactor.check.probe.has_jumped
    reactor.run(900, ROOM + 1.9)
    assert reactor.check.probe.doubt is None
    assert reactor.trip(3600, ROOM - 14).fault == Fault.LIFTED


@pytest.mark.parametrize("way", [1, -1])
def test_a_probe_lifted_at_room_temperature_shows_when_the_jacket_moves(way):
    reactor = Reactor(ROOM)
    reactor.lifted = True
    reactor.run(EVENT, ROOM)
    trip = reactor.trip(7200, lambda time: ROOM + way * min((time - EVENT) / 300, 10))
    assert trip.fault == Fault.LIFTED


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_a_frozen_probe_trips_before_the_difference_is_used_up(step):
    reactor = Reactor(45, step=step)
    reactor.run(EVENT, 45)
    reactor.frozen = True
    assert reactor.trip(9000, lambda time: 45 - (time - EVENT) / 600).fault == Fault.FROZEN
    assert reactor.batch > 45 - 15
    assert all(abs(end - reactor.batch) <= 15 for end in reactor.check.span(30, 15))


@pytest.mark.parametrize("control", ["jacket", "hiltune"])
@pytest.mark.parametrize("lag", [300, 1500, 6000])
@pytest.mark.parametrize(("temperature", "drop"), [(45, 2), (45, 22), (30, 8), (10, -10)])
def test_an_addition_is_believed_again_and_does_not_trip(temperature, drop, lag, control):
    reactor = Reactor(temperature, lag, control)
    reactor.run(EVENT, temperature)
    reactor.batch -= drop
    reactor.run(lag, temperature)
    assert reactor.check.probe.believed == reactor.read


@pytest.mark.parametrize("temperature", [10, 20, 25, 45])
def test_a_long_reaction_does_not_trip(temperature):
    reactor = Reactor(temperature)
    reactor.run(EVENT, temperature)
    reactor.run(4 * 3600, temperature, heat=0.25 / 60)
    assert reactor.check.probe.believed == pytest.approx(temperature + 2.5, abs=0.05)


def test_the_limits_hold_for_the_batch():
    trip = Reactor(60).trip(3600, 60, heat=0.05)
    assert trip.fault == Fault.LIMIT and "The batch" in trip.seen and trip.sign == 1


def test_a_jacket_that_runs_away_from_its_batch_trips():
    reactor = Reactor(25, lag=1500)
    assert reactor.trip(3600, lambda time: 25 + time / 30).fault == Fault.DIFFERENCE
    assert 15 < reactor.window.level[-1] - reactor.batch < 19
