"""Brief steps of the set point, which show the controller's law before the rig can answer."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hiltune.analysis.law import Law
from hiltune.analysis.rules import band_of
from hiltune.experiment.landing import ahead_of
from hiltune.experiment.settling import after_step
from hiltune.rig.extent import room_in_range
from hiltune.rig.file import Rig
from hiltune.session.session import Session
from hiltune.session.writer import SCAN
from hiltune.settings import Settings, Space
from hiltune.twin.estimation.law import Spell, fit_forms, jolts
from hiltune.twin.model import Twin
from hiltune.twin.physics import first_rate

_GAIN, _MOST_GAIN = 0.4, 1.25  # over one delay; 1.57 is unstable
_TI, _TD = 3.0, 0.4  # delays; short and long, so that each term shows
_SHARE_OF_STEP = 0.6  # by which they may move the rig
_OVERLAP = 4.0
_APART = 1.5  # times that one band is the other, so that it shows which is in force
_LINEAR, _SATURATING = 30.0, 130.0  # % of output that a step asks for, at most
_SHOWN, _VISIT = 8.0, 25.0  # % of a channel that shows its band, and at which a visit to it begins
_SAMPLES_A_DELAY, _MOVING_DELAYS = 20, 2.5
_SHARE_OF_DELAY, _BRISK = 0.5, 15.0  # the latter in seconds
_SHORTEST_DELAY = 3.0  # seconds; a controller needs some scans to show anything


def probe_law(session: Session, twin: Twin, space: Space) -> None:
    """Leaves the rig in manual. Heat given and taken about cancel."""
    sampler, guard = session.sampler, session.sampler.guard
    if not (sampler.controller.reads_output and sampler.controller.settings_points):
        return
    held = sampler.latest.heat - sampler.latest.cool
    settings = space.snap(_telling(session.rig, twin, guard.window.level[-1], held))
    session.phase("finding the controller's law")
    spell = _probe(session, twin, settings, held)
    if jolts(spell, session.rig.span) and not guard.near_limit:
        spell = _probe(session, twin, space.snap(replace(settings, td=0.0)), held)
    stated = sampler.controller.profile.form
    fit = partial(fit_forms, [spell], session.rig.span, stated, cooling=twin.cold is not None)
    if any(form.gain != stated.gain for form in sampler.meanwhile(fit)) and not guard.near_limit:
        _move_the_reading(session, twin)
    for way in twin.ways:
        output = spell.trace.heat if way > 0 else spell.trace.cool
        shown = np.sum((output > _SHOWN) & (output < 100)) >= _SAMPLES_A_DELAY / 3
        if not (shown or guard.near_limit):
            _visit(session, twin, way, held)
    sampler.manual(0 if guard.near_limit * held > 0 else held)


def _pace(twin: Twin) -> float:
    """The seconds that the steps are timed by. A law is as plain in a short time as in a long."""
    return max(
        _SHARE_OF_DELAY * twin.apparent_dead_time,
        min(twin.apparent_dead_time, _BRISK),
        _SHORTEST_DELAY,
    )


def _probe(session: Session, twin: Twin, settings: Settings, held: float) -> Spell:
    rig, sampler, guard = session.rig, session.sampler, session.sampler.guard
    here = round(guard.window.level[-1], 1)
    law = Law.of(settings, rig.span)
    room = min(rig.limits.max_temperature - here, here - rig.limits.min_temperature)
    step = min(rig.test.step, room / 2)
    if sampler.max_output < 100:
        step = min(step, (sampler.max_output - abs(held)) / 3 / max(law.gain(1), law.gain(-1)))
    # Each set point, from where the rig is, and for how many delays.
    up, down = (min(step, (_LINEAR + max(-way * held, 0)) / law.gain(way)) for way in (1, -1))
    moves = [(0.0, 0.4), (up, 0.4), (-down, 0.4), (0.0, 0.2)]
    for way in (1, -1) if twin.cold else (1,):
        if law.gain(way) * step + way * held > 100:
            moves += [(way * step, 0.7), (0.0, 0.4)]
            break
    delay = _pace(twin)
    period = max(delay / _SAMPLES_A_DELAY, 0.1)
    if sampler.closed_loop:  # the change takes some samples, which show nothing of these settings
        sampler.hand_over(settings, held)
    with sampler.record("law", settings=settings):
        sampler.use(settings)
        _step(session, twin, [(move, n * delay) for move, n in moves], period)
        return Spell(settings, sampler.trace())


def _move_the_reading(session: Session, twin: Twin) -> None:
    """Steps alone cannot tell a low gain from a softened set point. A moving reading can."""
    rig, sampler, delay = (
        session.rig,
        session.sampler,
        max(twin.apparent_dead_time, _SHORTEST_DELAY),
    )
    way = 1 if ahead_of(sampler, twin).temperature < rig.test.start + rig.test.step / 2 else -1
    step = min(
        rig.test.step,
        _LINEAR / sampler.law.gain(way),
        sampler.max_output / 3 / sampler.law.gain(way),
    )
    with sampler.record("law", settings=sampler.reading.settings):
        moves = [(0.0, delay / 5), (way * step, _MOVING_DELAYS * delay)]
        _step(session, twin, moves, max(delay / _SAMPLES_A_DELAY, 0.1))


def _visit(session: Session, twin: Twin, way: int, held: float) -> None:
    """Hands the loop an output of a channel that the steps did not reach, and steps from there."""
    rig, sampler = session.rig, session.sampler
    here, output = sampler.guard.window.level[-1], min(_VISIT, sampler.max_output / 3)
    own, other = (twin.hot.slope, twin.cooling_slope(here))[::way]
    rate = own * output + other * max(-way * held, 0)
    seconds = max(min(twin.apparent_dead_time, rig.test.step / 2 / rate), _SHORTEST_DELAY)
    room = min(rig.limits.max_temperature - here, here - rig.limits.min_temperature)
    handing_over = 2 * SCAN * sampler.closed_loop
    in_range = room_in_range(rig, way, ahead_of(sampler, twin).temperature)
    if rate * (seconds + handing_over) > min(room / 2, in_range):
        return
    step = min(0.8 * output / sampler.law.gain(way), rig.test.step, room / 2)
    period = max(seconds / _SAMPLES_A_DELAY / 1.5, 0.1)
    with sampler.record("wait"):
        sampler.manual(way * output)
        sampler.tick(period)
        if sampler.closed_loop:
            sampler.auto(round(here, 2))
    with sampler.record("law", settings=sampler.reading.settings):
        moves = (0.0, way * step, -way * step / 2, 0.0)
        _step(session, twin, [(move, seconds / 4) for move in moves], period)


def _step(
    session: Session, twin: Twin, moves: Sequence[tuple[float, float]], period: float
) -> None:
    """Holds each set point for so many seconds. It is so many °C from the moving reading.

    The law is not known yet, so a step is cut short by the outputs that it turns out to bring.
    """
    sampler, coming = session.sampler, 0.0  # °C that the steps so far will move the rig
    rig, ahead = session.rig, ahead_of(sampler, twin).temperature
    most = {w: min(_SHARE_OF_STEP * rig.test.step, room_in_range(rig, w, ahead)) for w in (1, -1)}
    for move, seconds in moves:
        sampler.auto(round(sampler.guard.window.level[-1] + move, 2))
        end, waits = sampler.now + seconds, after_step(period)
        while sampler.now < end and not sampler.guard.near_limit:
            before = sampler.latest
            sampler.tick(next(waits, period))
            now = sampler.latest
            rate = first_rate(twin, now.temperature, now.heat, now.cool)
            coming += rate * (now.time - before.time)
            if coming * (move or rate) > 0 and abs(coming) > most[1 if coming > 0 else -1]:
                break
            if max(sampler.latest.heat, sampler.latest.cool) > sampler.max_output:
                break
        if sampler.guard.near_limit:
            break


def _telling(rig: Rig, twin: Twin, temperature: float, held: float) -> Settings:
    """Narrow enough to saturate, on a rig whose tuned settings might."""
    delay, bands, saturating = twin.apparent_dead_time, [], 0
    for way, channel in zip((1, -1), twin.apparent(temperature).channels, strict=False):
        needed, unit = (_SATURATING - way * held) / rig.test.step, 1 / (channel.slope * delay)
        can = needed < _MOST_GAIN * unit
        bands.append(band_of(needed if can else _GAIN * unit, rig.span))
        saturating = saturating or way * can
    hot, cold = bands[0], bands[-1]
    if 1 / _APART < cold / hot < _APART:
        hot, cold = (_APART * cold, cold) if saturating < 0 else (hot, _APART * hot)
    settings = Settings(hot, cold, _TI * _pace(twin), _TD * _pace(twin), _OVERLAP)
    # A derivative of the error would kick past a cap.
    return replace(settings, td=0.0, overlap=0.0) if rig.limits.max_output < 100 else settings
