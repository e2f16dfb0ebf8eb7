"""Results as tidy rows, for CSV files and data frames."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from copace.envs.scenarios.scenario import Scenario
from copace.experiments.scoring.evaluation import PolicyResults
from copace.experiments.scoring.metrics import episode_figures, stack_seeds


def summary_rows(summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy, member and metric. The whole coalition counts as a member."""
    for name, policy in summary["policies"].items():
        for figures in (policy, policy["coalition"]):
            for metric, interval in figures["ci95"].items():
                if isinstance(interval, list):
                    entries = list(zip(summary["members"], figures[metric], interval, strict=True))
                else:
                    entries = [("coalition", figures[metric], interval)]
                for member, mean, ci95 in entries:
                    yield {
                        "policy": name,
                        "member": member,
                        "metric": metric,
                        "mean": mean,
                        "ci95": ci95,
                    }


def member_rows(summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy and member, with a column for each metric and its interval."""
    for name, policy in summary["policies"].items():
        metrics = [metric for metric, ci95 in policy["ci95"].items() if isinstance(ci95, list)]
        for index, member in enumerate(summary["members"]):
            means = {metric: policy[metric][index] for metric in metrics}
            intervals = {f"{metric}_ci95": policy["ci95"][metric][index] for metric in metrics}
            yield {"policy": name, "member": member, **means, **intervals}


def episode_rows(
    results: Mapping[str, Sequence[PolicyResults]], scenario: Scenario, members: list[str]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy, episode and member, with means over the policy's seeds."""
    for name, seeds in results.items():
        by_seed = stack_seeds([episode_figures(seed, scenario) for seed in seeds])
        figures = {metric: table.mean(axis=0).tolist() for metric, table in by_seed.items()}
        for episode in range(len(seeds[0].budget)):
            for index, member in enumerate(members):
                row = {metric: table[episode][index] for metric, table in figures.items()}
                yield {"policy": name, "episode": episode, "member": member, **row}


def curve_rows(
    results: Mapping[str, PolicyResults], members: list[str]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy, checkpoint and member: the totals up to that round."""
    for name, result in results.items():
        multipliers = result.multiplier_curve
        for checkpoint, round_number in enumerate(result.rounds):
            for index, member in enumerate(members):
                yield {
                    "policy": name,
                    "round": int(round_number),
                    "member": member,
                    "total_utility": result.utility_curve[checkpoint, index],
                    "total_spend": result.spend_curve[checkpoint, index],
                    "multiplier": multipliers[checkpoint, index] if len(multipliers) else None,
                }
