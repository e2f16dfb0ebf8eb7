"""A task's figures, against hand calculations."""

import numpy as np
import pytest
from scipy import stats

from copace.experiments.benchmarking.pipeline import rank_rows
from copace.experiments.benchmarking.tasks import score_row
from copace.experiments.scoring.statistics import paired_difference

# Student's t at 97.5%, by degrees of freedom, from a table.
T = {1: 12.7062, 3: 3.18245}
CEILINGS = np.array([2.0, 2, 6, 6])
RESULTS = np.array([[2.0, 0, 4, 2]])


def test_the_interval_over_episodes_is_paired_with_the_ceilings():
    # The score is 2 / 4. Results less half their ceilings are 1, -1, 1, -1: a variance of 4 / 3.
    row = score_row(RESULTS, CEILINGS, CEILINGS)
    assert row["score"] == 0.5
    assert row["ci95"] == pytest.approx(T[3] * (4 / 3 / 4) ** 0.5 / 4, rel=1e-5)


def test_the_gain_over_the_pace_rule_is_paired_by_episode():
    # Differences are 1, 0, 1, 2, whose mean is a quarter of the ceiling's. Less a quarter of each
    # ceiling they are 0.5, -0.5, -0.5, 0.5: a variance of 1 / 3.
    row = score_row(RESULTS, np.array([1.0, 0, 3, 0]), CEILINGS)
    assert row["over_pace_rule"] == 0.25
    assert row["over_pace_rule_ci95"] == pytest.approx(T[3] * (1 / 3 / 4) ** 0.5 / 4, rel=1e-5)


def test_the_intervals_over_seeds_and_over_episodes_add_as_squares():
    # The seeds score 0.25 and 0.75, so their mean has a standard error of 0.25.
    row = score_row(np.vstack([RESULTS - 1, RESULTS + 1]), CEILINGS, CEILINGS)
    over_episodes = T[3] * (4 / 3 / 4) ** 0.5 / 4
    assert row["ci95"] == pytest.approx(np.hypot(over_episodes, T[1] * 0.25), rel=1e-5)


def test_a_score_is_a_ratio_of_means_with_an_interval_across_seeds():
    ceilings = np.array([1.0, 3.0, 8.0])
    scores = np.array([0.5, 0.6, 0.8])
    row = score_row(scores[:, None] * ceilings, 0.5 * ceilings, ceilings)
    low, high = stats.ttest_1samp(scores, 0).confidence_interval()
    assert (row["score"], row["median"], row["ci95"]) == pytest.approx(
        (scores.mean(), 0.6, (high - low) / 2)
    )
    assert score_row(np.array([[1.0, 1, 1]]), ceilings, ceilings)["score"] == 0.25


def test_without_a_ceiling_a_difference_is_a_paired_t_interval():
    first, second = np.random.default_rng(0).normal(size=(2, 1, 9))
    low, high = stats.ttest_rel(first[0], second[0]).confidence_interval()
    expected = {"difference": (low + high) / 2, "ci95": (high - low) / 2}
    assert paired_difference(first, second, None) == pytest.approx(expected)


def test_a_difference_has_the_spread_of_both_entrants_seeds():
    # The episodes' luck cancels. The seeds' means have standard errors of 3 and 4.
    first = RESULTS + np.array([[0], [6]])
    second = RESULTS + np.array([[-2], [6]])
    assert paired_difference(first, second, None) == pytest.approx(
        {"difference": 1, "ci95": T[1] * 5}, rel=1e-5
    )


def test_neither_an_ineligible_row_nor_an_overspender_is_ranked():
    rows = {
        "a": {"role": "entrant", "feasible": 0.9, "score": 0.99},
        "b": {"role": "reference", "feasible": 1, "score": 0.98},
        "c": {"role": "ladder", "feasible": 1, "score": 0.1},
    }
    ranked = rank_rows(rows, "score", lambda row: row["role"] != "reference")
    assert [(name, row["rank"]) for name, row in ranked.items()] == [
        ("c", 1),
        ("a", None),
        ("b", None),
    ]


def test_a_row_of_the_first_episodes_is_scored_against_their_ceilings():
    assert score_row(RESULTS[:, :2], CEILINGS, CEILINGS)["score"] == (2 + 0) / (2 + 2)
