"""Sizes one move of the relay test, so that it stays in range even if the young twin is wrong."""

from typing import NamedTuple

import numpy as np

from hiltune.analysis.model import Array
from hiltune.experiment.relay.evidence import Evidence
from hiltune.twin.model import Twin

_OUTPUTS_TRIED = 40
_NEARLY_AS_FAR = 0.95
# How much stronger a channel may be than it seems: one that is known, at the least, and one that
# is not. A channel that has not been seen is judged by the other.
_KNOWN, _UNKNOWN, _UNSEEN, _UNLIKE = 1.3, 2.5, 4.0, 10.0
# By way, the share of the other channel that one may have although it has shown next to nothing.
_HIDDEN = {1: 1.5, -1: 0.5}
# The power of the output as which a heater's strength may grow, above the outputs that were tried:
# a dimmer's and a threshold's is steepest at the foot.
_STEEPEST, _STEEP, _FOOT = 3.0, 2.0, 18.0


class Size(NamedTuple):
    output: float
    rate: float  # °C a second that are expected of it
    fastest: float  # and that it may bring at the most


class Sizer:
    """For one move. Rates are positive that `way`.

    `tried` is the most output that its channel has answered, in so many `moves`.
    """

    def __init__(
        self,
        twin: Twin,
        evidence: Evidence,
        way: int,
        temperature: float,
        load: float,
        tried: float,
        moves: int,
    ) -> None:
        self._evidence, self._way, self._tried, self._moves = evidence, way, tried, moves
        self._own, self._other = (twin.hot.slope, twin.cooling_slope(temperature))[::way]
        self._curve, self._other_curve = (twin.heater, twin.cooler)[::way]
        self.unaided = way * (twin.coasting(temperature) + load)
        self._is_masked = twin.least_power(evidence.brief.middle) < 0 < way and twin.cold
        self._slope, self._steepest = self._slopes()

    def _slopes(self) -> tuple[float, float]:
        """The likely and the greatest, for each % of power."""
        evidence, way, own, other = self._evidence, self._way, self._own, self._other
        likeliest = own * max(1 + 3 * min(evidence.spread(way), 2.0), _KNOWN)
        # If the other channel is curved, letting go of it did less than the fit believes. Pushes
        # of two sizes tell the two apart.
        if self._tried and not (evidence.knows(way) and self._moves > 1):
            likeliest += max(self.unaided, 0.0) / self._tried
        if evidence.knows(way):
            return own, likeliest
        if not evidence.knows(-way):
            return own, _UNKNOWN * own
        if not self._tried:
            return other, min(max(_UNKNOWN * own, _UNSEEN * other), _UNLIKE * other)
        steepest = min(max(likeliest, _HIDDEN[way] * other), _UNSEEN * other)
        return min(own, steepest), steepest

    def output_for(self, rate: float) -> float:
        """Of this way's channel, that adds so much."""
        return self._curve.output_for(rate / max(self._slope, 1e-12))

    def lasting(self, seconds: float, room: float) -> float:
        """The largest output that can be given for so long, or 0."""
        outputs = np.linspace(0, 100, _OUTPUTS_TRIED)
        return float(outputs[self._rates(outputs)[1] * seconds < room].max(initial=0.0))

    def furthest(
        self, outputs: tuple[float, float], distance: float, room: float, seconds: float
    ) -> Size:
        """Between two `outputs`, the gentlest that goes about as far as any in `seconds` may.

        Outputs count positive that way, so a negative one only eases the other channel.
        """
        tried = np.linspace(*outputs, _OUTPUTS_TRIED).round(1)
        rates, fastest = self._rates(tried)
        gone = np.minimum(rates * np.minimum(room / fastest, seconds), distance)
        best = int(np.argmax(gone >= gone.max() - (1 - _NEARLY_AS_FAR) * abs(gone.max())))
        return Size(self._way * float(tried[best]), float(rates[best]), float(fastest[best]))

    def _rates(self, outputs: Array) -> tuple[Array, Array]:
        pushes, eases = outputs.clip(0), (-outputs).clip(0)
        power = self._curve.power(pushes)
        freed = self.unaided - self._other * self._other_curve.power(eases)
        rates = freed + self._slope * power
        untried = self._slope * (self._most_power(pushes) - power)
        if self.unaided > 0:
            fastest = _KNOWN * freed + self._steepest * power + untried
        else:  # what only holds the rig has been seen, so the doubt is in the rest
            fastest = self._steepest / max(self._slope, 1e-12) * rates.clip(0) + untried
        if self._is_masked:  # letting go of the cooling may have passed for all of its work
            fastest = _KNOWN * freed + np.maximum(
                self._steepest * power, _HIDDEN[1] * self._other * pushes
            )
        return rates, np.maximum(fastest, 1e-12)

    def _most_power(self, outputs: Array) -> Array:
        power = np.asarray(self._curve.power(outputs))
        if self._way < 0 or not self._tried:
            return power
        steep = (outputs / self._tried).clip(1) ** (_STEEPEST if self._tried < _FOOT else _STEEP)
        return np.where(steep > 1, np.maximum(self._curve.power(self._tried) * steep, power), power)
