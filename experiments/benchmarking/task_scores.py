"""From episodes' results to a task's scores and ranks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.experiments.scoring.statistics import half_width, plain, share_half_width


def _interval(results: FloatArray, ceilings: FloatArray) -> float:
    """Of the mean over the ceiling. With several seeds, theirs and the episodes' add as squares."""
    over_episodes = share_half_width(results.mean(axis=0), ceilings)
    over_seeds = half_width(results.mean(axis=1) / ceilings.mean()) if len(results) > 1 else 0.0
    return float(np.hypot(over_episodes, over_seeds))


def score_row(results: FloatArray, pace_rule: FloatArray, ceilings: FloatArray) -> dict[str, Any]:
    """`results` is (seeds, episodes). The other two are (episodes,), and paired with it."""
    scores = results.mean(axis=1) / ceilings.mean()
    return {
        "score": float(scores.mean()),
        "ci95": _interval(results, ceilings),
        "result": float(results.mean()),
        "seeds": scores.tolist(),
        "median": float(np.median(scores)),
        "ci95_over_seeds": plain(half_width(scores)),
        "over_pace_rule": float((results - pace_rule).mean() / ceilings.mean()),
        "over_pace_rule_ci95": _interval(results - pace_rule, ceilings),
    }


def rank(rows: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Best first, with those that were given more, or that overspent, unranked at the end."""

    def is_ranked(name: str) -> bool:
        return rows[name]["role"] != "reference" and rows[name]["feasible"] == 1

    order = sorted(rows, key=lambda name: (not is_ranked(name), -rows[name]["score"]))
    return {
        name: rows[name] | {"rank": place if is_ranked(name) else None}
        for place, name in enumerate(order, 1)
    }
