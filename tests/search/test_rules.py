"""The rules that belong to one method, and the statistics."""

import pytest

from hiltune.errors import BadInput
from hiltune.search.methods import default_steps, replay
from hiltune.search.statistics import Statistics
from hiltune.settings import PAPER_SPACE, PAPER_START, PAPER_STEPS, Settings
from tests.search.printed import FIRST_SIMPLEX, as_runs, printed_runs


def told(method, runs):
    return replay(method, PAPER_SPACE, PAPER_START, PAPER_STEPS, runs)


def after_scores(method, *scores):
    """The runs and the next proposal when the first simplex is followed by these scores."""
    runs = as_runs(FIRST_SIMPLEX)
    for score in scores:
        runs.append((told(method, runs).next[0], score))
    return runs, told(method, runs).next[0]


@pytest.mark.parametrize(
    ("scores", "printed"),
    [
        ([814, 452, 469, 491, 419, 332], (482, 165, 62)),
        ([302, 452, 469, 491, 419, 332], (189, 77, 29)),
        ([240, 276, 293, 308, 288, 305], (68, 25, 9)),
        ([240, 214, 275, 185, 265, 170], (105, 43, 16)),
    ],
)
def test_statistics_match_the_printed_ones(scores, printed):
    found = Statistics.of(scores)
    assert (found.spread, found.sd, found.rms) == pytest.approx(printed, abs=0.6)


def test_each_simplex_has_its_statistics():
    spreads = [each.spread for each in told("nelder-mead", printed_runs("nelder-mead")).statistics]
    assert spreads == [482, 251, 229, 212, 179, 92, 68]


@pytest.mark.parametrize(("runs_told", "together"), [(6, 1), (7, 4), (9, 2), (11, 1), (13, 2)])
def test_multi_move_proposes_a_group_together(runs_told, together):
    assert len(told("multi-move", printed_runs("multi-move")[:runs_told]).next) == together


def test_a_group_may_be_run_in_any_order():
    runs = printed_runs("multi-move")
    group = told("multi-move", runs[:7]).next
    assert told("multi-move", [*runs[:7], runs[9]]).next == [group[0], group[1], group[3]]


def test_the_first_row_is_the_start():
    rest = told("wcm", [(Settings(40, 30, 1000, 100, 0), 500)]).next
    assert len(rest) == 5
    assert rest[0] == Settings(45, 31, 1010, 105, 4.1)


def test_basic_keeps_a_worst_newcomer_that_beat_its_parent_and_reflects_the_next_worst():
    _, proposed = after_scores("basic", 600)
    assert proposed == Settings(19, 9.1, 555, 17, 13.4)  # the paper's run 8 has ti 555 too


def test_basic_drops_a_worst_newcomer_that_did_not_beat_its_parent():
    runs, proposed = after_scores("basic", 900)
    assert len(told("basic", runs).statistics) == 1
    assert proposed == Settings(17, 7.8, 541, 10, 8)


def test_basic_runs_a_long_lived_best_again_and_believes_the_new_score():
    runs, proposed = after_scores("basic", 400, 390, 380, 370, 360)
    assert proposed == runs[5][0]
    assert told("basic", [*runs, (proposed, 450)]).statistics[-1].spread == 90
    assert told("basic", [*runs, (proposed, 330)]).next != [proposed]


@pytest.mark.parametrize(("score", "ti"), [(100, 621), (600, 596), (900, 578)])
def test_nelder_mead_expands_and_contracts(score, ti):
    _, proposed = after_scores("nelder-mead", score)
    assert proposed.ti == pytest.approx(ti, abs=1)


def test_default_steps():
    steps = default_steps(Settings(3, 6, 570, 0, 0), dead_time=240)
    assert steps.as_tuple() == pytest.approx((1.1, 2.1, 190.1, 30, 20))


def test_an_unknown_method_names_the_known_ones():
    with pytest.raises(BadInput, match="nelder-mead"):
        told("nelder", [])
