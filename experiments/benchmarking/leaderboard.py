"""One row a policy, over the whole suite."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from copace.envs.arrays import FloatArray

_RESAMPLES = 2000


def interquartile_mean(scores: FloatArray) -> tuple[float, list[float]]:
    """Of scores shaped (markets, episodes), with a 95% bootstrap interval within markets."""
    markets, episodes = scores.shape
    picks = np.random.default_rng(0).integers(episodes, size=(_RESAMPLES, markets, episodes))
    resampled = np.take_along_axis(scores[None], picks, axis=2).reshape(_RESAMPLES, -1)
    interval = np.quantile(stats.trim_mean(resampled, 0.25, axis=1), [0.025, 0.975])
    return float(stats.trim_mean(scores.ravel(), 0.25)), interval.tolist()


def leaderboard(
    scenarios: Mapping[str, Any], shares: Mapping[str, Mapping[str, FloatArray]], names: list[str]
) -> list[dict[str, Any]]:
    """`shares[market][policy]` is each episode's share of its bound, for markets that have one."""
    rows = [_row(name, scenarios, shares) for name in names]

    def is_ranked(row: Mapping[str, Any]) -> bool:
        """Overspend buys welfare, and a policy that skips a market has not played the suite."""
        return row["iqm"] is not None and row["feasible"] == 1 and row["markets"] == len(scenarios)

    rows.sort(key=lambda row: (not is_ranked(row), row["iqm"] is None, -(row["iqm"] or 0)))
    for place, row in enumerate(rows, 1):
        row["rank"] = place if is_ranked(row) else None
    return rows


def _row(
    name: str, scenarios: Mapping[str, Any], shares: Mapping[str, Mapping[str, FloatArray]]
) -> dict[str, Any]:
    played = {
        market: summary["policies"][name]
        for market, summary in scenarios.items()
        if name in summary["policies"]
    }
    row: dict[str, Any] = {"policy": name, "markets": len(played)}
    row |= dict.fromkeys(
        ("iqm", "iqm_ci95", "worst_gain", "worst_market", "members_gaining", "feasible", "options")
    )
    if shares and all(name in by_policy for by_policy in shares.values()):
        row["iqm"], row["iqm_ci95"] = interquartile_mean(
            np.array([by_policy[name] for by_policy in shares.values()])
        )
    if played:
        worst = min(played, key=lambda market: played[market]["worst_gain"])
        row |= {
            "worst_gain": played[worst]["worst_gain"],
            "worst_market": worst,
            "options": played[worst]["options"],
        }
        for key in ("members_gaining", "feasible"):
            row[key] = float(np.mean([policy[key] for policy in played.values()]))
    converged = [policy["worst_gain_over_ip_equilibrium"] for policy in played.values()]
    return row | {
        "worst_gain_over_ip_equilibrium": min(
            (one for one in converged if one is not None), default=None
        ),
        "rotation": any(policy["options"]["rotation"] for policy in played.values()),
        "apart": bool(played) and all(policy["apart"] for policy in played.values()),
    }
