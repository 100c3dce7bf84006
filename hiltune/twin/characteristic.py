"""The model's curves: how much of its power an output gives, and how a hot rig radiates."""

from typing import Any, NamedTuple

import numpy as np

# In % of output: what a load calls for beyond the holding one, and the least that count as holding.
_LOAD, _LEAST, _FOOT = 5.0, 10.0, 30.0
_NEXT_TO_NONE = 2.0  # % of power
ROOM_KELVIN = 295.0
_OUTPUTS = np.linspace(0, 100, 1001)


class Characteristic(NamedTuple):
    """The defaults are a straight line."""

    threshold: float = 0.0  # % of output below which there is no power
    exponent: float = 1.0
    dimmer: float = 0.0  # 1 for phase-angle control, whose power is x - sin(2πx)/2π
    fitted: float = 1.0  # 0 for an output to which nothing is wired

    def power(self, output: Any) -> Any:
        """In % of full power. `output` is a number, an array or a CasADi expression."""
        return output if self == STRAIGHT else power(self, output)

    def output_for(self, wanted: float) -> float:
        """Beyond full power it goes on as a straight line, to show how far out of reach that is."""
        if self == STRAIGHT or not (self.fitted and 0 < wanted < 100):
            return wanted
        return float(np.interp(wanted, self.power(_OUTPUTS) + 1e-9 * _OUTPUTS, _OUTPUTS))

    def steepness(self, holding: float) -> float:
        """The most % of power for each % of output, from that which gives `holding` to a load's."""
        if self == STRAIGHT or not self.fitted:  # so the settings stay safe if it is only dead
            return 1.0
        low = max(self.output_for(min(max(holding, 0.0), 99.0)), self.threshold)
        # A curve's foot can pass for a threshold, which only holding the rig there would show.
        has_foot = holding < _NEXT_TO_NONE and self.threshold + self.dimmer > 0
        outputs = np.linspace(low, min(max(low, _FOOT if has_foot else _LEAST) + _LOAD, 100), 6)
        return float((np.diff(self.power(outputs)) / np.diff(outputs)).max())

    def __str__(self) -> str:
        at = ", ".join(f"{self.power(output):.0f} % at {output} %" for output in (10, 25, 50))
        return f"gives {at}"


STRAIGHT, ABSENT = Characteristic(), Characteristic(fitted=0.0)


def power(curve: Characteristic, output: Any) -> Any:
    """The one formula, which the kernels compile."""
    share = np.fmax(output - curve.threshold, 0.0) / (100 - curve.threshold)
    share = share - curve.dimmer * np.sin(2 * np.pi * share) / (2 * np.pi)
    return 100 * curve.fitted * np.fmax(share, 1e-12) ** curve.exponent


def radiated(share: float, rise: Any) -> Any:
    """What multiplies the loss at `rise` °C above the room, if near it `share` is by radiation."""
    ratio = 1 + rise / ROOM_KELVIN
    return 1 + share * ((1 + ratio) * (1 + ratio * ratio) / 4 - 1)
