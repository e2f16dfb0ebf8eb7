"""The Mcpc and RLB rows of Cai et al. (2017), on iPinYou campaign 2997.

    python examples/replay_campaign.py FOLDER

FOLDER holds 2997.test.theta.txt.gz and 2997.info.json. docs/logs.md says where they come from.
"""

import json
import sys
from pathlib import Path

import numpy as np

from copace.baselines.rtb.rlb import RLB, Belief
from copace.envs import Scenario
from copace.experiments import compare

HIGHEST_BID = 300


def campaign(folder, test=0, rounds=1000, budget=1969):
    """Return the market, and the totals of the training period that came before it."""
    history = json.loads((folder / "2997.info.json").read_text())
    history["cost_per_click"] = history["cost_train"] / history["clk_train"]
    trace = {
        "path": folder / "2997.test.theta.txt.gz",
        "header": ["click", "price", "pctr"],
        "outside": "price",
        "value": "pctr",
        "value_scale": history["cost_per_click"],
        "outcome": "click",
        "episodes": rounds,
        "test": test,
    }
    members = [{"budget": budget}]
    return Scenario(name="2997", trace=trace, members=members, objective="value"), history


def published_rules(market, history):
    """Return Mcpc and RLB as the paper sets them, from the training period's totals."""

    def mcpc(observations, info):
        # A bid of 0 abstains here, but wins a price of 0 there. Prices are whole, so add a half.
        return np.minimum(np.floor(info["value"]), HIGHEST_BID) + 0.5

    mcpc.options = {"action": "bid", "dtype": "float64", "max_shade": 2}
    counts = np.array(history["price_counter_train"]) + 1
    mean_value = history["cost_per_click"] * history["clk_train"] / history["imp_train"]
    return {"Mcpc": mcpc, "RLB": RLB(market, [Belief(counts / counts.sum(), mean_value)])}


def totals(summary, cost_per_click):
    """Return each policy's sums over the episodes played. A summary's own figures are per round."""
    rounds = summary["episodes"] * summary["horizon"]
    return {
        name: {
            "wins": round(policy["win_rate"][0] * rounds),
            "clicks": round(policy["outcomes"][0] * rounds),
            "cost": round(policy["spend"][0] * rounds),
            "expected_clicks": policy["value"][0] * rounds / cost_per_click,
        }
        for name, policy in summary["policies"].items()
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    market, history = campaign(Path(sys.argv[1]))
    summary = compare(market, published_rules(market, history)).summary
    for name, row in totals(summary, history["cost_per_click"]).items():
        print(
            f"{name} {row['wins']:,} wins, {row['clicks']} clicks, cost {row['cost']:,}, "
            f"{row['expected_clicks']:.2f} expected clicks"
        )
