"""Where a rig will be once the outputs that it has been given have all arrived."""

from typing import NamedTuple

import numpy as np

from hiltune.analysis.model import Trace
from hiltune.analysis.signals import trend
from hiltune.twin.model import Twin
from hiltune.twin.predict import under_powers

_AHEAD_DELAYS, _LATELY_DELAYS = (1.5, 2.5, 3.5), 2.0
_MOST_STEPS = 5000


class Ahead(NamedTuple):
    temperature: float  # once the outputs given so far have arrived
    load: float  # °C a second that the rig makes beyond what its outputs and the room account for


def look_ahead(twin: Twin, trace: Trace, delay: float) -> Ahead:
    """If the rig is held from now on. The twin is corrected by what it has lately missed."""
    time, now = trace.time, float(trace.time[-1])
    read = np.isfinite(trace.temperature)
    lately = read & (time >= min(now - _LATELY_DELAYS * delay, time[-min(len(time), 4)]))
    here, later = float(trace.temperature[-1]), delay * np.array(_AHEAD_DELAYS)
    moments, holding = np.append(time, now + later), twin.least_power(here)
    heat = np.append(twin.heater.power(trace.heat[:-1]), [max(holding, 0.0)] * (len(later) + 1))
    cool = np.append(twin.cooler.power(trace.cool[:-1]), [max(-holding, 0.0)] * (len(later) + 1))
    first, least_step = float(trace.temperature[read][0]), float(np.ptp(moments)) / _MOST_STEPS
    expected = under_powers(twin, moments, first, heat, cool, least_step=least_step)
    miss = trend(time[lately], (trace.temperature - expected[: len(time)])[lately])
    load = float(np.sign(miss.slope)) * max(abs(miss.slope) - 2 * miss.slope_error, 0.0)
    arrived, settled, last = map(float, expected[len(time) :])
    # Heat that the vessel has stored still moves the rig once the lags have let everything through.
    stored = (last - settled) / delay - (here - settled - miss.level) / twin.hot.time_constant
    return Ahead(arrived + miss.level + load * delay, load + stored)
