"""How long the rest of a guided campaign is likely to take."""

from hiltune.session.session import Session
from hiltune.twin.model import Twin
from hiltune.twin.physics import travel_seconds

# Times as long as at its most output, that a loop takes over a step. Under limits.max_output the
# bands must be wide, and the rig is slow to settle before each run too.
_UNHURRIED, _CAPPED = 2.0, 7.0


def seconds_to_go(session: Session, twin: Twin, dead_times: float, runs: float) -> float:
    """A weak or capped channel takes far longer over the way to the test and each leg."""
    test, sampler = session.rig.step_test, session.sampler
    way_there = travel_seconds(twin, sampler.latest.temperature, test.start, sampler.max_output)
    ends = (test.start, test.target)
    legs = sum(travel_seconds(twin, *each, sampler.max_output) for each in (ends, ends[::-1]))
    slowness = _CAPPED if session.rig.limits.max_output < 100 else _UNHURRIED
    return dead_times * twin.apparent_dead_time + way_there + runs * slowness * legs
