"""What each `search.favour` gives up in FR, and what for."""

import math
from dataclasses import dataclass

from hiltune.settings import Favour, Settings
from hiltune.twin.joint import Judge


@dataclass(frozen=True)
class Taste:
    slack: float  # the share of FR that may be given up
    price: float  # the share of FR that overlap must gain for each % of output that it wastes
    waste: float  # within the slack, the weights of 1 % of waste,
    recovery: float  # of the logarithm of the time to recover from a load,
    fr: float  # and of the logarithm of FR, so that slack is not spent for nothing

    def burden(self, objective: Judge, settings: Settings, fr: float) -> float:
        return (
            self.waste * objective.waste(settings)
            + self.recovery * math.log1p(objective.recovery(settings))
            + self.fr * math.log(max(fr, 1e-9))
        )


TASTES: dict[Favour, Taste] = {
    "setpoint": Taste(slack=0.0, price=0.0, waste=0.0, recovery=0.0, fr=1.0),
    "balanced": Taste(slack=0.05, price=0.01, waste=0.1, recovery=1.0, fr=5.0),
    "load": Taste(slack=0.5, price=0.01, waste=0.05, recovery=1.0, fr=0.5),
    "energy": Taste(slack=0.25, price=1.0, waste=3.0, recovery=1.0, fr=5.0),
}
