"""Where the temperature will be a dead time from now, whatever the controller does next."""

import math

from hiltune.analysis.model import Model
from hiltune.guard.thresholds import AMBIENT_ERROR
from hiltune.guard.window import Window


def forecast(
    window: Window, model: Model | None, delay: float, *, trust: float = 1.0, room: float = math.nan
) -> float:
    """The present trend, corrected for the changes of output that have not yet shown.

    Without a model, `delay` is how long the rig was seen to take to answer. `trust` is the
    share of the correction that counts, and `room` is where the rig would rest.
    """
    if model is None:
        ahead = delay + 2 * window.lag
        return window.level[-1] + window.slope(max(delay / 2, window.lag)) * ahead
    horizon = max(model.dead_time / 2, window.lag)
    lag, ahead = window.lag, model.dead_time + window.lag
    coming = window.level[-1] + window.slope(horizon) * ahead
    if not window.covers(ahead + horizon):
        return coming
    now, trend, given = window.time[-1], coming, {}
    for channel, outputs, sign in zip(
        model.channels, (window.power, window.flow), (1, -1), strict=False
    ):
        # Samples crowd together after a change of output, so each counts for as long as it held.
        shown_until = now - max(channel.dead_time + lag, 1e-3)
        waiting = window.mean(outputs, shown_until, now)
        change = waiting - window.mean(outputs, shown_until - max(horizon, 1e-3), shown_until)
        effect = sign * float(channel.step(2 * channel.dead_time + lag))
        coming += trust * change * effect
        given[sign] = effect * max(
            outputs[window.index_before(now - shown_until + horizon) : -1] or [0]
        )
    # An output that is withdrawn only lets the other channel and the room take over.
    sign, level = 1 if coming > trend else -1, window.level[-1]
    quickest = min(channel.time_constant for channel in model.channels)
    unaided = (max(sign * (room - level), 0.0) + AMBIENT_ERROR) * ahead / quickest
    most = max(sign * (trend - level), 0.0) + abs(given.get(sign, 0.0)) + 2 * unaided
    return level + sign * most if sign * (coming - level) > most else coming
