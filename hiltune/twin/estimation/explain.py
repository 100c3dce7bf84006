"""Fits that explain a record: the plainest first, then whatever parts its errors call for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hiltune.analysis.fitting import usual_size
from hiltune.analysis.signals import noise_level, resolution
from hiltune.errors import HiltuneError
from hiltune.twin.characteristic import ABSENT, STRAIGHT
from hiltune.twin.estimation.disturbance import set_aside
from hiltune.twin.estimation.first_guess import first_guess
from hiltune.twin.estimation.fit import Fit, Problem, fit
from hiltune.twin.estimation.parameters import USUAL_ROOM, Structure, Values, heater_of, values_of
from hiltune.twin.estimation.record import Segment
from hiltune.twin.model import Twin

_UNLIKE_DELAYS = 3  # two dead times that differ by this factor are not the same rig's
_RADIANT_RANGE = 30.0  # °C; over less, radiation cannot be told from a loss that is straight
_OVER_THE_PROBES = 2.0  # times a probe's own noise, that may count as noise
_FINEST = 0.015  # °C; a twin does no better, however quiet the probe
_FINEST_SHARE = 4e-4  # nor than this share of a move
_WELL_EXPLAINED, _ROUGHLY_EXPLAINED = 0.9, 3.0  # as a `misfit`
_FINE, _ROUGH = 0.006, 0.03  # errors, as shares of the range of the readings
# A further part, or a disturbance, is accepted only if it cuts the error to this share of itself.
# The first is stricter, since it is used during the pulses, when there are few readings.
_PLAINLY_BETTER, BETTER = 0.7, 0.85
_PAST_ROUNDING = 1.3  # an error under this multiple of the rounding shows no disturbance
_MOST_CAUSES = 4  # parts and disturbances that may be added
_SET_ASIDE_COST = 0.8  # for each event
# First guesses at a heater's curve: bent, with a threshold, and a dimmer. A fit that starts from
# one kind does not find the others. None is exactly straight, or the fit would stick at that bound.
_CURVES = tuple(
    {"threshold": threshold, "heater_exponent": exponent, "dimmer": dimmer, "cooler_exponent": 0.0}
    for threshold, exponent, dimmer in ((2.0, 0.5, 0.05), (15.0, 0.02, 0.05), (2.0, 0.02, 0.9))
)


def _plain_fits(
    record: Sequence[Segment], reference: float, *, cooling: bool, prior: Twin | None
) -> list[Fit]:
    """Each plant model without extras, best first. The data's own guess rivals `prior`."""
    if not record:
        raise HiltuneError("Too few readings were logged to fit a model. Check the probe.")
    if prior and not prior.heater.fitted:
        fan = Problem(Structure("energy-balance", heats=False), prior, reference, record)
        return [fit(fan, values_of(prior, reference), passes=3)]
    colds = ("energy-balance", "two-channel") if cooling else (None,)
    guesses = [first_guess(record, cooling=cooling), *([prior] if prior else [])]
    if record[0].control:  # guessed outputs are off by whatever holds the rig
        hot = guesses[0].hot
        guesses.insert(0, Twin(hot, hot if cooling else None, USUAL_ROOM))
    if prior and max(prior.delays) > _UNLIKE_DELAYS * min(prior.delays):
        # The delay of a channel that was not yet used may have wandered off.
        quick = min(prior.apparent(reference).channels, key=lambda channel: channel.dead_time)
        guesses.insert(0, Twin(quick, quick, prior.ambient))

    def tried(guess: Twin) -> Fit:
        problem = Problem(Structure(colds[0]), guess, reference, record)
        return fit(problem, values_of(guess, reference))

    tries = [*map(tried, guesses)]
    judge = tries[-1].problem
    if not prior and misfit(record, tries[-1]) > _ROUGHLY_EXPLAINED:
        tries.append(tried(first_guess(record, cooling=cooling, by_rate=True)))
        judge = min(judge, tries[-1].problem, key=lambda problem: problem.delay)
    # A fit's error depends on its guess's dead time, so one problem judges them all.
    rough = min(tries, key=lambda found: float(np.abs(judge.errors(found.values)).mean()))
    fits = [
        fit(Problem(Structure(cold), rough.twin, reference, record), rough.values, passes=3)
        for cold in colds
    ]
    return sorted(fits, key=lambda found: found.error)


def plain_fits(
    record: Sequence[Segment], reference: float, *, cooling: bool, prior: Twin | None
) -> tuple[Sequence[Segment], list[Fit]]:
    """The record to go on with, and its plain fits, best first.

    A curved heater, a heavy vessel or a disturbance is allowed for at once, or the cooling
    would be blamed for it.
    """
    fits = _plain_fits(record, reference, cooling=cooling, prior=prior)
    best = fits[0]
    if prior and prior.heater not in (STRAIGHT, ABSENT) and not record[0].control:
        best = _bent_as_before(record, best, reference, prior)
    record, best = explained(record, best, reference, prior, _PLAINLY_BETTER)
    if best is fits[0]:
        return record, fits
    return record, with_each_cooling(best, fits, record, reference)


def _bent_as_before(record: Sequence[Segment], plain: Fit, reference: float, prior: Twin) -> Fit:
    """Starts from the known curve, since a straight fit of a curved heater is a bad start."""
    curved = replace(plain.structure, lags=True, curved=True, second_mass=bool(prior.mass_ratio))
    first = fit(Problem(curved, prior, reference, record), values_of(prior, reference), passes=1)
    bent = _curved(first, record, reference, first.twin)
    straight = Problem(plain.structure, prior, reference, record).errors(plain.values)
    return bent if bent.error < _PLAINLY_BETTER * usual_size(straight) else plain


def with_each_cooling(
    found: Fit, plain: Sequence[Fit], record: Sequence[Segment], reference: float
) -> list[Fit]:
    """Each kind of cooling again, on the same record and with the same parts. Best first."""
    structures = (replace(found.structure, cold=each.structure.cold) for each in plain)
    fits = (refit(found, structure, record, reference) for structure in structures)
    return sorted(fits, key=lambda each: each.error)


def refit(
    found: Fit,
    structure: Structure,
    record: Sequence[Segment],
    reference: float,
    passes: int = 3,
    **start: float,
) -> Fit:
    rough = replace(found.twin, valve_cycle=found.problem.valve_cycle)
    return fit(Problem(structure, rough, reference, record), found.values | start, passes=passes)


def _curved(found: Fit, record: Sequence[Segment], reference: float, prior: Twin | None) -> Fit:
    starts = list(_CURVES)
    if prior and prior != prior.straight:
        known = values_of(prior, reference)
        starts.append({name: known[name] for name in _CURVES[0]})
    structure = replace(found.structure, curved=True, lags=True)
    tries = [refit(found, structure, record, reference, 1, **start) for start in starts]
    if structure.heats and min(misfit(record, each) for each in tries) > _ROUGHLY_EXPLAINED:
        afresh = (_curved_afresh(structure, record, reference, start) for start in _CURVES)
        # A guess that is far too slow thins the record until any twin seems to explain it.
        tries += [each for each in afresh if each.problem.delay < 2 * found.problem.delay]
    return refit(min(tries, key=lambda each: each.error), structure, record, reference)


def _curved_afresh(
    structure: Structure, record: Sequence[Segment], reference: float, start: Values
) -> Fit:
    """Starts from a new guess, since a straight fit mistakes a heater's curve for dead time."""
    bent = [segment.through(heater_of(start)) for segment in record]
    guess = first_guess(bent, cooling=bool(structure.cold))
    values = {**values_of(guess, reference), **start}
    return fit(Problem(structure, guess, reference, record), values)


def explained(
    record: Sequence[Segment], found: Fit, reference: float, prior: Twin | None, share: float
) -> tuple[Sequence[Segment], Fit]:
    """Adds a part, or sets a disturbance aside, while that cuts the error to `share` of itself."""
    enough = _WELL_EXPLAINED / share**2
    if record[0].control or misfit(record, found) < enough:
        return record, found
    lagging = _with_lags(found, record, reference)  # first, or another part may mimic lags
    found = lagging if lagging.error < BETTER * found.error else found
    for _ in range(_MOST_CAUSES):
        if misfit(record, found) < enough:
            break
        rivals: list[tuple[Sequence[Segment], Fit]] = []
        if not found.structure.second_mass:
            whole = replace(found.structure, lags=True, second_mass=True)
            rivals.append((record, refit(found, whole, record, reference)))
        if not found.structure.curved:
            rivals.append((record, _curved(found, record, reference, prior)))
        if not found.structure.radiates and _is_wide(record):
            radiating = replace(found.structure, radiates=True)
            rivals.append((record, refit(found, radiating, record, reference)))
        # A fit absorbs part of a disturbance, so an earlier twin may show it more clearly.
        yardsticks = [found, *([_as_it_is(prior, found, record, reference)] if prior else [])]
        # On a slow rise, the steps of a coarse reading look like events too.
        for yardstick in yardsticks if found.error > _PAST_ROUNDING * _rounding(record) else ():
            for marked in set_aside(record, yardstick):
                rivals.append((marked, refit(yardstick, yardstick.structure, marked, reference)))
        # Leaving readings out always helps a little, so it must help more than a curve does.
        errors = [
            each.error / _SET_ASIDE_COST ** (_events(kept) - _events(record))
            for kept, each in rivals
        ]
        if min(errors, default=math.inf) > share * found.error:
            break
        record, found = rivals[errors.index(min(errors))]
    return record, found


def _events(record: Sequence[Segment]) -> int:
    return sum(len(segment.disturbed) for segment in record)


def _with_lags(found: Fit, record: Sequence[Segment], reference: float) -> Fit:
    """Adds lags to a fit. In its first pass, every reading counts as independent evidence.

    Usually, errors that follow one another count for little against the starting values. A poor
    fit has only such errors, so it would never move, and a rig that is all lag would be missed.
    """
    rough = replace(found.twin, valve_cycle=found.problem.valve_cycle)
    problem = Problem(replace(found.structure, lags=True), rough, reference, record)
    first = fit(problem, found.values, passes=1, worth=1.0)
    return refit(first, first.structure, record, reference)


def _as_it_is(twin: Twin, like: Fit, record: Sequence[Segment], reference: float) -> Fit:
    """A twin as a fit of this record, with the parts of `like` and its own numbers unmoved."""
    rough = replace(twin, valve_cycle=like.problem.valve_cycle)
    problem = Problem(like.structure, rough, reference, record)
    values = problem.parameters.values(problem.parameters.vector(values_of(twin, reference)))
    return Fit(problem, values, usual_size(problem.errors(values)), like.covariance)


def _is_wide(record: Sequence[Segment]) -> bool:
    readings = np.concatenate([segment.reading for segment in record])
    return bool(readings.max() - max(readings.min(), USUAL_ROOM) > _RADIANT_RANGE)


def misfit(record: Sequence[Segment], found: Fit) -> float:
    """The fit's error over the part of it that is noise, or the readings' rounding."""
    # A twin with far too long a delay thins the record so much that its errors pass for noise.
    most = _OVER_THE_PROBES * max(noise_level(segment.reading) for segment in record)
    noise = min(noise_level(found.problem.errors(found.values)), max(most, _rounding(record)))
    finest = max(_FINEST, _FINEST_SHARE * max(float(np.ptp(each.reading)) for each in record))
    return found.error / max(noise, _rounding(record) / 2, finest)


def _rounding(record: Sequence[Segment]) -> float:
    return min(min(resolution(segment.reading) for segment in record), 1.0) / math.sqrt(12)


def is_credible(found: Fit, before: Twin | None, since: float = -math.inf) -> bool:
    """Whether a fit explains a surprise, and has not merely bent itself round a broken rig.

    A long delay can make any wrong answer look like a late one. Nothing may have been set aside
    `since` that time.
    """
    record = found.problem.record
    share = found.error / np.ptp(np.concatenate([each.reading for each in record]))
    fits = share < _FINE or (share < _ROUGH and misfit(record, found) < _ROUGHLY_EXPLAINED)
    slower = before and max(found.twin.delays) > _UNLIKE_DELAYS * max(before.delays)
    patched = any(ended > since for each in record for _, ended in each.disturbed)
    return bool(fits and not slower and not patched)
