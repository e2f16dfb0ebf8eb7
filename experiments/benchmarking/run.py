"""Running the suite, or the tasks."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from copace.baselines.registry import SUITE_BASELINES
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.schema import suggest
from copace.envs.storage import prepare_folder, stamp, write_files
from copace.experiments.benchmarking import suite
from copace.experiments.benchmarking.entrants import Entrant, unless_it_fails
from copace.experiments.benchmarking.leaderboard import leaderboard
from copace.experiments.benchmarking.publishing import leaderboard_files
from copace.experiments.benchmarking.task_publishing import task_files
from copace.experiments.benchmarking.tasks import chosen_tasks, score_tasks
from copace.experiments.jobs.runner import Job, Progress, run_jobs
from copace.experiments.scoring.comparison import EvaluationSet, assemble
from copace.experiments.scoring.evaluation import PolicyResults, play_policies
from copace.experiments.scoring.naming import Policies, describe_policy, name_policies
from copace.experiments.scoring.reference_values import ReferenceValues

BENCHMARK_FORMAT = 1
DEFAULT_POLICIES = tuple(SUITE_BASELINES)
_QUICK_HORIZON, _QUICK_EPISODES = 1000, 8


def _play(scenario: Scenario, entrant: Entrant, episodes: int, seed: int) -> dict[str, Any]:
    def play() -> dict[str, Any]:
        policy = entrant.build(scenario)
        (outcome,) = play_policies(
            scenario, [policy], EvaluationSet.of(scenario, episodes, seed).episodes
        )
        return {"description": describe_policy(policy, scenario), "outcome": outcome.to_plain()}

    return unless_it_fails(play, entrant)


def _measure(scenario: Scenario, episodes: int, seed: int) -> dict[str, Any]:
    return ReferenceValues.of(
        scenario, EvaluationSet.of(scenario, episodes, seed).episodes
    ).to_plain()


def benchmark(
    policies: Policies = DEFAULT_POLICIES,
    *,
    out: str | os.PathLike[str] | None = None,
    only: Sequence[str] = (),
    quick: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
    tasks: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Play `policies`, named as for `compare`, on the suite. Returns what `--json` prints.

    `only` picks markets and `quick` shortens them; either marks the result as not the suite's.
    With `out`, the leaderboard is written there and an interrupted run resumes.

    With `tasks` (their names, or "all"), the policies play those instead, beside the trivial
    ladder, our scripted policy and the reference rows. One method's seeds are then one entrant if
    they are a list, share a name, or lie in a folder that `train --seeds` wrote. "{task}" in a
    policy's name stands for each task's.
    """
    folder = None if out is None else Path(out)
    if tasks is not None:
        if only:
            raise InputError("only picks markets of the suite, so it cannot go with tasks")
        chosen, own = chosen_tasks(tasks), None if policies is DEFAULT_POLICIES else policies
        if folder:
            prepare_folder(folder)
        result, episodes = score_tasks(own, chosen, quick, executor, folder, progress)
        if folder:
            write_files(folder, task_files(result, episodes))
        return result
    for name in only:
        if name not in suite.MARKETS:
            raise InputError(f"{name!r} is not in the suite; {suggest(name, suite.MARKETS)}")
    entrants = {name: Entrant.of(policy) for name, policy in name_policies(policies).items()}
    if folder:
        prepare_folder(folder)
    horizon = _QUICK_HORIZON if quick else None
    markets = [
        load_scenario(name, horizon=horizon) for name in suite.MARKETS if name in only or not only
    ]
    sizes = {"episodes": _QUICK_EPISODES if quick else suite.EPISODES, "seed": suite.SEED}
    jobs = []
    for market in markets:
        jobs.append(Job(_measure, {"scenario": market, **sizes}))
        for entrant in (Entrant.of("ip"), *entrants.values()):
            jobs.append(
                Job(
                    _play,
                    {"scenario": market, "entrant": entrant, **sizes},
                    entrant.is_known_in_full,
                )
            )
    results = iter(run_jobs(jobs, executor, folder, progress))

    scenarios, shares = {}, {}
    for market in markets:
        reference_values = ReferenceValues.from_plain(next(results))
        bounds, ip = reference_values.bounds, PolicyResults.from_plain(next(results)["outcome"])
        entries = {name: next(results) for name in entrants}
        played = {
            name: (entry["description"], PolicyResults.from_plain(entry["outcome"]))
            for name, entry in entries.items()
            if "outcome" in entry
        }
        summary = assemble(
            EvaluationSet.of(market, sizes["episodes"], suite.SEED), played, ip, reference_values
        )
        skipped = {name: entry["skipped"] for name, entry in entries.items() if "skipped" in entry}
        scenarios[market.name] = summary | {"skipped": skipped}
        if bounds is not None:
            shares[market.name] = {
                name: outcome.utility.sum(axis=1) / market.horizon / bounds
                for name, (_, outcome) in played.items()
            }
    is_whole = not quick and len(markets) == len(suite.MARKETS)
    result = stamp("benchmark", BENCHMARK_FORMAT) | {
        "suite": suite.SUITE if is_whole else f"a reduced {suite.SUITE}, not to be cited",
        **sizes,
        "leaderboard": leaderboard(scenarios, shares, list(entrants)),
        "scenarios": scenarios,
    }
    if folder:
        write_files(folder, leaderboard_files(result))
    return result
