"""What the rig has already shown that it can do, which no later twin may deny.

Once a stirrer stops, the probe follows the heater late and feebly. That looks just like a slow
rig, so a fit learns it as one, and the heat that such a rig needs would boil the real bath.
"""

import math
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from hiltune.analysis.model import Array
from hiltune.errors import Surprise
from hiltune.guard import thresholds as at
from hiltune.guard.answer import slowed
from hiltune.guard.window import Window
from hiltune.twin.model import Twin

_MOST_SAMPLES, _MOST_STEPS = 20_000, 50_000


class Precedent:
    def __init__(self) -> None:
        # A twin, the most heat that it had seen, and whether it was from the first pulses.
        self._strongest: tuple[Twin, float, bool] | None = None
        self._most_heat = 0.0
        self._rows: list[tuple[float, float, float, float]] = []  # time, level, heat and cool
        self._lowest, self._noise_floor = math.inf, 0.0
        self._complete = False

    def see(self, window: Window) -> None:
        """Keeps the record up to the first large rise."""
        self._most_heat = max(self._most_heat, window.heat[-2])
        if self._complete:
            return
        # The latest sample's outputs may yet be changed.
        level = window.level[-2]
        self._rows.append((window.time[-2], level, window.heat[-2], window.cool[-2]))
        self._lowest = min(self._lowest, level)
        self._noise_floor = window.blur
        risen = level - self._lowest > at.FIRST_RISE + window.blur
        self._complete = risen or len(self._rows) >= _MOST_SAMPLES

    def denied_by(self, twin: Twin, seen: float = 100.0) -> Surprise | None:
        """If that record holds a rise which is far too quick for this twin.

        A twin that has `seen` no more than so much heat is not asked about any more.
        """
        rows = np.array([*takewhile(lambda row: row[2] <= seen, self._rows)])
        if len(rows) < 2 or not twin.heater.fitted:
            return None
        time, level, heat, cool = rows.T
        slack = at.SHARE_OF_DELAY * twin.delays[0] + at.RELAY_LEAD
        longer = np.union1d(time, time + slack)
        readings = _replayed(twin, time, heat, cool, float(level[0]), longer)
        # A young twin may be wrong about what holds the rig, so its own fall is not counted.
        idle = _replayed(twin, time, 0 * heat + heat[0], 0 * cool + cool[0], level[0], longer)
        steps = (np.diff(each, prepend=each[0]) for each in (readings, readings - idle))
        climbed = np.cumsum(np.maximum(*steps).clip(0))
        earliest, latest = (np.interp(time + way * slack, longer, climbed) for way in (-1, 1))
        fastest = np.max(np.diff(climbed) / np.maximum(np.diff(longer), 1e-6))
        # A rig that something has chilled comes back by itself.
        chilled = (np.interp(time, longer, readings).clip(max=level[0]) - level).clip(0)
        wander, bidden = at.LOAD * twin.hot.slope, self._bidden(level, heat, cool)
        for n in (2**power for power in range(int(math.log2(len(time))))):
            rise, seconds = level[n:] - level[:-n], time[n:] - time[:-n]
            due = np.minimum(latest[n:] - earliest[:-n], fastest * (seconds + 2 * at.RELAY_LEAD))
            due += wander * seconds
            unbidden = rise - chilled[:-n] - self._noise_floor
            beyond = unbidden > np.maximum(at.FAR_QUICKER * due, at.WRONG_WAY)
            if (denied := beyond & bidden[n:]).any():
                row = int(np.argmax(rise * denied))
                return slowed(float(rise[row]), float(seconds[row]))
        return None

    def _bidden(self, level: Array, heat: Array, cool: Array) -> NDArray[np.bool_]:
        """The rows in which a rise is the outputs' doing: by heat, or by cooling that has ended.

        A cold rig that rises while it is still cooled has had its lid lifted, or the like.
        """
        risen = level - np.minimum.accumulate(level) > at.ASTRAY + self._noise_floor
        disturbed = np.maximum.accumulate(risen & (cool > 0))
        released = (cool == 0) & (np.maximum.accumulate(cool) > 0) & ~disturbed
        return np.asarray((np.maximum.accumulate(heat) > 0) | released)

    def admits(self, twin: Twin, temperature: float, *, young: bool) -> bool:
        """Not if an earlier twin did far more: its heater, at the most heat that it had seen."""
        if self._strongest:
            old, output, was_young = self._strongest
            soon = at.EARLY_DELAYS * old.delays[0]
            now, before = (
                each.straight.apparent(temperature).hot.step(soon) * each.heater.power(output)
                for each in (twin, old)
            )
            if young >= was_young and now < at.STILL_AS_STRONG * before:
                return False
            if not was_young and _has_lost_its_cooling(twin, old, temperature):
                return False
            if not was_young or (young and self._most_heat <= output):
                return True
        self._strongest = twin, self._most_heat or at.FULL_OUTPUT, young
        return True

    def absolve(self) -> None:
        """The rig has been asked whether it still answers, so the next twin starts afresh."""
        self._strongest = None


def _has_lost_its_cooling(twin: Twin, old: Twin, temperature: float) -> bool:
    now, before = (each.cooling_slope(temperature) * each.cooler.power(20) for each in (twin, old))
    return bool(before > 20 * at.NEXT_TO_NONE * old.hot.slope and now < at.NEXT_TO_NONE * before)


def _replayed(
    twin: Twin, time: Array, heat: Array, cool: Array, start: float, moments: Array
) -> Array:
    from hiltune.twin.predict import under_powers

    # The heater's curve may be wrong, so the twin is given the kinder of it and a straight line.
    powers = np.maximum(twin.heater.power(heat), heat), twin.cooler.power(cool)
    held = (each[np.searchsorted(time, moments, side="right") - 1] for each in powers)
    return under_powers(twin, moments, start, *held, least_step=np.ptp(moments) / _MOST_STEPS)
