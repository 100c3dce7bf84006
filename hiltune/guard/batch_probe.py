"""Whether the probe in a reactor's batch is to be believed.

A probe that is lifted out and a cold addition look alike for minutes: the reading leaves for the
room's temperature, whatever the jacket does. So the reading is first only doubted, and the batch
is taken to be where the jacket would have brought it. A batch then follows the jacket again. A
probe in the air, or a frozen one, stands still.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

from hiltune.analysis.model import Sample
from hiltune.errors import Trip
from hiltune.guard import causes
from hiltune.guard import thresholds as at
from hiltune.guard.stillness import DOUBTFUL, LAST_CHANGES, Stillness, stopped_dead
from hiltune.guard.window import Window


class Doubt(NamedTuple):
    """While it lasts, the probe may not move the jacket by more than `leash` from `jacket`."""

    jacket: float
    leash: float


class _Pace:
    """The batch's time constant: a model's, or else what its latest moves have shown."""

    def __init__(self) -> None:
        self.modelled: float | None = None
        self._shown: deque[float] = deque(maxlen=5)
        self._start, self._area = math.nan, 0.0

    def see(self, batch: float, gap: float, seconds: float, *, explained: bool) -> None:
        self._area += gap * seconds
        moved = batch - self._start
        if explained and abs(moved) < at.PACE_MOVE:
            return
        if explained and moved * self._area > 0:
            self._shown.append(self._area / moved)
        self._start, self._area = batch, 0.0

    @property
    def _opinions(self) -> list[float]:
        """The batch may be larger or smaller than when its model was made, so both count."""
        shown = statistics.median(self._shown) if len(self._shown) > 2 else None
        return [each for each in (self.modelled, shown) if each]

    @property
    def known(self) -> float | None:
        return max(self._opinions, default=None)

    @property
    def quickest(self) -> float:
        return min(*self._opinions, at.SLOW_BATCH) / 2 if self.known else at.QUICK_BATCH

    @property
    def slowest(self) -> float:
        return 1.5 * self.known if self.known else at.SLOW_BATCH


class _Stand:
    """A time for which the reading has stayed where it was, and the K by which it was due to go."""

    def __init__(self, time: float, batch: float, jacket: float) -> None:
        self.time, self.batch, self.jacket, self.due = time, batch, jacket, 0.0


class _Jump:
    def __init__(self, start: float, sign: int, *, abrupt: bool) -> None:
        self.start, self.sign, self.furthest, self.abrupt = start, sign, start, abrupt


class BatchProbe:
    """`steered` is whether the jacket is moved by this probe, by hiltune or by the device."""

    def __init__(self, *, steered: bool) -> None:
        self.window = Window(longest_average=0.0)
        self.believed = math.nan  # the batch's temperature
        self.doubt: Doubt | None = None
        self._steered, self._pace, self._stillness = steered, _Pace(), Stillness()
        self._changes: deque[tuple[float, float]] = deque(maxlen=LAST_CHANGES)
        self._unexplained = 0.0  # K of recent movement that the jacket did not cause
        self._felt_gap = 0.0  # from batch to jacket, as the glass has passed it on so far
        self._jump: _Jump | None = None
        self._stand = self._repeat = _Stand(math.nan, math.nan, math.nan)
        self.has_failed = False
        self._sound_jacket = math.nan  # where the jacket was when the reading was last in order

    def expect(self, time_constant: float) -> None:
        self._pace.modelled = time_constant

    @property
    def has_jumped(self) -> bool:
        """Whether it has left the batch's course, and has yet to show that it is in the batch."""
        return self._jump is not None

    @property
    def is_suspect(self) -> bool:
        """Whether a longer look might show it to be lifted out or frozen."""
        due = max(self._stand.due, self._repeat.due)
        return self.doubt is not None or due > at.SUSPECT_DUE

    @property
    def patience(self) -> float:
        """Seconds in which any batch would have followed its jacket."""
        return 2 * self._pace.slowest

    @property
    def reading(self) -> float:
        return self.window.reading[-1]

    def has_rested(self, since: float) -> bool:
        """Whether the batch has gone as far as it will, by a long look that began no earlier."""
        now = self.window.time[-1]
        return now - max(self._stand.time, since) > self._pace.slowest / 2

    def see(self, sample: Sample, room_below: float) -> None:
        """Raises Trip. `room_below` is how far below the batch the jacket may be sent."""
        window, batch, jacket = self.window, sample.process, sample.temperature
        seconds = sample.time - window.time[-1] if window.time else 0.0
        moved = batch - window.reading[-1] if window.time else 0.0
        window.add(Sample(sample.time, batch, math.nan, 0.0, 0.0))
        self._stillness.watch(window)
        if moved:
            self._changes.append((sample.time, batch))
        self._weigh(moved, jacket - batch, seconds)
        stirred = abs(self._unexplained) > at.JUMP / 3 + window.noise_floor
        if stirred or self._jump:
            pace = self._pace.known or at.SLOW_BATCH
            self.believed += (jacket - self.believed) * -math.expm1(-seconds / pace)
            self._follow_jump(batch, stirred)
        else:
            self.believed = batch
        self._pace.see(batch, jacket - batch, seconds, explained=self.believed == batch)
        if self.believed == batch and not window.unchanged:
            self._sound_jacket = jacket
        try:
            self._check_stands(sample, seconds, room_below)
        except Trip:
            self.has_failed = True
            raise
        self.doubt = self._doubt(sample)

    def _weigh(self, moved: float, gap: float, seconds: float) -> None:
        """Adds up what the jacket cannot have caused, less what a reaction's heat may have."""
        self._felt_gap += (gap - self._felt_gap) * -math.expm1(-seconds / at.GLASS_LAG)
        gaps = (0.0, gap, gap + moved, self._felt_gap)
        least, most = (end(gaps) * seconds / self._pace.quickest for end in (min, max))
        total = self._unexplained + moved - min(max(moved, least), most)
        left = min(abs(total) - at.REACTION * seconds, 2 * at.JUMP + self.window.noise_floor)
        self._unexplained = math.copysign(max(left, 0.0), total)

    def _follow_jump(self, batch: float, stirred: bool) -> None:
        window, jump = self.window, self._jump
        if not jump:
            sign = 1 if self._unexplained > 0 else -1
            to_the_room = sign * (at.USUAL_ROOM - self.believed) > 0
            abrupt = abs(batch - window.reading[-2]) > at.ABRUPT
            if not (to_the_room or abrupt):
                self.believed = batch  # no probe in the air goes that way
            elif abs(self._unexplained) > at.JUMP + window.noise_floor:
                self._jump = _Jump(self.believed, sign, abrupt=abrupt)
            return
        jump.furthest = (max if jump.sign > 0 else min)(jump.furthest, batch)
        # A wet probe is at first colder than the room, so a little recovery proves nothing.
        recovery = min(abs(jump.furthest - jump.start) / 3, at.WET_PROBE) + window.noise_floor
        back = abs(batch - jump.furthest) > recovery or abs(batch - self.believed) < at.JUMP / 2
        # So small a gap would never be found out, and the doubt would hold the jacket for ever.
        back |= not stirred and abs(batch - self.believed) < _idle_gap(batch) + at.LEASH
        elsewhere = not (stirred or _like_a_room(batch) or window.unchanged)
        past_the_room = jump.sign * (batch - at.ROOMS[jump.sign > 0]) > at.WET_PROBE
        if back or elsewhere or (past_the_room and not (window.unchanged or jump.abrupt)):
            self._jump, self._unexplained, self.believed = None, 0.0, batch
            self._stand = _Stand(window.time[-1], batch, self._stand.jacket)

    def _check_stands(self, sample: Sample, seconds: float, room_below: float) -> None:
        window, batch, jacket = self.window, self.window.level[-1], sample.temperature
        gap, stand = jacket - batch, self._stand
        due = max(abs(gap) - _idle_gap(batch), 0.0) * seconds / self._pace.slowest
        if not window.unchanged or len(window.time) == 1:
            self._repeat = _Stand(sample.time, sample.process, jacket)
        else:
            self._repeat.due += due
        # A batch that gives off heat stands above its jacket, for as long as it likes. But it does
        # not stand while the jacket is moved, unless a controller that has room left sees to that.
        moved = abs(jacket - stand.jacket) > at.JACKET_MOVE
        forced = -gap > at.AT_THE_END * room_below if self._steered else moved
        if (
            not abs(batch - stand.batch)
            < at.STANDING + window.noise_floor + at.SHARE_FOLLOWED * stand.due
        ):
            self._stand = stand = _Stand(sample.time, batch, jacket)
        elif self._jump or gap > 0 or forced:
            stand.due += due
        repeated = self._repeat.due > at.FROZEN_DUE + at.FROZEN_COUNTS * min(window.resolution, 0.1)
        in_the_air = self._jump and _like_a_room(batch)  # where a quiet probe may well repeat
        # At the height of an exotherm, a batch is level for longer than at any other turn.
        turning = at.TURNING if gap > 0 else at.PEAKING
        repeated &= sample.time - self._repeat.time > turning and not in_the_air
        if repeated or self._stillness.share_used(window) > 1:
            raise causes.frozen_batch(sample.process, sample.time - self._repeat.time, jacket)
        fell = self._jump and self._jump.sign < 0
        # After an addition, the reading stands for a moment as it turns.
        stood = sample.time - stand.time > at.TURNING
        if (
            stood
            and _like_a_room(batch)
            and stand.due > (at.LIFTED_DUE if fell else at.STANDING_DUE)
        ):
            left = self._jump.start if self._jump else None
            raise causes.lifted_batch(batch, sample.time - stand.time, jacket, left)

    def _doubt(self, sample: Sample) -> Doubt | None:
        window = self.window
        if self._jump:
            return Doubt(self._sound_jacket, at.LEASH)
        stopped = stopped_dead(self._changes, sample.time, window.resolution)
        if stopped or self._stillness.share_used(window) > DOUBTFUL:
            # Far enough for a live probe to answer, and for a frozen one to be found out.
            reach = abs(self._sound_jacket - sample.process) + _idle_gap(sample.process)
            return Doubt(self._sound_jacket, reach + 2 * at.LEASH)
        return None


def _like_a_room(temperature: float) -> bool:
    return at.ROOMS[0] < temperature < at.ROOMS[1]


def _idle_gap(batch: float) -> float:
    """By so much a jacket may differ from a batch at rest, which loses heat to the room."""
    return at.PROBES_DIFFER + at.BATCH_LOSS * abs(batch - at.USUAL_ROOM)
