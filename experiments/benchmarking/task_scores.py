"""From episodes' results to the figures in a task's table."""

from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.experiments.scoring.statistics import (
    add_seed_spread,
    half_width,
    score_half_width,
    to_json_numbers,
)
from copace.experiments.scoring.task_scorer import score_results


def paired_difference(
    results: FloatArray, other: FloatArray, ceilings: FloatArray | None
) -> dict[str, Any]:
    """Return one entrant's score less another's as `difference`, with its `ci95`.

    The two are paired by episode, on the episodes that both played. Their training seeds are
    independent, so the interval is sqrt(a² + b² + c²): over episodes, and over each one's seeds.

    Args:
        results: The first entrant's, shaped (seeds, episodes).
        other: The second's. It may have another number of seeds.
        ceilings: Shaped (episodes,), or None if the task has none.
    """
    count = min(results.shape[1], other.shape[1])
    scale = np.ones(count) if ceilings is None else ceilings[:count]
    other = other[:, :count]
    differences = results[:, :count] - other.mean(axis=0)
    width = add_seed_spread(score_half_width(differences, scale), other.mean(axis=1) / scale.mean())
    return {"difference": float(differences.mean() / scale.mean()), "ci95": to_json_numbers(width)}


def score_row(
    results: FloatArray, pace_rule: FloatArray, ceilings: FloatArray | None
) -> dict[str, Any]:
    """Return the scores in an entrant's row.

    Args:
        results: Shaped (seeds, episodes). A slow reference may have played only the first episodes.
        pace_rule: That baseline's results, shaped (episodes,).
        ceilings: Shaped (episodes,), or None if the task has none.
    """
    scores = score_results(results, None if ceilings is None else ceilings[: results.shape[1]])
    seed_scores = results.mean(axis=1) / (scores.pop("ceiling") or 1)
    over_pace_rule = paired_difference(results, pace_rule[None], ceilings)
    return scores | {
        "seeds": seed_scores.tolist(),
        "median": float(np.median(seed_scores)),
        "ci95_over_seeds": to_json_numbers(half_width(seed_scores)),
        "over_pace_rule": over_pace_rule["difference"],
        "over_pace_rule_ci95": over_pace_rule["ci95"],
    }
