"""Takes a rig that is near a temperature there by hand, which is quicker than any loop."""

import math

from hiltune.session.sampler import Sampler
from hiltune.session.session import Session
from hiltune.twin.ahead import Ahead, look_ahead
from hiltune.twin.model import Twin
from hiltune.twin.physics import first_rate

_FURTHEST = 1.5  # steps
_PUSHES = 2
# In dead times: a push if the outputs allow, the longest, the wait for it to arrive, and the record
# that it is sized from.
_PUSH, _LONGEST, _ARRIVES, _RECORDED = 0.6, 4.0, 1.4, 2.0
_SAMPLES_A_DELAY = 10


def ahead_of(sampler: Sampler, twin: Twin) -> Ahead:
    if not _is_recorded(sampler, twin):
        return Ahead(sampler.guard.forecast, 0.0)
    return look_ahead(twin, sampler.guard.window.trace(), twin.apparent_dead_time)


def _is_recorded(sampler: Sampler, twin: Twin) -> bool:
    """After a break, nobody knows what outputs are still on their way."""
    return sampler.guard.window.covers(_RECORDED * twin.apparent_dead_time)


def land(session: Session, twin: Twin, goal: float) -> None:
    """Leaves the rig in manual at the output that holds it, unless it is too far away to try."""
    sampler, test, delay = session.sampler, session.rig.test, twin.apparent_dead_time
    if sampler.guard.reactor or not (
        sampler.controller.reads_output and _is_recorded(sampler, twin)
    ):
        return
    with sampler.record("settle"):
        for _ in range(_PUSHES):
            ahead = ahead_of(sampler, twin)
            distance = goal - ahead.temperature
            is_there = max(abs(distance), abs(goal - sampler.guard.window.level[-1])) < test.band
            if is_there or abs(distance) > _FURTHEST * test.step:
                return
            middle = goal - distance / 2
            output = _output_for(sampler, twin, middle, distance / (_PUSH * delay) - ahead.load)
            rate = first_rate(twin, middle, max(output, 0), max(-output, 0)) + ahead.load
            if rate * distance > 0:
                _hold(sampler, output, min(distance / rate, _LONGEST * delay), delay)
            _hold(sampler, _output_for(sampler, twin, goal, -ahead.load), _ARRIVES * delay, delay)


def _output_for(sampler: Sampler, twin: Twin, temperature: float, rate: float) -> float:
    """That moves the rig by so many °C a second; but no more than the rig has lately been given."""
    power, window = twin.power_for(temperature, rate), sampler.guard.window
    return round(min(max(twin.output_for(power), -max(window.cool)), max(window.heat)), 1)


def _hold(sampler: Sampler, output: float, seconds: float, delay: float) -> None:
    end, period = sampler.now + seconds, delay / _SAMPLES_A_DELAY
    while (left := end - sampler.now) > 0.05 and sampler.guard.near_limit * output <= 0:
        sampler.manual(output)
        sampler.tick(max(left / math.ceil(left / period), 0.1))
