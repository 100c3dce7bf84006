"""Takes a rig that is near a temperature there by hand, which is quicker than any loop."""

import math

from hiltune.session.sampler import Sampler
from hiltune.session.session import Session
from hiltune.twin.ahead import Ahead, look_ahead
from hiltune.twin.model import Twin
from hiltune.twin.physics import first_rate

_FURTHEST = 1.5  # steps
_PUSHES = 2
_ASTRAY = 1 / 4  # of the step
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
    """Gives up, and leaves the rest to the loop, if the rig is far away or does not follow."""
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
            # Something that the twin lacks is moving the rig, and may stop at any moment.
            is_disturbed = abs(ahead.load) * delay > _ASTRAY * test.step
            if is_there or is_disturbed or abs(distance) > _FURTHEST * test.step:
                return
            middle = goal - distance / 2
            output = _output_for(sampler, twin, middle, distance / (_PUSH * delay) - ahead.load)
            rate = first_rate(twin, middle, max(output, 0), max(-output, 0)) + ahead.load
            seconds = min(distance / rate, _LONGEST * delay) if rate * distance > 0 else 0.0
            holding = _output_for(sampler, twin, goal, -ahead.load)
            bound = goal + math.copysign(_ASTRAY * test.step, distance)
            for each in ((output, seconds), (holding, _ARRIVES * delay)):
                if not _hold(sampler, *each, delay, (bound, distance)):
                    return


def _output_for(sampler: Sampler, twin: Twin, temperature: float, rate: float) -> float:
    """That moves the rig by so many °C a second; but no more than the rig has lately been given."""
    power, window = twin.power_for(temperature, rate), sampler.guard.window
    least = -max(window.cool) if twin.cold else 0.0
    return round(min(max(twin.output_for(power), least), max(window.heat)), 1)


def _hold(
    sampler: Sampler, output: float, seconds: float, delay: float, bound: tuple[float, float]
) -> bool:
    """False if the rig nears a limit, or passes `bound`: a temperature, and which way."""
    guard, end, period = sampler.guard, sampler.now + seconds, delay / _SAMPLES_A_DELAY
    was = guard.window.level[-1]
    while (left := end - sampler.now) > 0.05:
        level = guard.window.level[-1]
        if guard.near_limit or min((level - bound[0]) * bound[1], (level - was) * bound[1]) > 0:
            return False
        sampler.manual(output)
        sampler.tick(max(left / math.ceil(left / period), 0.1))
    return True
