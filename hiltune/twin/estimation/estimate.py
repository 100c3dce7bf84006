"""From everything logged to a twin: the structure that predicts best, and how sure it is."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hiltune.analysis.fitting import fair, unseen_blocks
from hiltune.analysis.model import Array, Trace
from hiltune.twin.estimation.explain import BETTER, explained, misfit, plain_fits, with_each_cooling
from hiltune.twin.estimation.fit import Fit, Problem, fit
from hiltune.twin.estimation.record import Control, Segment, segments
from hiltune.twin.estimation.ripple import ripple_and_noise
from hiltune.twin.estimation.unread import fit_loop_law, rounded, under
from hiltune.twin.model import Estimate, Twin, likely_valve_cycle

MEMBERS = 8
_FOLDS, _LEAST_LOSS = 2, 0.005**2  # °C²; no part is worth having for what lies below that
_BLOCK_DELAYS, _OPENING_DELAYS = 3.0, 2.0
_WORTH_AN_EXTRA = 1.08  # a lag or a second mass must cut the held-out loss by this factor
_LEAST_MASS = 0.03  # a smaller second mass only fits the noise, with its unknown first state
_RIVAL = 1.25  # a structure within this factor of the best loss may be the true one
# No rig repeats itself better than this, however well one record is explained.
_LEAST_SPREAD = {"hot_slope": 0.015, "cold_slope": 0.015, "hot_delay": 0.015, "cold_delay": 0.015}
# Brief pulses show little of a valve that is itself pulsed, or of cooling that starts slowly.
_BRIEF_COOLING = 0.6
# So many twins, which is enough to hold the search back, take cooling that was hardly used to be
# so many times as strong as the heater. That fades with each cycle that a valve may have.
_WARY, _MISSED_COOLING = 2, 4.0
# A coil on tap water passes for a channel, but is so much stronger at the top of a 5 °C test.
_NEAR_COOLANT = 0.15


def _ranked(
    plain: Sequence[Fit], rough: Twin, reference: float, record: Sequence[Segment]
) -> dict[Fit, float]:
    """With and without lags and a second mass: each one's loss on unseen data, the best first."""
    fits = []
    for simple in plain:
        start = simple.values
        for lags, mass in ((False, False), (True, False), (True, True), (False, True)):
            structure = replace(simple.structure, lags=lags, second_mass=mass)
            if structure == simple.structure or (lags and not mass and simple.structure.lags):
                start = simple.values  # the previous fit lacked a part, so is a worse start
            fits.append(fit(Problem(structure, rough, reference, record), start, passes=3))
            start = fits[-1].values
    fits = [found for found in fits if not 0 < found.twin.mass_ratio < _LEAST_MASS]
    least = min(found.error for found in fits)
    losses = {found: _held_out(found, least) for found in fits if found.error < 1.5 * least}
    ranked = sorted(losses, key=lambda each: losses[each] * _WORTH_AN_EXTRA**each.structure.extras)
    return {found: losses[found] for found in ranked}


def estimate(
    traces: Sequence[Trace],
    reference: float,
    *,
    cooling: bool,
    valve_cycle: float | None = None,
    prior: Twin | None = None,
    biases: Sequence[Array] = (),
    controls: Sequence[Control] = (),
) -> Estimate:
    """`reference` is the temperature that matters most. `prior` is only a place to start."""
    logged: Sequence[Segment] = segments(traces, biases, controls)
    if controls:
        first = plain_fits(logged, reference, cooling=cooling, prior=prior)[1][0]
        prior = fit_loop_law(logged, first, reference).twin
        logged = under(logged, form=rounded(prior.form), unknown=())
    record, plain = plain_fits(logged, reference, cooling=cooling, prior=prior)

    def ripple(found: Fit, known: float | None) -> tuple[float, float]:
        pairs = zip(record, found.problem.predict(found.values, record), strict=True)
        unexplained = [segment.reading - predicted for segment, predicted in pairs]
        return ripple_and_noise(found.twin, reference, record, unexplained, known)

    cycle = ripple(plain[0], valve_cycle)[0] or (prior.valve_cycle if prior else 0.0)
    rough = replace(plain[0].twin, valve_cycle=cycle)
    losses = _ranked(plain, rough, reference, record)
    record, fuller = explained(record, next(iter(losses)), reference, prior, BETTER)
    if fuller not in losses:  # it gained a part, so the other parts must be chosen again
        plain = with_each_cooling(fuller, plain, record, reference)
        losses = _ranked(plain, rough, reference, record)
    best = next(iter(losses))
    rivals = [found for found in losses if losses[found] <= _RIVAL * losses[best]]
    generator = np.random.default_rng(0)
    draws = (_draw(rivals[k % len(rivals)], generator, wary=k < _WARY) for k in range(MEMBERS - 1))
    twins = [best.twin, *draws]
    cycle, noise = ripple(best, cycle or valve_cycle)
    return Estimate(
        tuple(replace(twin, noise=noise, valve_cycle=cycle) for twin in twins),
        best.error,
        {str(found.twin): float(np.sqrt(losses[found])) for found in losses},
        misfit(record, best),
        # In a segment's first dead time, a surprise is earlier heat arriving, not a disturbance.
        tuple(
            (began, ended)
            for segment in record
            for began, ended in segment.disturbed
            if began > segment.time[0] + best.problem.delay
        ),
    )


def _held_out(found: Fit, usual: float) -> float:
    """The mean loss on blocks of the record that a refit has not seen."""
    problem = found.problem
    blocks = (problem.time - problem.time[0]) // (_BLOCK_DELAYS * problem.delay)
    errors = problem.errors(found.values)
    ages = np.concatenate([segment.read_at - segment.time[0] for segment in problem.record])
    for unseen in unseen_blocks(blocks, _FOLDS, ages > _OPENING_DELAYS * problem.delay):
        blind = fit(problem, found.values, passes=1, use=(~unseen).astype(float))
        errors[unseen] = problem.errors(blind.values)[unseen]
    return float(np.mean(fair(errors, 2 * usual) ** 2)) + _LEAST_LOSS


def _draw(found: Fit, generator: np.random.Generator, *, wary: bool) -> Twin:
    """A twin from the fit's uncertainty, pulled in until it too explains the record.

    A `wary` one allows for a pulsed valve. That may have missed the cooling's pushes, if they were
    all brief. It also opens as each cycle begins, so a small output arrives sooner than a load's.
    """
    problem, parameters = found.problem, found.problem.parameters
    centre = parameters.vector(found.values)
    sizes, ways = np.linalg.eigh(found.covariance)
    step: Array = ways @ (np.sqrt(np.maximum(sizes, 0)) * generator.standard_normal(len(sizes)))
    allowed = 1.3 * np.abs(problem.errors(found.values)).mean()
    for share in (1.0, 0.5, 0.25, 0.0):
        values = parameters.values(np.clip(centre + share * step, parameters.low, parameters.high))
        if np.abs(problem.errors(values)).mean() <= allowed:
            break
    cooled = sum(float(np.diff(s.time) @ (np.diff(s.cool_dose) > 0)) for s in problem.record)
    for name in sorted(values.keys() & _LEAST_SPREAD.keys()):
        untried = _BRIEF_COOLING / (1 + cooled / problem.delay) ** 2 * name.startswith("cold")
        values[name] += (_LEAST_SPREAD[name] + untried) * generator.standard_normal()
    if wary and "cold_slope" in values:
        cycle = likely_valve_cycle(problem.delay)
        missed = values["hot_slope"] + math.log(_MISSED_COOLING) - cooled / cycle
        values["cold_slope"] = max(values["cold_slope"], missed)
        values["cold_slope"] += _NEAR_COOLANT * (found.structure.cold == "two-channel")
        if not problem.valve_cycle:
            values["cold_delay"] = math.log(math.exp(values["cold_delay"]) + cycle / 4)
    return parameters.latest_twin(values)
