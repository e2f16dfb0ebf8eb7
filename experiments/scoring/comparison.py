"""Policies side by side on the same auctions."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from copace.agents.policy import Policy, options_of
from copace.baselines.by_name import make_policy
from copace.baselines.ip import IP
from copace.envs import limits
from copace.envs.arrays import Keys
from copace.envs.core.draws import episode_keys
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import ScenarioLike, load_scenario, scale_advice
from copace.envs.scenarios.scenario import Scenario, describe, each
from copace.envs.storage import prepare_folder, stamp, to_json, write_files
from copace.experiments.output import terminal
from copace.experiments.output.safe_text import to_csv
from copace.experiments.scoring.evaluation import Outcome, evaluate
from copace.experiments.scoring.metrics import Yardsticks, episode_figures, summarise
from copace.experiments.scoring.statistics import half_width, plain

RESULTS_FORMAT = 1
DEFAULT_POLICIES = ("ip", "cp", "hp", "ip-tuned", "cp-tuned", "hp-tuned")
DEFAULT_EPISODES = 20
Policies = str | Sequence[Any] | Mapping[str, Any]


@dataclass(frozen=True)
class Comparison:
    """Print it for the tables. `summary` is what `copace compare --json` prints."""

    summary: dict[str, Any]
    _outcomes: Mapping[str, Outcome]

    def __str__(self) -> str:
        return terminal.as_text(terminal.comparison_tables(self.summary))

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write results.json, tidy CSV files and a plot into the folder `out`."""
        from copace.experiments.output.plots import curves_figure
        from copace.experiments.output.style import figure_files

        summary = self.summary
        figure = curves_figure(self._outcomes, summary["scenario"]["name"], summary["bound"])
        settings = {key: value for key, value in summary.items() if key != "policies"}
        files = {
            "results.json": to_json(summary),
            "summary.csv": to_csv(_summary_rows(summary), summary),
            "episodes.csv": to_csv(self._episode_rows(), summary),
            "curves.csv": to_csv(self._curve_rows(), summary),
        }
        write_files(Path(out), files | figure_files(figure, "curves", settings))

    def _episode_rows(self) -> Iterator[dict[str, Any]]:
        for name, outcome in self._outcomes.items():
            figures = {
                key: array.tolist()
                for key, array in episode_figures(outcome, self.summary["horizon"]).items()
            }
            for episode in range(self.summary["episodes"]):
                for at, member in enumerate(self.summary["members"]):
                    row = {key: table[episode][at] for key, table in figures.items()}
                    yield {"policy": name, "episode": episode, "member": member, **row}

    def _curve_rows(self) -> Iterator[dict[str, Any]]:
        for name, outcome in self._outcomes.items():
            for stop, now in enumerate(outcome.rounds):
                for at, member in enumerate(self.summary["members"]):
                    yield {
                        "policy": name,
                        "round": int(now),
                        "member": member,
                        "total_utility": outcome.utility_curve[stop, at],
                        "total_spend": outcome.spend_curve[stop, at],
                        "multiplier": outcome.multiplier_curve[stop, at]
                        if len(outcome.multiplier_curve)
                        else None,
                    }


def _summary_rows(summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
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


def name_policies(policies: Policies) -> dict[str, Any]:
    """From "a,b", a list or a dict. "NAME=policy" names one; a run folder is named by its path."""
    if isinstance(policies, Mapping):
        pairs = list(policies.items())
    else:
        listed = (
            [part.strip() for part in policies.split(",") if part.strip()]
            if isinstance(policies, str)
            else policies
        )
        pairs = [
            _named(policy) for policy in (listed if isinstance(listed, Sequence) else [listed])
        ]
    named: dict[str, Any] = {}
    for name, policy in pairs:
        if name in named:
            raise InputError(
                f"two policies are called {name!r}; name them, as in NAME=policy or a dict"
            )
        named[str(name)] = policy
    if not named:
        raise InputError("no policy was named")
    return named


def _named(policy: Any) -> tuple[str, Any]:
    if isinstance(policy, str) and "=" in policy and not os.path.isdir(policy):  # noqa: PTH112
        name, _, spec = policy.partition("=")
        return name, spec
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy), policy
    return getattr(policy, "__name__", type(policy).__name__), policy


def evaluation_keys(scenario: Scenario, episodes: int, seed: int) -> Keys:
    bidders = len(each(scenario.members + scenario.rivals))
    return episode_keys(
        seed, range(limits.check_batch("episodes", episodes, limits.EPISODES, bidders))
    )


def describe_policy(policy: Policy) -> dict[str, Any]:
    return {"options": options_of(policy).settings(), "label": str(policy.label)}


def assemble(
    scenario: Scenario,
    seed: int,
    played: Mapping[str, tuple[dict[str, Any], Outcome]],
    ip: Outcome,
    yardsticks: Yardsticks,
) -> Comparison:
    """`played` holds each policy's description and books."""
    bounds, advice = yardsticks.bounds, scale_advice(scenario)
    notes = [*scenario.notes, *yardsticks.notes, *([advice] if advice else [])]
    if scenario.trace:
        notes.append(
            "Every episode replays the same trace, "
            "so intervals cover tie-breaks and drawn budgets only."
        )
    summary = stamp("results", RESULTS_FORMAT) | {
        "seed": int(seed),
        "episodes": len(ip.budget),
        "horizon": scenario.horizon,
        "members": [
            f"{member.name} ({at})"
            if member.name and member.count > 1
            else member.name or f"bidder_{at}"
            for at, member in enumerate(each(scenario.members))
        ],
        "bound": None if bounds is None else float(bounds.mean()),
        "bound_ci95": None if bounds is None else plain(half_width(bounds)),
        "notes": notes,
        "policies": {
            name: description | summarise(outcome, ip, yardsticks, scenario.horizon)
            for name, (description, outcome) in played.items()
        },
        "scenario": describe(scenario),
    }
    return Comparison(summary, {name: outcome for name, (_, outcome) in played.items()})


def compare(
    scenario: ScenarioLike = "symmetric",
    policies: Policies = DEFAULT_POLICIES,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Play every policy on episodes 0 to `episodes - 1` of `seed`, and measure them alike.

    A policy is a baseline's name, a run folder, "module:name", a `Policy`, or a function of
    (observations, info). Give a list of them, or a dict to choose their names. To change the
    horizon or to use your own logs, pass `load_scenario(...)`.
    """
    market = load_scenario(scenario)
    keys, named = evaluation_keys(market, episodes, seed), name_policies(policies)
    if out is not None:
        prepare_folder(Path(out))
    built = {name: make_policy(policy, market) for name, policy in named.items()}
    descriptions = [describe_policy(policy) for policy in built.values()]
    ip, *outcomes = evaluate(market, [IP(), *built.values()], keys)
    played = dict(zip(built, zip(descriptions, outcomes, strict=True), strict=True))
    comparison = assemble(market, seed, played, ip, Yardsticks.of(market, keys))
    if out is not None:
        comparison.save(out)
    return comparison
