"""What every simplex search must do."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hiltune.search.methods import METHODS, default_steps, replay
from hiltune.search.simplex import Simplex
from hiltune.search.stopping import search
from hiltune.settings import NAMES, PAPER_SPACE, PAPER_START, PAPER_STEPS, Axis, Settings, Space
from tests.search.printed import TOLERANCE, printed_runs

pytestmark = pytest.mark.parametrize("method", METHODS)

POINTS = st.builds(
    Settings, *(st.floats(axis.low, axis.high).map(axis.snap) for axis in PAPER_SPACE.axes)
)
SEEDS = st.integers(0, 1000)


def bowl(lowest, noise=0.0, seed=0):
    scale = np.array([5, 5, 100, 25, 20])
    rng = np.random.default_rng(seed)

    def score(point):
        distance = (np.array(point.as_tuple()) - lowest.as_tuple()) / scale
        return float((100 + 50 * distance @ distance) * np.exp(noise * rng.normal()))

    return score


def run_search(method, score, space=PAPER_SPACE, start=PAPER_START, steps=PAPER_STEPS, most=400):
    """Drives one search without replaying it. Returns its runs and why it stopped."""
    simplex = Simplex(space, start, {name: getattr(steps, name) for name in space.free})
    experiment = search(METHODS[method], simplex, start)
    runs = []
    try:
        batch = next(experiment)
        while len(runs) < most:
            results = [(point, score(point)) for point in batch]
            runs += results
            batch = experiment.send(results)
    except StopIteration as end:
        return runs, end.value
    return runs, None


def pinned_but(*free):
    values = PAPER_START.as_dict()
    return PAPER_SPACE.narrowed({n: (values[n], values[n]) for n in NAMES if n not in free})


def test_proposes_each_printed_run(method):
    runs = printed_runs(method)
    for told in range(6, len(runs)):
        proposed = replay(method, PAPER_SPACE, PAPER_START, PAPER_STEPS, runs[:told]).next[0]
        off = np.abs(np.subtract(proposed.as_tuple(), runs[told][0].as_tuple()))
        assert (off <= np.add(TOLERANCE[method], 1e-9)).all(), f"run {told + 1}: {proposed}"


def test_starts_with_the_printed_simplex(method):
    first = replay(method, PAPER_SPACE, PAPER_START, PAPER_STEPS, []).next
    printed = [point.as_tuple() for point, _ in printed_runs(method)[:6]]
    assert np.allclose([point.as_tuple() for point in first], printed, atol=1)


def test_carries_on_where_the_authors_stopped(method):
    runs = printed_runs(method)
    progress = replay(method, PAPER_SPACE, PAPER_START, PAPER_STEPS, runs)
    assert progress.reason is None
    assert progress.next
    assert not set(progress.next) & {point for point, _ in runs}


@settings(max_examples=20)
@given(start=POINTS, lowest=POINTS, noise=st.sampled_from([0, 0.05, 1]), seed=SEEDS)
def test_stays_on_the_grid_and_never_goes_in_circles(method, start, lowest, noise, seed):
    steps = default_steps(start, 240)
    runs, _ = run_search(method, bowl(lowest, noise, seed), start=start, steps=steps, most=80)
    counts = Counter(point for point, _ in runs)
    assert all(PAPER_SPACE.snap(point) == point for point in counts)
    assert all(min(point.xp_h, point.xp_c, point.ti) > 0 for point in counts)
    assert max(counts.values()) <= (2 if method == "basic" else 1)


@settings(max_examples=10)
@given(lowest=POINTS, seed=SEEDS)
def test_is_the_same_after_a_replay(method, lowest, seed):
    runs, _ = run_search(method, bowl(lowest, 0.2, seed), most=25)
    for told in range(len(runs)):
        progress = replay(method, PAPER_SPACE, PAPER_START, PAPER_STEPS, runs[:told])
        assert progress.next[0] == runs[told][0]


@pytest.mark.parametrize(
    "lowest", [Settings(25, 12, 700, 60, 12), Settings(6, 2, 400, 10, -5), PAPER_START]
)
def test_does_not_stop_before_the_bottom_and_stops_there(method, lowest):
    runs, reason = run_search(method, bowl(lowest))
    assert reason
    assert min(score for _, score in runs) < 105


def test_follows_a_limit_that_flattens_the_simplex(method):
    score = bowl(Settings(30, 14, 800, 0, 60))
    runs, _ = run_search(method, score)
    assert min(fr for _, fr in runs) < 1.05 * score(Settings(30, 14, 800, 0, 20))


def test_stops_on_pure_noise(method):
    rng = np.random.default_rng(1)
    runs, reason = run_search(method, lambda _: rng.uniform(200, 300))
    assert "circling" in reason
    assert len(runs) < 120


def test_equal_scores_move_on_a_little_then_converge(method):
    runs, reason = run_search(method, lambda _: 500.0)
    assert reason.startswith("converged")
    assert len({point for point, _ in runs}) == len(runs) == 8


@settings(max_examples=20)
@given(seed=SEEDS)
def test_ties_never_bring_back_a_point(method, seed):
    rng = np.random.default_rng(seed)
    runs, reason = run_search(method, lambda _: float(rng.choice([100, 200])))
    assert reason
    assert max(Counter(point for point, _ in runs).values()) <= (2 if method == "basic" else 1)


@pytest.mark.parametrize("free", [("xp_h", "ti", "td"), ("xp_h", "ti"), ("xp_h",)])
def test_searches_only_the_free_settings(method, free):
    space = pinned_but(*free)
    lowest = space.snap(Settings(27, 12, 700, 40, 12))
    runs, reason = run_search(method, bowl(lowest), space)
    assert len(replay(method, space, PAPER_START, PAPER_STEPS, []).next) == len(free) + 1
    assert all(space.snap(point) == point for point, _ in runs)
    assert min(score for _, score in runs) < 105
    assert reason


def test_with_nothing_free_scores_the_start_and_ends(method):
    space = pinned_but()
    assert replay(method, space, PAPER_START, PAPER_STEPS, []).next == [PAPER_START]
    progress = replay(method, space, PAPER_START, PAPER_STEPS, [(PAPER_START, 700)])
    assert progress.next == []
    assert "fixed" in progress.reason


def test_a_step_of_zero_holds_a_setting(method):
    first = replay(method, PAPER_SPACE, PAPER_START, Settings(5, 5, 50, 0, 20), []).next
    assert [point.td for point in first] == [0] * 5


def test_a_range_of_two_values_runs_out(method):
    space = pinned_but("xp_h").narrowed({"xp_h": (15, 16)})
    runs, reason = run_search(method, bowl(Settings(30, 6, 570, 0, 0)), space)
    assert [point.xp_h for point, _ in runs] == [15, 16]
    assert "flat" in reason


@pytest.mark.parametrize(
    ("space", "start", "steps"),
    [
        (PAPER_SPACE, Settings(100, 100, 1999, 999, 20), PAPER_STEPS),
        (PAPER_SPACE, Settings(0.1, 0.1, 1, 0, -10), Settings(-5, -5, -50, -25, -20)),
        (PAPER_SPACE, Settings(99, 99, 1990, 0, 19), PAPER_STEPS),
        (PAPER_SPACE, Settings(15, 20, 570, 30, 0), Settings(0.1, 0.1, 0.1, 0.1, 0.01)),
        (PAPER_SPACE.narrowed({"td": (0, 1), "overlap": (-1, 1)}), PAPER_START, PAPER_STEPS),
    ],
)
def test_the_first_simplex_is_full_wherever_it_starts(method, space, start, steps):
    first = np.array([point.as_tuple() for point in replay(method, space, start, steps, []).next])
    assert np.linalg.matrix_rank(first[1:] - first[0]) == 5


def test_keeps_to_a_grid_that_couples_settings(method):
    def hold(point):
        ratio = min(max(round(point.xp_c / point.xp_h, 1), 0.1), 10)
        return Settings(point.xp_h, round(ratio * point.xp_h, 6), point.ti, point.td, point.overlap)

    space = Space((PAPER_SPACE.axes[0], Axis(0.01, 1000), *PAPER_SPACE.axes[2:]), hold)
    runs, _ = run_search(method, bowl(Settings(25, 12, 700, 60, 12)), space, most=40)
    assert all(space.snap(point) == point for point, _ in runs)


@given(rows=st.lists(st.tuples(POINTS, st.floats(0, 5000)), min_size=6, max_size=6))
def test_any_six_rows_are_the_first_simplex(method, rows):
    progress = replay(method, PAPER_SPACE, PAPER_START, PAPER_STEPS, rows)
    scores = [score for _, score in rows]
    assert progress.statistics[0].spread == max(scores) - min(scores)
    assert progress.next
    assert all(PAPER_SPACE.snap(point) == point for point in progress.next)
