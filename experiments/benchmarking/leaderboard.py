"""Scoring policies on the suite: a comparison for each market, and one row a policy over all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.baselines.registry import make_policy
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.schema import suggest
from copace.envs.storage import stamp
from copace.experiments.benchmarking import suite
from copace.experiments.benchmarking.entrants import Entrant
from copace.experiments.benchmarking.pipeline import Contest, ContestResults, play_job, rank_rows
from copace.experiments.benchmarking.suite_publishing import leaderboard_files
from copace.experiments.jobs.runner import Job
from copace.experiments.scoring.comparison import PlayedPolicy, make_summary
from copace.experiments.scoring.evaluation import EvaluationSet, PolicyResults, play_policies
from copace.experiments.scoring.naming import Policies, describe_policy, name_policies
from copace.experiments.scoring.reference_values import ReferenceValues
from copace.experiments.scoring.seeds import warn_if_seeds_are_ignored
from copace.experiments.scoring.statistics import interquartile_mean

BENCHMARK_FORMAT = 1
_QUICK_HORIZON = 1000
_QUICK_EPISODES = 8


def _play(policy: Any, scenario: Scenario, episodes: int, seed: int) -> dict[str, Any]:
    built = make_policy(policy, scenario)
    evaluation_set = EvaluationSet.of(scenario, episodes, seed)
    (results,) = play_policies(scenario, [built], evaluation_set.episodes)
    return {"description": describe_policy(built, scenario), "results": results.to_lists()}


def _solve_reference_values(scenario: Scenario, episodes: int, seed: int) -> dict[str, Any]:
    evaluation_set = EvaluationSet.of(scenario, episodes, seed)
    return ReferenceValues.of(scenario, evaluation_set.episodes).to_lists()


class SuiteBenchmark:
    """The suite's contests, and the leaderboard that is made from their results.

    Args:
        policies: Named as for `compare`.
        only: The markets to play. Empty for all.
        quick: Whether to play a few short episodes.
    """

    def __init__(self, policies: Policies, only: Sequence[str], quick: bool) -> None:
        for name in only:
            if name not in suite.MARKETS:
                raise InputError(f"{name!r} is not in the suite; {suggest(name, suite.MARKETS)}")
        self._entrants = {}
        for name, policy in name_policies(policies).items():
            warn_if_seeds_are_ignored(policy)
            self._entrants[name] = [Entrant.of(policy)]
        self._markets = {
            name: load_scenario(name, horizon=_QUICK_HORIZON if quick else None)
            for name in suite.MARKETS
            if name in only or not only
        }
        self._episodes = _QUICK_EPISODES if quick else suite.EPISODES
        self._is_whole = not quick and len(self._markets) == len(suite.MARKETS)

    def contests(self) -> dict[str, Contest]:
        """Return a contest for each market."""
        contests = {}
        for name, market in self._markets.items():
            arguments = {"scenario": market, "episodes": self._episodes, "seed": suite.SEED}
            other_jobs = {
                "reference_values": Job(_solve_reference_values, arguments),
                "ip": play_job(_play, arguments, Entrant.of("ip")),
            }
            contests[name] = Contest(_play, arguments, self._entrants, other_jobs)
        return contests

    def score(self, results: Mapping[str, ContestResults]) -> dict[str, Any]:
        """Return what `--json` prints, from the results of `contests`."""
        summaries = {}
        shares = []
        for name, market in self._markets.items():
            summaries[name], market_shares = self._score_market(market, results[name])
            if market_shares is not None:
                shares.append(market_shares)
        rows = {name: _leaderboard_row(name, summaries, shares) for name in self._entrants}
        ranked = rank_rows(rows, "iqm", lambda row: row["markets"] == len(summaries))
        return stamp("benchmark", BENCHMARK_FORMAT) | {
            "suite": suite.SUITE if self._is_whole else f"a reduced {suite.SUITE}, not to be cited",
            "episodes": self._episodes,
            "seed": suite.SEED,
            "leaderboard": list(ranked.values()),
            "scenarios": summaries,
        }

    def files(self, result: Mapping[str, Any]) -> dict[str, bytes]:
        """Return the files of a result from `score`, by name."""
        return leaderboard_files(result)

    def _score_market(
        self, market: Scenario, results: ContestResults
    ) -> tuple[dict[str, Any], dict[str, FloatArray] | None]:
        """Return the comparison, and if it has bounds each policy's share of each episode's."""
        reference_values = ReferenceValues.from_lists(results.other["reference_values"])
        ip = PolicyResults.from_lists(results.other["ip"]["played"]["results"])
        played = {
            name: PlayedPolicy(play["description"], [PolicyResults.from_lists(play["results"])])
            for name, (play,) in results.played.items()
        }
        evaluation_set = EvaluationSet.of(market, self._episodes, suite.SEED)
        summary = make_summary(evaluation_set, played, ip, reference_values)
        summary["skipped"] = results.skipped
        if reference_values.bounds is None:
            return summary, None
        return summary, {
            name: row.seeds[0].utility.sum(axis=1) / market.horizon / reference_values.bounds
            for name, row in played.items()
        }


def _leaderboard_row(
    name: str, summaries: Mapping[str, Any], shares: Sequence[Mapping[str, FloatArray]]
) -> dict[str, Any]:
    """`shares` has an entry for each market with a bound: by policy, each episode's share of it."""
    by_market = {
        market: summary["policies"][name]
        for market, summary in summaries.items()
        if name in summary["policies"]
    }
    played = list(by_market.values())
    row: dict[str, Any] = {"policy": name, "markets": len(played)}
    row |= dict.fromkeys(
        ("iqm", "iqm_ci95", "worst_gain", "worst_market", "members_gaining", "feasible", "options")
    )
    if shares and all(name in by_policy for by_policy in shares):
        scores = np.array([by_policy[name] for by_policy in shares])
        row["iqm"], row["iqm_ci95"] = interquartile_mean(scores)
    if played:
        worst_market = min(by_market, key=lambda market: by_market[market]["worst_gain"])
        row["worst_gain"] = by_market[worst_market]["worst_gain"]
        row["worst_market"] = worst_market
        row["options"] = by_market[worst_market]["options"]
        for key in ("members_gaining", "feasible"):
            row[key] = float(np.mean([figures[key] for figures in played]))
    gains = [figures["worst_gain_over_ip_equilibrium"] for figures in played]
    known_gains = [gain for gain in gains if gain is not None]
    return row | {
        "worst_gain_over_ip_equilibrium": min(known_gains, default=None),
        "rotation": any(figures["options"]["rotation"] for figures in played),
        "apart": bool(played) and all(figures["apart"] for figures in played),
    }
