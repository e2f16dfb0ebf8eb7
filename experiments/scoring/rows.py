"""Results as tidy rows, for CSV files and data frames."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.envs.arrays import Episodes
from copace.envs.core.engine import Engine
from copace.envs.core.rules import BID, EXPOSURE, PAID, REMAINING
from copace.envs.sampling.sampler import OUTSIDE, VALUES, Sampler
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.scoring.evaluation import PolicyResults
from copace.experiments.scoring.metrics import episode_figures

Rows = Iterator[dict[str, Any]]


def summary_rows(summary: Mapping[str, Any]) -> Rows:
    for name, policy in summary["policies"].items():
        for figures in (policy, policy["coalition"]):
            for metric, width in figures["ci95"].items():
                by_member = isinstance(width, list)
                members = summary["members"] if by_member else ["coalition"]
                means, widths = (
                    (figures[metric], width) if by_member else ([figures[metric]], [width])
                )
                for member, mean, half in zip(members, means, widths, strict=True):
                    yield {
                        "policy": name,
                        "member": member,
                        "metric": metric,
                        "mean": mean,
                        "ci95": half,
                    }


def member_rows(summary: Mapping[str, Any]) -> Rows:
    for name, policy in summary["policies"].items():
        widths = {key: half for key, half in policy["ci95"].items() if isinstance(half, list)}
        for at, member in enumerate(summary["members"]):
            row = {"policy": name, "member": member} | {key: policy[key][at] for key in widths}
            yield row | {f"{key}_ci95": half[at] for key, half in widths.items()}


def episode_rows(
    outcomes: Mapping[str, PolicyResults], scenario: Scenario, members: list[str]
) -> Rows:
    for name, outcome in outcomes.items():
        figures = {key: one.tolist() for key, one in episode_figures(outcome, scenario).items()}
        for episode in range(len(outcome.budget)):
            for at, member in enumerate(members):
                row = {key: table[episode][at] for key, table in figures.items()}
                yield {"policy": name, "episode": episode, "member": member, **row}


def curve_rows(outcomes: Mapping[str, PolicyResults], members: list[str]) -> Rows:
    for name, outcome in outcomes.items():
        multipliers = outcome.multiplier_curve
        for stop, now in enumerate(outcome.rounds):
            for at, member in enumerate(members):
                yield {
                    "policy": name,
                    "round": int(now),
                    "member": member,
                    "total_utility": outcome.utility_curve[stop, at],
                    "total_spend": outcome.spend_curve[stop, at],
                    "multiplier": multipliers[stop, at] if len(multipliers) else None,
                }


def round_columns(policy: Policy, scenario: Scenario, episode: Episodes) -> dict[str, Any]:
    """One episode, played again with the books read after each round."""
    draws, rows = Sampler(scenario).whole_episode(episode), [BID, PAID, EXPOSURE, REMAINING]
    pages = np.empty((len(draws), len(rows), scenario.size))

    def read(engine: Engine, stop: int) -> None:
        pages[stop] = engine.market.ledger[rows, :, 0]

    rollout(policy, scenario, episode, range(1, len(draws) + 1), read)
    bids, paid, exposure, remaining = pages.transpose(1, 2, 0)
    best, won, rounds = exposure.argmax(axis=0), exposure.any(axis=0), np.arange(len(draws))
    columns = {
        "round": rounds,
        "outside": draws[:, OUTSIDE],
        "winner": np.ma.array(best, mask=~won).tolist(),
        "price": np.ma.array(paid[best, rounds], mask=~won).tolist(),
    }
    values = draws[:, VALUES : VALUES + scenario.size].T
    by_member = {"value": values, "bid": bids, "paid": paid, "remaining_budget": remaining}
    for name, table in by_member.items():
        columns |= {f"{name}_{member}": column for member, column in enumerate(table)}
    return columns
