"""Score policies among AuctionNet's own 48 opponents, from your checkout of it.

    python examples/auctionnet_lineup.py path/to/AuctionNet --episodes 96

Its classes bid for each opportunity, in one seat at a time. But each only chooses one alpha a tick,
so here their networks, tables and constants play many seats and days at once, on thinned days, with
a full day's features. It needs torch and pandas. Loading a checkout runs its code and its pickles.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from copace.agents import Policy, from_strategy
from copace.envs import Task, auctionnet
from copace.experiments import benchmark, play_auctionnet

CLASSES = {
    "PID": "pid_bidding_strategy.PidBiddingStrategy",
    "OnlineLP": "onlinelp_bidding_strategy.OnlineLpBiddingStrategy",
    "BC": "bc_bidding_strategy.BcBiddingStrategy",
    "BCQ": "bcq_bidding_strategy.BcqBiddingStrategy",
    "CQL": "cql_bidding_strategy.CqlBiddingStrategy",
    "IQL": "iql_bidding_strategy.IqlBiddingStrategy",
    "TD3+BC": "td3_bc_bidding_strategy.TD3_BCBiddingStrategy",
    "MOPO": "mbrl_mopo_bidding_strategy.MbrlMopoBiddingStrategy",
    "COMBO": "mbrl_combomicro_bidding_strategy.MbrlComboMicroBiddingStrategy",
}
# The eight seats of an even category, and of an odd one.
LINEUP = 3 * [
    *("PID", "IQL", "TD3+BC", "OnlineLP", "OnlineLP", "CQL", "BC", "MOPO"),
    *("PID", "BCQ", "MOPO", "OnlineLP", "OnlineLP", "TD3+BC", "IQL", "COMBO"),
]
STAND_INS = {"TD3+BC": "IQL", "BCQ": "CQL", "OnlineLP": "a refitted table"}


class Batched(Policy):
    """Plays as an instance of one of AuctionNet's classes does. A subclass chooses the alphas."""

    options = {"observe": "auctionnet", "dtype": "float64", "max_shade": 1000}  # noqa: RUF012

    def act(self, observations, info):
        alphas = self.alphas(observations, info, int(info["round"][0, 0]))
        return 2 * alphas / (info["target"] * self.options["max_shade"]) - 1


class Network(Batched):
    RECENT = (3, 8, 9, 10, 11)  # Its classes take these from a day's first three ticks.

    def __init__(self, strategy):
        self.model = strategy.model
        self.low, self.span = np.zeros(16), np.ones(16)
        for index, limits in strategy.normalize_dict.items():
            self.low[index], self.span[index] = limits["min"], limits["max"] - limits["min"]
        self.flags = {"eval_flag": True} if "eval_flag" in self.model.code else {}

    def alphas(self, observations, info, tick):
        if tick <= 3:
            self.first_three = observations[..., self.RECENT]
        states = observations.copy()
        states[..., self.RECENT] = self.first_three
        rows = torch.tensor(((states - self.low) / self.span).reshape(-1, 16), dtype=torch.float32)
        with torch.no_grad():
            alphas = self.model(rows, **self.flags)
        return alphas.detach().double().numpy().reshape(states.shape[:2])


class PID(Batched):
    def __init__(self, strategy):
        self.first_alpha, self.first_budget = strategy.base_action, strategy.last_remaining_budget

    def alphas(self, observations, info, tick):
        left = info["remaining_budget"]
        if tick == 0:
            self.alpha, self.left = np.full(left.shape, float(self.first_alpha)), self.first_budget
            return self.alpha
        # What the rest of the day would cost at the last tick's rate, over the budget left.
        rate = (self.left - left) * (48 - tick) / np.maximum(left, 1e-9)
        self.left = left
        self.alpha = self.alpha * np.select([rate < 0.7, rate > 1.1], [1.2, 0.7], 1)
        return self.alpha


class OnlineLP(Batched):
    def __init__(self, strategy):
        groups = strategy.model.groupby(["timeStepIndex", "advertiserCategoryIndex"])
        self.tables = {key: rows[["cum_cost", "realCPA"]].to_numpy().T for key, rows in groups}

    def alphas(self, observations, info, tick):
        alphas = info["target"].copy()
        for category in range(6):
            is_in = info["seat"] // 8 == category
            costs, ratios = self.tables.get((tick, category), ([], []))
            rows = np.searchsorted(costs, info["remaining_budget"][is_in], side="right")
            found = np.append(ratios, np.nan)[rows]
            alphas[is_in] = np.where(np.isnan(found), alphas[is_in], found)
        return np.minimum(alphas, 1.5 * info["target"])


def refitted_table():
    """Return a table like OnlineLP's, from one training day of copace's scripted field."""
    days = {}

    class Watcher:
        def bidding(self, tick, pvalues, sigmas, pvalue_info, bids, results, shown, prices):
            days[self.category] = [info[:, 0] for info in pvalue_info], prices
            return self.cpa * pvalues

    watcher = from_strategy(lambda: Watcher())
    play_auctionnet([watcher if seat % 8 == 1 else "field" for seat in range(48)], days=1)
    rows = []
    for category, (pvalues, prices) in days.items():
        ticks = np.repeat(np.arange(len(prices)), [len(part) for part in prices])
        prices = np.concatenate(prices)
        ratios = prices / (np.concatenate(pvalues) + 1e-4)
        order = np.argsort(ratios)
        for tick in range(48):
            later = order[ticks[order] >= tick]
            costs = prices[later].cumsum()
            kept = np.searchsorted(costs, np.arange(10, min(costs.max(initial=0), 6000), 10))
            rows += [(tick, category, costs[row], ratios[later[row]]) for row in kept]
    columns = ["timeStepIndex", "advertiserCategoryIndex", "cum_cost", "realCPA"]
    return pd.DataFrame(rows, columns=columns)


def strategies(checkout, stand_ins=False):
    """Return each seat's name, and an instance of its class. Seats that play alike share one."""
    sys.path.insert(0, str(Path(checkout).expanduser().resolve()))
    sys.dont_write_bytecode = True
    made, seats = {}, []

    def kind_of(name):
        module, _, attribute = CLASSES[name].partition(".")
        return getattr(import_module(f"simul_bidding_env.strategy.{module}"), attribute)

    def build(name, **arguments):
        try:
            return name, kind_of(name)(**arguments)
        except ModuleNotFoundError as error:
            sys.exit(f"{checkout} cannot be loaded as a checkout of AuctionNet: {error}")
        except (FileNotFoundError, ValueError) as error:  # torch raises the second.
            if not (stand_ins and name in STAND_INS):
                advice = name in STAND_INS and f"With --stand-ins, {STAND_INS[name]} plays for it."
                sys.exit(f"{name} cannot be loaded: {error}. {advice or ''}")
        if name not in made:
            if name == "OnlineLP":
                strategy = object.__new__(kind_of(name))
                strategy.name, strategy.model = name, refitted_table()
            else:
                _, strategy = build(STAND_INS[name])
            made[name] = f"{STAND_INS[name]} as a stand-in for {name}", strategy
        return made[name]

    for seat, name in enumerate(LINEUP):
        arguments = {"episode": seat // 8 + seat % 8 - 3} if name == "OnlineLP" else {}
        key = name, *arguments.values()
        made[key] = made.get(key) or build(name, **arguments)
        seats.append(made[key])
    return seats


def batched(name, strategy):
    """Return the batched form of an instance, under a name for tables."""
    has_table = isinstance(getattr(strategy, "model", None), pd.DataFrame)
    kind = OnlineLP if has_table else Network if hasattr(strategy, "model") else PID
    policy = kind(strategy)
    policy.__name__ = name
    return policy


def lineup(seats):
    """Return the 48 opponents, for `others=`, from what `strategies` gives."""
    policies = {id(strategy): batched(name, strategy) for name, strategy in dict.fromkeys(seats)}
    return [policies[id(strategy)] for _, strategy in seats]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout")
    parser.add_argument("--stand-ins", action="store_true", help="replace what has no file")
    parser.add_argument("--policies", default="pretrained/auctionnet")
    parser.add_argument("--episodes", type=int, default=960, help="test days")
    parser.add_argument("--out", default="results/lineup")
    args = parser.parse_args()
    others = lineup(strategies(args.checkout, args.stand_ins))
    task = Task(
        "lineup", auctionnet.market(), episodes=args.episodes, seats="rotating", others=others
    )
    benchmark(args.policies, tasks=task, out=args.out)
    print(Path(args.out, "tasks.md").read_text("utf-8"))
