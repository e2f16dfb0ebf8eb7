"""The tables of docs/auctionnet.md that need no learner: reference figures, thinning, coalitions.

python -m benchmarks.studies.auctionnet.game [reference] [thinning] [coalition]
"""

import sys
from typing import Any

import numpy as np

from copace.agents import Policy
from copace.envs import auctionnet
from copace.envs.arrays import FloatArray, Info
from copace.envs.auctionnet.constants import BUDGETS, FULL_DAY
from copace.envs.auctionnet.field import RULES
from copace.experiments import play_auctionnet
from copace.experiments.scoring.statistics import half_width

from benchmarks import tables

COMMAND = "python -m benchmarks.studies.auctionnet.game"
REFERENCE_DAYS = 400
THINNING_DAYS = 800
MARKETS: dict[str, dict[str, Any]] = {
    "AuctionNet's": {},
    "A quarter of its budgets": {"budgets": np.divide(BUDGETS, 4)},
    "`budgets=300`": {"budgets": 300},
    "`mean_pvalue=0.005`": {"mean_pvalue": 0.005},
    "`mean_pvalue=0.005, targets=8`": {"mean_pvalue": 0.005, "targets": 8},
}
COALITION_DAYS = 960
CHOICE_DAYS = 240  # Training days, on which each coalition chooses how low to bid.
SIZES = (8, 24, 48)
SCALES = (0.2, 0.4, 0.6, 0.8, 0.9)
RAISES = (1.25, 1.5, 2.0, 3.0, 5.0)
Plan = tuple[float, bool]  # The members' shade, and whether only their top bid is forwarded.


def alpha_20(observations: FloatArray, info: Info) -> FloatArray:
    return 20 / info["target"] - 1


def reference() -> None:
    rows = []
    for name, policy in (("`fixed`", "fixed"), ("The field", "field"), ("Alpha 20", alpha_20)):
        for opportunities in (FULL_DAY, 10_000):
            days = play_auctionnet(policy, days=REFERENCE_DAYS, opportunities=opportunities)
            means = days.with_columns(spent=days["cost"] / days["budget"]).mean().row(0, named=True)
            keys = ("least_winning_cost", "expected_conversions", "spent", "score")
            rows.append({"policy": name, "played": opportunities} | {k: means[k] for k in keys})
    columns = {
        "All 48 play": "{policy}",
        "Opportunities": "{played:,}",
        "leastWinningCost": "{least_winning_cost:.4f}",
        "Expected conversions": "{expected_conversions:.2f}",
        "Budget used": "{spent:.1%}",
        "Score": "{score:.2f}",
    }
    tables.store("auctionnet-reference", f"{COMMAND} reference", columns, rows)


def thinning() -> None:
    def scores(size: int, settings: dict[str, Any]) -> FloatArray:
        """Return each rule's mean score, shaped (days, rules)."""
        days = play_auctionnet("field", days=THINNING_DAYS, opportunities=size, **settings)
        return days["score"].to_numpy().reshape(THINNING_DAYS, -1, 3).mean(axis=1)

    rows = []
    for name, settings in MARKETS.items():
        full = scores(FULL_DAY, settings)
        named = auctionnet.market(**settings).unbiased_size
        for size in sorted({10_000, named}):
            gaps = scores(size, settings) - full
            by_rule = zip(RULES, gaps.mean(axis=0) / full.mean(axis=0), strict=True)
            row = {"market": name, "played": size, "warns": "yes" if size < named else "no"}
            rows.append(row | mean_and_interval("gap", gaps.mean(1) / full.mean()) | dict(by_rule))
    columns = {
        "Market": "{market}",
        "Opportunities": "{played:,}",
        "Warning": "{warns}",
        "Score, against full days": "{gap:+.1%} ± {gap_ci95:.1%}",
        **{f"`{rule}`": f"{{{rule}:+.1%}}" for rule in RULES},
    }
    tables.store("auctionnet-thinning", f"{COMMAND} thinning", columns, rows)


class Members(Policy):
    """Each member bids `scale` times its value."""

    def __init__(self, scale: float, rotation: bool = False) -> None:
        self.options = {"rotation": rotation, "max_shade": 2.0}
        self.scale = scale

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        return np.full(info["target"].shape, self.scale - 1)


def play_coalition(
    size: int, plan: Plan, split: str, num_days: int, defector: tuple[int, float] | None = None
) -> FloatArray:
    """Return the scores and costs, each (days, seats). The members are the first seats.

    Everyone else bids its value, as the members do when they act alone. `defector` is a seat and
    the multiple of its value that it bids, outside the coalition.
    """
    policies: list[Any] = [Members(*plan)] * size + ["fixed"] * (48 - size)
    if defector:
        policies[defector[0]] = Members(defector[1])
    days = play_auctionnet(policies, days=num_days, split=split)
    return days.select("score", "cost").to_numpy().T.reshape(2, num_days, 48)


def mean_and_interval(name: str, per_day: FloatArray) -> dict[str, Any]:
    return {name: per_day.mean(), f"{name}_ci95": float(half_width(per_day))}


def defectors_gain(size: int, plan: Plan, loyal_scores: FloatArray) -> FloatArray:
    """Return the gain on each test day of one member who leaves, as a mean over 8 members."""

    def scores(seat: int, shade: float, split: str, num_days: int) -> FloatArray:
        return play_coalition(size, plan, split, num_days, (seat, shade))[0][:, seat]

    gains = []
    for seat in range(8):  # They have all eight targets.
        shades = sorted({1.0, *(min(plan[0] * factor, 1.25) for factor in RAISES)})
        best = max(shades, key=lambda shade: scores(seat, shade, "train", CHOICE_DAYS).mean())
        gains.append(scores(seat, best, "test", COALITION_DAYS) - loyal_scores[:, seat])
    return np.mean(gains, axis=0)


def coalition() -> None:
    alone_scores, alone_costs = play_coalition(48, (1.0, False), "test", COALITION_DAYS)
    rows = []
    for size in SIZES:

        def members_score(scale: float, size: int = size) -> float:
            return play_coalition(size, (scale, False), "train", CHOICE_DAYS)[0][:, :size].mean()

        scale = max(SCALES, key=members_score)
        plans = {"Forward only the top bid": (1.0, True), f"Bid {scale:g} × value": (scale, False)}
        for name, plan in plans.items():
            scores, costs = play_coalition(size, plan, "test", COALITION_DAYS)
            gains = scores - alone_scores
            row = {"size": size, "plan": name, "alone": alone_scores[:, :size].mean()}
            row |= mean_and_interval("members", gains[:, :size].mean(axis=1))
            if size < 48:
                row |= mean_and_interval("others", gains[:, size:].mean(axis=1))
            row |= {"revenue": costs.sum() / alone_costs.sum() - 1}
            rows.append(row | mean_and_interval("defector", defectors_gain(size, plan, scores)))
    columns = {
        "Members": "{size}",
        "Plan": "{plan}",
        "A member alone": "{alone:.1f}",
        "A member's gain": "{members:+.2f} ± {members_ci95:.2f}",
        "An outsider's gain": "{others:+.2f} ± {others_ci95:.2f}",
        "Platform's revenue": "{revenue:+.1%}",
        "Gain from breaking ranks": "{defector:+.1f} ± {defector_ci95:.1f}",
    }
    tables.store("auctionnet-coalition", f"{COMMAND} coalition", columns, rows)


if __name__ == "__main__":
    for part in (reference, thinning, coalition):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
