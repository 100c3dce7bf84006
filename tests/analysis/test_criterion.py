import math

import numpy as np
import pytest

from hiltune.analysis.criterion import score_leg

TIME = np.arange(0, 14401, 10.0)
DECAY = -5 * np.exp(-TIME / 600)


def score(error, time=TIME, step=5):
    return score_leg(time, 30 + error, target=30, step=step, band=0.2, max_duration=14400)


def test_an_exponential_approach_scores_as_calculus_says():
    leg = score(DECAY)
    assert leg.settling_time == pytest.approx(600 * math.log(25), abs=1)
    assert leg.area == pytest.approx(2880, rel=1e-3)
    assert leg.fr == pytest.approx(122.7, abs=0.1)
    assert (leg.peaks, leg.overshoot, leg.settled) == (0, 0, True)


def test_logging_on_after_settling_changes_nothing():
    assert score(DECAY[:250], TIME[:250]).fr == pytest.approx(score(DECAY).fr)


def test_a_step_down_scores_like_its_mirror_image():
    swinging = DECAY * np.cos(TIME / 200)
    assert score(-swinging, step=-5).fr == pytest.approx(score(swinging).fr)


def test_peaks_count_the_overshoot_and_each_later_swing_but_not_the_rise():
    corners = {0: -5, 500: 2, 1000: -1, 1500: 0.5, 2000: -0.1, 2500: 0}
    leg = score(np.interp(TIME, list(corners), list(corners.values())))
    assert leg.peaks == pytest.approx(3.5)
    assert leg.overshoot == pytest.approx(2)


def test_a_loop_that_never_moves_is_unsettled_and_fills_the_chart():
    leg = score(np.full(len(TIME), -5.0))
    assert (leg.settled, leg.settling_time) == (False, 14400)
    assert leg.fr == pytest.approx(35 * 80 + 80)


@pytest.mark.parametrize("noise", [0.05, 0.1, 0.2])
@pytest.mark.parametrize("seed", range(5))
def test_noise_is_not_oscillation(noise, seed):
    leg = score(DECAY + np.random.default_rng(seed).normal(0, noise, len(TIME)))
    assert leg.peaks == 0
    assert leg.fr == pytest.approx(122.7, rel=0.06)


@pytest.mark.parametrize(("height", "counts"), [(0.16, False), (0.25, True)])
def test_noise_does_not_decide_whether_a_swing_leaves_the_band(height, counts):
    error = -5 * np.exp(-TIME / 200) + height * np.exp(-(((TIME - 2000) / 300) ** 2))
    noises = (np.random.default_rng(seed).normal(0, 0.05, len(TIME)) for seed in range(40))
    legs = [score(error + noise) for noise in noises]
    assert sum(bool(leg.peaks) == counts for leg in legs) >= 37
    assert np.median([leg.fr for leg in legs]) == pytest.approx(score(error).fr, rel=0.04)


@pytest.mark.parametrize("rows", [[1000], [1000, 1001], [700, 1200], [-1]])
@pytest.mark.parametrize("size", [1, -0.4, 6])
def test_a_spike_does_not_rank_a_run(rows, size):
    error = DECAY + np.random.default_rng(0).normal(0, 0.02, len(TIME))
    clean = score(error)
    error[rows] += size
    spoilt = score(error)
    assert (spoilt.fr, spoilt.overshoot) == pytest.approx((clean.fr, clean.overshoot), abs=0.05)


def test_a_rise_and_an_overshoot_of_one_sample_each_are_no_spikes():
    leg = score(np.concatenate(([-5, -2, 1], np.zeros(len(TIME) - 3))))
    assert (leg.overshoot, leg.iae) == pytest.approx((1, 55))


def test_a_relays_ripple_on_a_brief_leg_is_not_smoothed_away_as_noise():
    time = np.arange(0, 127, 3.0)
    readings = np.round(30 - 5 * np.exp(-time / 20) + 0.4 * np.sin(2 * np.pi * time / 20), 1)
    score = score_leg(time, readings, target=30, step=5, band=0.2, max_duration=900, cycle=20)
    assert not score.settled
