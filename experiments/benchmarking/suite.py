"""The suite: a comparison for each of its markets, and one row a policy over them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.agents.policy import as_policy, options_of
from copace.baselines.entrants import Source
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.game import game_of
from copace.envs.results import ReferenceValues, Results
from copace.envs.scenarios.loading import load_scenario
from copace.envs.schema import suggest
from copace.envs.storage import stamp
from copace.experiments.benchmarking.packing import Packed, suppress_all_but_input_errors
from copace.experiments.benchmarking.pipeline import Table, game_job, play_row, rank_rows, unpack
from copace.experiments.scoring.entrants import Policies, find_entrants
from copace.experiments.scoring.play import EvaluationSet
from copace.experiments.scoring.statistics import interquartile_mean
from copace.experiments.scoring.summary import make_summary

BENCHMARK_FORMAT = 1
# Any change to the suite's markets, sizes or seed needs a new version.
SUITE = "copace-suite-v1"
SEED = 2306
EPISODES = 32
MARKETS = (
    "symmetric",
    "generous",
    "asymmetric",
    "asymmetric-mixed",
    "asymmetric-example",
    "ipinyou",
    "ipinyou-prices",
    "correlated",
    "reserve",
    "daily-cycle",
    "sudden-shift",
    "paced-rivals",
)
_QUICK_HORIZON = 1000
_QUICK_EPISODES = 8


def _solve_reference_values(packed: Packed, episodes: tuple[int, int, str]) -> ReferenceValues:
    _, game, keys = unpack(packed, episodes)
    return game.reference_values(keys)


def plan_suite(policies: Policies, only: Sequence[str], quick: bool) -> dict[str, Table]:
    """Return a table for each market. The arguments are those of `benchmark`."""
    for name in only:
        if name not in MARKETS:
            raise InputError(f"{name!r} is not in the suite; {suggest(name, MARKETS)}")
    games = {
        name: game_of(load_scenario(name, horizon=_QUICK_HORIZON if quick else None))
        for name in MARKETS
        if name in only or not only
    }
    entrants = find_entrants(policies, next(iter(games.values())))
    for (source,) in entrants.values():
        if source.is_code:
            with suppress_all_but_input_errors():
                options_of(as_policy(source.policy))
    tables = {}
    for name, game in games.items():
        chosen = EvaluationSet.of(game, _QUICK_EPISODES if quick else EPISODES, SEED)
        ip = Source(game.yardstick)
        other_jobs = {
            "reference_values": game_job(_solve_reference_values, chosen, ip),
            "ip": game_job(play_row, chosen, ip),
        }
        tables[name] = Table(chosen, entrants, other_jobs)
    return tables


def score_suite(tables: Mapping[str, Table], quick: bool) -> dict[str, Any]:
    """Return what `--json` prints, from the filled tables of `plan_suite`."""
    summaries = {}
    shares = []
    for name, table in tables.items():
        values = ReferenceValues(*table.other["reference_values"])
        ip = Results(**table.other["ip"]["played"])
        summaries[name] = make_summary(
            table.evaluation_set, table.entrants, table.played, ip, values
        )
        summaries[name]["skipped"] = table.skipped
        if values.bounds is not None:
            horizon = table.game.scenario.horizon
            totals = {row: results.utility.sum(axis=1) for row, (results,) in table.played.items()}
            shares.append({row: total / horizon / values.bounds for row, total in totals.items()})
    rows = {name: _leaderboard_row(name, summaries, shares) for name in table.entrants}
    ranked = rank_rows(rows, "iqm", lambda row: row["markets"] == len(summaries))
    is_whole = not quick and len(tables) == len(MARKETS)
    return stamp("benchmark", BENCHMARK_FORMAT) | {
        "suite": SUITE if is_whole else f"a reduced {SUITE}, not to be cited",
        "episodes": len(table.evaluation_set.episodes),
        "seed": SEED,
        "leaderboard": list(ranked.values()),
        "scenarios": summaries,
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
        **{
            key: bool(played) and all(figures.get(key) for figures in played)
            for key in ("apart", "reads_own_features")
        },
    }
