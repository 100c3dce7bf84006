"""Whether a rig has cooling, and a heater: a channel is there if a twin needs it."""

from collections.abc import Sequence
from dataclasses import replace

from hiltune.analysis.model import Trace
from hiltune.twin.characteristic import ABSENT
from hiltune.twin.estimation.estimate import estimate
from hiltune.twin.estimation.explain import misfit, plain_fits, refit
from hiltune.twin.estimation.fit import Fit
from hiltune.twin.estimation.parameters import USUAL_ROOM
from hiltune.twin.model import Coil, Twin

# The share of the error that a heater must leave, and cooling, which is worse to overlook.
_NEEDED, _WORTH_KEEPING = 0.8, 0.93
_EXPLAINED, _UNEXPLAINED = 1.5, 6.0  # as a `misfit`
_FEEBLE = 0.04  # of the heater's slope; an error in the heater's dead time can feign as much


def explains(found: Fit) -> bool:
    return misfit(found.problem.record, found) < _EXPLAINED


def with_cooling_if_needed(found: Fit, traces: Sequence[Trace], reference: float) -> Twin | None:
    record = found.problem.record
    alone = refit(found, replace(found.structure, cold=None), record, reference)
    if explains(alone):
        return None
    # Something is unexplained, which may have bent the quick fit. So both get the full search.
    cooled, uncooled = (estimate(traces, reference, cooling=each) for each in (True, False))
    best = found.twin if found.error < cooled.error else cooled.best
    if uncooled.misfit > _UNEXPLAINED:
        return best  # a twin that is so far off says nothing of what the rig lacks
    needed = min(found.error, cooled.error) < _WORTH_KEEPING * min(alone.error, uncooled.error)
    return best if needed and best.cooling_slope(reference) > _FEEBLE * best.hot.slope else None


def without_heater(found: Fit, reference: float) -> Twin | None:
    """The twin of a rig that warms itself, if that explains the record as well as a heater does."""
    cold, record = found.twin.apparent(reference).cold, found.problem.record
    assert cold
    gap = max(reference - USUAL_ROOM, 5.0)
    resting = max(float(each.reading.max()) for each in record)
    fan = Coil(cold.slope / gap, cold.dead_time, reference - gap)
    guess = Twin(cold, fan, resting, heater=ABSENT)
    rival = plain_fits(record, reference, cooling=True, prior=guess)[1][0]
    return rival.twin if _NEEDED * rival.error < found.error else None
