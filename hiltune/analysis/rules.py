"""Tuning rules. They divide by the dead time, so the caller floors it; nothing is snapped."""

from collections.abc import Callable
from statistics import fmean

from hiltune.analysis.model import Channel, Model
from hiltune.settings import Settings

# Each kind of control, with the least τ/θ that it suits.
_CLASSES = (("on/off", 20.0), ("P", 15.5), ("PI", 7.5), ("PID", 2.5))


def control_class(channel: Channel) -> str:
    """The simplest kind of control that the ratio of lag to dead time allows."""
    for name, ratio in _CLASSES:
        if channel.time_constant >= ratio * channel.dead_time:
            return name
    return "cascade advised"


def band_of(kp: float, span: float) -> float:
    """The band, in % of span, for a gain in % per °C. The same sum turns a band into a gain."""
    return 1e4 / (kp * span)


def ziegler_nichols(model: Model, span: float) -> Settings:
    """PID if either channel needs it, else PI, with the mean of the channels' times."""
    pid = any(control_class(channel) in ("PID", "cascade advised") for channel in model.channels)
    widening, ti, td = (0.8, 2.0, 0.4) if pid else (1.2, 3.0, 0.0)
    dead_time = fmean(channel.dead_time for channel in model.channels)
    bands = [band_of(1 / (widening * c.slope * c.dead_time), span) for c in model.channels]
    return Settings(bands[0], bands[-1], ti * dead_time, td * dead_time, 0.0)


def simc(model: Model, span: float) -> Settings:
    """Skogestad's PI, with the closed loop as fast as the dead time."""

    def rule(gain: float, lag: float, delay: float) -> tuple[float, float, float]:
        return lag / (2 * gain * delay), min(lag, 8 * delay), 0.0

    return _shared(model, span, rule)


def amigo(model: Model, span: float) -> Settings:
    """Åström and Hägglund's PID."""

    def rule(gain: float, lag: float, delay: float) -> tuple[float, float, float]:
        return (
            (0.2 + 0.45 * lag / delay) / gain,
            delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag),
            0.5 * delay * lag / (0.3 * delay + lag),
        )

    return _shared(model, span, rule)


def _shared(
    model: Model, span: float, rule: Callable[[float, float, float], tuple[float, float, float]]
) -> Settings:
    """Each channel gets its own band. The longer ti and the shorter td are safe for both."""
    kp, ti, td = zip(
        *(rule(c.gain, c.time_constant, c.dead_time) for c in model.channels), strict=True
    )
    return Settings(band_of(kp[0], span), band_of(kp[-1], span), max(ti), min(td), 0.0)
