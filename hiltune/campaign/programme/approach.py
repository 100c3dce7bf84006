"""Brings the rig to a programme's start, under the controller's own settings."""

import math

import numpy as np

from hiltune.analysis.model import Array
from hiltune.analysis.signals import widest_mean
from hiltune.campaign.programme.follower import Probe
from hiltune.campaign.programme.pilot import Pilot
from hiltune.device.controller import Reading
from hiltune.errors import HiltuneError
from hiltune.guard import causes
from hiltune.guard.programme import ProgrammeCheck
from hiltune.rig.file import Rig
from hiltune.session.session import Session
from hiltune.settings import Settings

# The settings may be untuned, so each step leaves room to overshoot by this share of itself.
_OVERSHOOT = 0.8
_KICK_SHARE = 0.3  # of limits.max_output, that a step may ask for at once
_STEADY_DELAYS = 4
_STALLED_WINDOWS = 10
_BLOCKS = 4
_SPARE_HEAT = 20.0  # % of output that is taken to hold a rig, until it has shown what does
_NEAR_BANDS = 5
_DELAYS_IN_A_LEG = 40
_STAGES_PER_HALVING = 2


def nearby(rig: Rig) -> float:
    """°C from its set point within which a loop is holding it, however badly."""
    return max(1.0, _NEAR_BANDS * rig.test.band)


def most_stages(rig: Rig, found: Reading, distance: float) -> int:
    """The set points that the way to a start so far off may take."""
    if not distance > rig.test.band:  # also with a broken sensor, which reads NaN
        return 1
    longest = min(_longest_step(rig, found.settings, sign) for sign in (1, -1))
    halvings = math.log2(distance / rig.test.band)
    return math.ceil(distance / longest + _STAGES_PER_HALVING * halvings) + 2


def _longest_step(rig: Rig, settings: Settings, sign: float) -> float:
    """One that does not kick the output past its cap."""
    if rig.limits.max_output >= 100:
        return math.inf
    band = (settings.xp_h if sign > 0 else settings.xp_c) * rig.span / 100
    return max(_KICK_SHARE * rig.limits.max_output / 100 * band, rig.test.band)


def approach(session: Session, pilot: Pilot, check: ProgrammeCheck, start: float) -> None:
    """Returns once the rig is steady at `start`, or as steady as it will get."""
    sampler, band = session.sampler, session.rig.test.band
    if sampler.reading.mode != "auto":
        # Taking over with no error leaves nothing stored in the integral.
        sampler.auto(pilot.follower.rest(pilot.level, sampler.latest).setpoint, volatile=True)
    if not pilot.follower.steers:
        _creep_up(session, pilot, check, start)
    error = _settle(session, pilot, check, start, band)
    if error is not None:
        is_stuck = not np.ptp(error) and abs(error[0]) > nearby(session.rig)
        if is_stuck and pilot.follower.controlled is Probe.BATCH:
            # The jacket has been moved to mend that error, and the reading has not stirred.
            seconds, jacket = len(error) * pilot.follower.period, sampler.latest.temperature
            raise causes.frozen_batch(pilot.level, seconds, jacket)
        _begin_unsettled(session, start, error)
    check.held_by(sampler.trace(sampler.now - 4 * check.delay))


def _delay(session: Session, pilot: Pilot, check: ProgrammeCheck) -> float:
    """The guard knows the jacket's time scale, and a batch under a cascade is slower."""
    cascade = pilot.follower.controlled is Probe.BATCH and not pilot.follower.steers
    return max(check.delay, cascade * session.rig.test.max_duration / _DELAYS_IN_A_LEG)


def _begin_unsettled(session: Session, start: float, error: Array) -> None:
    """A swing, or the offset of a controller with no integral action, is the loop's own way."""
    low, high = np.quantile(error, (0.02, 0.98))
    if max(low, -high) > nearby(session.rig) and session.sampler.found.settings.ti > 0:
        raise HiltuneError(
            f"The rig stays near {start + error.mean():.1f} °C and does not reach the start, "
            f"{start:g} °C, so the programme was not begun. Check the heater and the coolant, and "
            "that the start is within the rig's reach."
        )
    session.warn(
        f"The rig would not settle at {start:g} °C, and began the programme between "
        f"{start + low:.1f} and {start + high:.1f} °C. `hiltune tune` may find better settings."
    )


def _creep_up(session: Session, pilot: Pilot, check: ProgrammeCheck, start: float) -> None:
    """Steps toward the start, each time by so little that an overshoot would stop short of it."""
    rig, found, setpoint = session.rig, session.sampler.reading, pilot.level
    sign = math.copysign(1, start - setpoint)
    longest = _longest_step(rig, found.settings, sign)
    if sign > 0 and start - setpoint > nearby(rig) and not check.learnt.held:
        # After a small step, a lost probe is slow to bring the full output that the guard awaits.
        holding = found.mode == "auto" and abs(found.setpoint - setpoint) <= nearby(rig)
        enough = _SPARE_HEAT + (found.heat if holding else 0.0)
        check.suppose_held(setpoint + rig.test.band, enough)
    for _ in range(most_stages(rig, found, abs(start - setpoint)) - 1):
        left = sign * (start - setpoint)
        # What the rig is ahead by is still in the integral, and will be added to the next step.
        ahead = max(sign * (pilot.level - setpoint), 0.0)
        if not (left > longest or (left > 0 and _OVERSHOOT * left + ahead > rig.test.band)):
            return
        step = min(max(left - ahead, 0.0) / (1 + _OVERSHOOT), longest)
        setpoint += sign * step
        if not _pass(session, pilot, check, setpoint, sign, step):
            return


def _pass(
    session: Session, pilot: Pilot, check: ProgrammeCheck, setpoint: float, sign: float, step: float
) -> bool:
    """Waits until the rig has spent its momentum. False if it has hardly moved."""
    sampler, noise_floor = session.sampler, session.sampler.guard.window.noise_floor
    furthest = began = sign * pilot.level
    gained = sampler.now
    while True:
        pilot.hold(setpoint)
        if sign * pilot.level > furthest + max(step / 50, noise_floor):
            furthest, gained = sign * pilot.level, sampler.now
        arrived = sign * setpoint - furthest < step / 4 + noise_floor
        delays = 2 if arrived else _STALLED_WINDOWS * _STEADY_DELAYS
        if sampler.now - gained > delays * _delay(session, pilot, check):
            return arrived or furthest > began + step / 4


def _settle(
    session: Session, pilot: Pilot, check: ProgrammeCheck, setpoint: float, band: float
) -> Array | None:
    """Waits until the rig is steady. If it gets no nearer, returns its latest errors."""
    sampler = session.sampler
    began = improved = sampler.now
    best, inside_since = math.inf, math.inf
    while True:
        horizon = max(_STEADY_DELAYS * _delay(session, pilot, check), 3 * _BLOCKS * check.period)
        look_again = sampler.now + horizon / _BLOCKS
        while sampler.now < look_again:
            pilot.hold(setpoint)
        if sampler.now - began < horizon:
            continue
        # The controller may have rounded it.
        written = not pilot.follower.steers and sampler.held_back is None
        target = sampler.reading.setpoint if written else setpoint
        error = pilot.since(sampler.now - horizon) - target
        if len(error) < 2 * _BLOCKS:
            continue  # the link was lost for most of the window
        swing = widest_mean(error, _BLOCKS)
        inside_since = min(inside_since, sampler.now) if swing <= band else math.inf
        # An error at the start stays in the programme, so the band will do only if it lasts.
        if swing <= band / 4 or sampler.now - inside_since >= 3 * horizon:
            return None
        if swing < best - band / 2:
            best, improved = swing, sampler.now
        stalled = max(_STALLED_WINDOWS * horizon, 4 * sampler.found.settings.ti)
        if sampler.now - improved > stalled:
            return pilot.since(sampler.now - stalled / 2) - target
