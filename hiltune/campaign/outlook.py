"""What a campaign says before its first write: where it will take the rig, and for how long."""

import math
from dataclasses import dataclass

from hiltune.campaign.previous import tunings
from hiltune.device.controller import Reading
from hiltune.durations import spoken_range
from hiltune.experiment.relay.found import (
    COOLEST_ROOM,
    WARMEST_ROOM,
    is_far_from_the_room,
    is_in_mid_move,
    is_swinging,
    may_be_watched,
)
from hiltune.history.store import Store
from hiltune.rig.extent import range_about
from hiltune.rig.file import Rig
from hiltune.session.cascade import uses_cascade

# Dead times that most campaigns lie between: `benchmarks.trust` prints them for each rig.
_QUICK, _GUIDED, _A_SIMPLEX_RUN, _A_VISIT = (10, 45), (35, 160), (25, 80), (10, 45)
_CAPPED = 2  # times as long, under the wide bands that limits.max_output calls for


@dataclass(frozen=True)
class Outlook:
    range: tuple[float, float]
    seconds: tuple[float, float] | None  # the likely least and most; None for a rig with no past

    def __str__(self) -> str:
        where = f"hiltune will keep the rig between {self.range[0]:g} and {self.range[1]:g} °C."
        if self.seconds:
            return f"{where} That should take {spoken_range(*self.seconds)}."
        return f"{where} It will say how long that takes once the rig has answered."


def outlook(rig: Rig, found: Reading, store: Store | None) -> Outlook:
    return Outlook(stated_range(rig, found), _seconds(rig, store))


def stated_range(rig: Rig, found: Reading) -> tuple[float, float]:
    """The test with a step to spare on each side, and the way there."""
    limits, step, here = rig.limits, rig.test.step, found.temperature
    if rig.search.method != "guided":
        # Broida's steps run until they level off, and a simplex tries settings that overshoot.
        return limits.min_temperature, limits.max_temperature
    low, high = range_about(rig, *rig.test.extent)
    if rig.process and uses_cascade(rig):  # the jacket leads the batch by up to that much
        reach, (coldest, warmest) = rig.process.max_difference, rig.test.extent
        batch = found.process_temperature
        low, high = min(low, min(coldest, batch) - reach), max(high, max(warmest, batch) + reach)
    if math.isfinite(here):  # the rig may still be moving away as it is taken over
        low, high = min(low, math.floor(here - step / 2)), max(high, math.ceil(here + step / 2))
    if is_swinging(found, rig):  # one reading does not show how far its own loop throws it
        return limits.min_temperature, limits.max_temperature
    is_waited_out = is_in_mid_move(found, rig.step_test) and not may_be_watched(found, rig)
    if is_waited_out and is_far_from_the_room(found):  # that is done with the outputs off
        low, high = min(low, COOLEST_ROOM), max(high, WARMEST_ROOM)
    return max(round(low, 2), limits.min_temperature), min(round(high, 2), limits.max_temperature)


def _seconds(rig: Rig, store: Store | None) -> tuple[float, float] | None:
    models = (each.model for each in (tunings(rig, store) if store else ()) if each.model)
    if (model := next(models, None)) is None:
        return None
    search, visits = rig.search, len(rig.test.elsewhere)
    counts = _QUICK if search.quick else _GUIDED
    if search.method != "guided":
        runs = search.max_runs + search.baseline + 2  # Broida's steps take as long as two
        counts = (runs * _A_SIMPLEX_RUN[0], runs * _A_SIMPLEX_RUN[1])
    least, most = (n + visits * more for n, more in zip(counts, _A_VISIT, strict=True))
    most *= _CAPPED if rig.limits.max_output < 100 else 1
    return round(least * model.dead_time), round(most * model.dead_time)
