"""Brings the rig to a programme's start, under the controller's own settings."""

import math

import numpy as np

from hiltune.analysis.noise import noise_level, resolution
from hiltune.campaign.programme.lookout import Lookout
from hiltune.campaign.session import Campaign
from hiltune.device.controller import Reading
from hiltune.errors import HiltuneError
from hiltune.rig.file import Rig

# The settings may be untuned, so each step leaves room to overshoot by this share of itself.
_OVERSHOOT = 0.8
_KICK_SHARE = 0.3  # of limits.max_output, that a step may ask for at once
_STEADY_DELAYS = 4
_STALLED_WINDOWS = 10
_BLOCKS = 4
_NEAR_BANDS = 5


def stages(rig: Rig, found: Reading, start: float) -> list[float]:
    """Set points that end at `start`: one, unless it is near a limit or the output is capped."""
    limits, temperature = rig.limits, found.temperature
    sign = 1 if start > temperature else -1
    limit = limits.max_temperature if sign > 0 else limits.min_temperature
    ceiling, longest = (3 * limit + start) / 4, math.inf
    if limits.max_output < 100:
        band = (found.settings.xp_h if sign > 0 else found.settings.xp_c) * rig.span / 100
        longest = max(_KICK_SHARE * limits.max_output / 100 * band, rig.test.band)
    setpoints: list[float] = []
    while True:
        temperature += sign * min(abs(ceiling - temperature) / (1 + _OVERSHOOT), longest)
        if not sign * (start - temperature) > 0:  # also with a broken sensor, which reads NaN
            return [*setpoints, start]
        setpoints.append(temperature)


def approach(campaign: Campaign, lookout: Lookout, setpoints: list[float]) -> None:
    """Returns once the rig is steady at the last of `setpoints`, or as steady as it will get."""
    bench, band = campaign.bench, campaign.rig.test.band
    if bench.reading.mode != "auto":
        # Taking over with no error leaves nothing stored in the integral.
        bench.auto(bench.latest.temperature, volatile=True)
    for setpoint in setpoints[:-1]:
        _pass(campaign, lookout, setpoint)
    offset, swing = _settle(campaign, lookout, setpoints[-1], band)
    if abs(offset) > max(1.0, _NEAR_BANDS * band):
        raise HiltuneError(
            f"The rig stays near {setpoints[-1] + offset:.1f} °C and does not reach the start, "
            f"{setpoints[-1]:g} °C, so the programme was not begun. Check that the start is within "
            "the rig's reach and that the controller has integral action, or run `hiltune tune`."
        )
    if swing > band:
        campaign.warn(
            f"The rig would not settle at the start, and began the programme straying by "
            f"{swing:.1f} °C. `hiltune tune` may find steadier settings."
        )
    lookout.holds_here()


def _pass(campaign: Campaign, lookout: Lookout, setpoint: float) -> None:
    """Waits until the rig has spent its momentum toward a set point on the way."""
    bench, past = campaign.bench, campaign.bench.guard.past
    step = bench.auto(setpoint, volatile=True) - past.level[-1]
    sign = math.copysign(1, step)
    furthest, gained = sign * past.level[-1], bench.now
    while True:
        lookout.tick()
        if sign * past.level[-1] > furthest + max(abs(step) / 50, past.blur):
            furthest, gained = sign * past.level[-1], bench.now
        arrived = sign * setpoint - furthest < abs(step) / 4 + past.blur
        delays = 2 if arrived else _STALLED_WINDOWS * _STEADY_DELAYS
        if bench.now - gained > delays * lookout.delay:
            return


def _settle(
    campaign: Campaign, lookout: Lookout, setpoint: float, band: float
) -> tuple[float, float]:
    """Waits until the rig is steady or gets no nearer. Returns its mean and largest error."""
    bench = campaign.bench
    target = bench.auto(setpoint, volatile=True)
    began = improved = bench.now
    best, inside_since = math.inf, math.inf
    while True:
        window = max(_STEADY_DELAYS * lookout.delay, 3 * _BLOCKS * lookout.period)
        look_again = bench.now + window / _BLOCKS
        while bench.now < look_again:
            lookout.tick()
        if bench.now - began < window:
            continue
        error = bench.trace(bench.now - window).temperature - target
        if len(error) < 2 * _BLOCKS:
            continue  # the link was lost for most of the window
        means = np.array([block.mean() for block in np.array_split(error, _BLOCKS)])
        blur = 2 * noise_level(error) / math.sqrt(len(error) / _BLOCKS) + resolution(error) / 4
        swing = float(np.abs(means).max()) - blur
        inside_since = min(inside_since, bench.now) if swing <= band else math.inf
        # An error at the start stays in the programme, so the band will do only if it lasts.
        if swing <= band / 4 or bench.now - inside_since >= 3 * window:
            return float(means.mean()), swing
        if swing < best - band / 2:
            best, improved = swing, bench.now
        stalled = max(_STALLED_WINDOWS * window, 4 * bench.found.settings.ti)
        if bench.now - improved > stalled:
            error = bench.trace(bench.now - stalled / 2).temperature - target
            return float(error.mean()), float(np.quantile(np.abs(error), 0.98))
