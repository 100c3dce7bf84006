"""Whether a rig has answered a push of one channel, and if it has not, what was seen instead.

This is the one place that tells no response, a frozen reading and the wrong way apart. Whoever
pushes says only how long to wait, or how large a move was due.
"""

from hiltune.durations import spoken
from hiltune.errors import Fault, Surprise
from hiltune.guard import causes
from hiltune.guard import thresholds as at


class Push:
    """`sign` is 1 for heating and -1 for cooling. Moves are in °C, and positive that way.

    `trend` is the °C a second that the rig was making by itself. A `noise_floor` is the least
    move that can be believed.
    """

    def __init__(
        self, sign: int, time: float, level: float, *, trend: float = 0.0, has_worked: bool = False
    ) -> None:
        self.sign, self.began, self.time, self.level = sign, time, time, level
        self.has_worked = has_worked
        self._start, self._trend = level, trend
        self._worst = self._best = self._best_after = self._least_gained = 0.0
        self._samples = self._repeats = 0

    def see(self, time: float, level: float) -> None:
        self._samples += 1
        self._repeats = self._repeats + 1 if abs(level - self.level) < 1e-9 else 0
        self.time, self.level = time, level
        self._worst = min(self._worst, self.moved)
        self._least_gained = min(self._least_gained, self.gained)
        if self.moved >= self._best:
            self._best, self._best_after = self.moved, self.elapsed

    @property
    def elapsed(self) -> float:
        return self.time - self.began

    @property
    def moved(self) -> float:
        return self.sign * (self.level - self._start)

    @property
    def beyond_trend(self) -> float:
        return self.moved - self.sign * self._trend * self.elapsed

    @property
    def gained(self) -> float:
        """The kinder of the two, since a trend can be misread."""
        return max(self.moved, self.beyond_trend)

    @property
    def furthest(self) -> float:
        """From the start, either way."""
        return max(self._best, -self._worst)

    def has_gained(self, noise_floor: float) -> bool:
        """For a step from rest, or from a steady drift."""
        return self.gained > at.ANSWER + noise_floor

    def is_felt(self, noise_floor: float, due: float = 0.0) -> bool:
        """An earlier output may at first have taken the rig the other way, so that is forgiven."""
        return self.moved - self._worst > noise_floor + max(at.ANSWER, at.SHARE_OF_DUE * due)

    def is_overdue(self, noise_floor: float, due: float) -> bool:
        return due > at.DUE + 3 * noise_floor and self.moved - self._worst < at.SHARE_OF_DUE * due

    def is_backward(self, noise_floor: float) -> bool:
        return self.gained < -(at.WRONG_WAY + noise_floor)

    def is_reversed(self, noise_floor: float) -> bool:
        """For a pulse and the rest after it: the rig went the wrong way, and never the right."""
        return self._least_gained < -(at.WRONG_WAY + noise_floor) and self._best < noise_floor

    def is_lost(self, noise_floor: float) -> bool:
        """Under a fixed output. A drifting room can undo a move too, but more slowly."""
        since = self.elapsed - self._best_after
        lost = self._best - self.moved - max(0.0, -self.sign * self._trend) * since
        large = lost > max(at.LOST[self.sign] * self._best, at.WRONG_WAY + noise_floor)
        return large and since < self._best_after

    def surprise(self, noise_floor: float, due: float | None = None) -> Surprise:
        """For a push that has not been answered."""
        has_worked = self.has_worked or bool(self._best > at.ANSWER + noise_floor)
        if due and self._repeats >= max(3, self._samples / 2):
            return frozen(self.level, self.sign)
        channel, advice = causes.channel(self.sign), causes.suspects(self.sign, self.level)
        headline, fault = f"No response to {channel}{' any more' * has_worked}", Fault.NO_RESPONSE
        went = "fell" if self.sign > 0 else "rose"
        if self.is_backward(noise_floor) or self.is_reversed(noise_floor):
            fault, seen = Fault.WRONG_WAY, f"the temperature {went} by {-self._worst:.1f} °C"
            headline = f"{headline}, but a move" if has_worked else "The temperature went"
            headline += " the wrong way"
            # Wiring that has worked is not swapped.
            advice = advice if has_worked else f"{causes.WIRING} {advice}"
        elif self.is_lost(noise_floor):
            seen = f"the temperature {went} back by {self._best - self.moved:.1f} °C"
        elif due:
            seen = f"the temperature moved {self.moved:.1f} °C where {due:.1f} °C or more was due"
        else:
            seen = f"the temperature made no headway from {self._start:.1f} °C"
            advice += " The reading may also be frozen, or the rig may be unable to reach further."
            advice += f" {causes.for_a_weak_rig(self.sign)}" * (not has_worked)
        seen = f"in {spoken(self.elapsed)} of {channel}, {seen}"
        return Surprise(fault, f"{headline}: {seen}.", advice, self.sign, seen)


def frozen(temperature: float, sign: int = 1) -> Surprise:
    seen = f"reading stood still at {temperature:.2f} °C"
    return Surprise(
        Fault.FROZEN,
        f"The {seen}, with no response to the output.",
        "It may be frozen. Check the sensor and the controller's input, that the probe is in the "
        "bath, and that the heater and the cooling work.",
        sign,
        f"the {seen}",
    )


def slowed(sign: int, moved: float, seconds: float) -> Surprise:
    """The rig once moved so far in so many seconds, which it no longer could."""
    seen = (
        f"the temperature at first {'rose' if sign > 0 else 'fell'} by {moved:.1f} °C in "
        f"{spoken(seconds)}, but later followed the output far more slowly"
    )
    said = f"No response to {causes.channel(sign)} as before: {seen}."
    return Surprise(Fault.NO_RESPONSE, said, causes.suspects(sign), sign, seen)


def unclear(sign: int, *, has_worked: bool = False) -> Surprise:
    """Several pushes have been made, and a fit to them all finds nothing of this channel."""
    seen = f"{causes.channel(sign)} could be told from the noise"
    seen += " any more" * has_worked
    advice = causes.suspects(sign) + f" {causes.for_a_weak_rig(sign)}" * (not has_worked)
    return Surprise(Fault.NO_RESPONSE, f"No response to {seen}.", advice, sign, f"no {seen}")
