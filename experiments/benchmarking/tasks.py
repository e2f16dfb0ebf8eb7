"""Scoring policies on the tasks.

A task is a market with fixed options and test episodes. An episode's result is the task's
objective, and its ceiling is an upper bound on the expected result. A score is the mean result over
the mean ceiling. A reference row is a baseline that is given more than the task allows, and is not
ranked.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.baselines.entrants import Source, build_entrant, find_seeds, role_of
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game
from copace.envs.results import Results
from copace.envs.scenarios.scenario import describe
from copace.envs.storage import stamp
from copace.envs.tasks.builtin import (
    details_of,
    reduced_game,
    task_episodes,
    task_of,
    task_rows,
    task_title,
)
from copace.envs.tasks.lookup import find_games
from copace.envs.tasks.task import SEED
from copace.experiments.benchmarking.aggregate import aggregate_tasks
from copace.experiments.benchmarking.curves import Curves, match_curves
from copace.experiments.benchmarking.packing import Packed, suppress_all_but_input_errors
from copace.experiments.benchmarking.pipeline import Table, game_job, play_row, rank_rows, unpack
from copace.experiments.scoring.entrants import Policies, describe_seeds, group_by_name
from copace.experiments.scoring.learning_curve import LearningCurve
from copace.experiments.scoring.play import EvaluationSet, naming_errors
from copace.experiments.scoring.statistics import (
    half_width,
    paired_difference,
    score_results,
    to_json_numbers,
)
from copace.experiments.scoring.summary import seating_keys

TASKS_FORMAT = 1
_OF_SEATS = "the seats' "
CurvesByRow = Mapping[str, list[LearningCurve]]  # For those that have them, one for each seed.


def _solve_ceilings(packed: Packed, episodes: tuple[int, int, str]) -> FloatArray | None:
    _, game, keys = unpack(packed, episodes)
    return game.ceilings(keys)


def _episodes_of(game: Game, split: str, count: int | None = None) -> EvaluationSet:
    return EvaluationSet(game, SEED, split, task_episodes(game, split, count))


def plan_tasks(
    policies: Policies, tasks: Any, quick: bool, episodes: int | None, curves: Curves | None
) -> tuple[dict[str, Table], dict[str, dict[str, list[LearningCurve]]]]:
    """Return, by task, its table and its rows' curves. The arguments are those of `benchmark`."""
    if quick and episodes is not None:
        raise InputError("quick sets the number of episodes, so it cannot go with episodes")
    games = find_games(tasks)
    named = group_by_name(policies)
    tables = {}
    for name, game in games.items():
        is_whole = not quick and episodes is None
        tables[name] = _plan_table(game if is_whole else reduced_game(game, episodes), named)
    matched = match_curves(curves, games, {name: table.entrants for name, table in tables.items()})
    for name, by_row in matched.items():
        if not by_row:
            continue
        # The plot's levels, on the curves' own episodes: the whole task's, even if less is played.
        validation = _episodes_of(games[name], "validation", _validation_sizes(by_row)[-1])
        jobs = tables[name].other_jobs
        jobs["validation ceilings"] = game_job(_solve_ceilings, validation, Source("pace-rule"))
        for baseline in _plotted_baselines(games[name]):
            jobs[baseline] = game_job(play_row, validation, Source(baseline))
    return tables, matched


def _plan_table(game: Game, named: Mapping[str, list[Any]]) -> Table:
    """Whatever conflicts with the task is refused here, before any work is done."""
    game.make_engine(game.options_for({}))
    test = _episodes_of(game, "test")
    baselines = task_rows(game)
    table = Table(test, {name: [Source(name)] for name in baselines})
    table.other_jobs["ceilings"] = game_job(_solve_ceilings, test, Source("pace-rule"))
    for name, policies in named.items():
        if name in baselines:
            if any(policy not in (name, [name]) for policy in policies):
                raise InputError(f"{name!r} is taken by a baseline; name yours, as in NAME=policy")
            continue
        with naming_errors(name):
            try:
                table.entrants[name] = find_seeds(policies, game)
            except NotApplicable as reason:
                table.skipped[name] = str(reason)
            for source in table.entrants.get(name, ()):
                if not source.baseline:
                    with suppress_all_but_input_errors():
                        build_entrant(source, game)
    return table


def _validation_sizes(curves: CurvesByRow) -> list[int]:
    """The distinct numbers of episodes that the curves were logged on, from the least."""
    return sorted({curve.episodes for seeds in curves.values() for curve in seeds})


def _plotted_baselines(game: Game) -> list[str]:
    return [name for name, role in task_rows(game).items() if role != "reference"]


def objectives_of(table: Table) -> dict[str, FloatArray]:
    """Return, by row, the objective in each episode, shaped (seeds, episodes)."""
    return {
        name: np.array([results.team["objective"] for results in seeds])
        for name, seeds in table.played.items()
    }


def score_tasks(
    tables: Mapping[str, Table], curves: Mapping[str, CurvesByRow], is_reduced: bool
) -> dict[str, Any]:
    """Return what `--json` prints, from the filled tables of `plan_tasks`."""
    scored = {name: _score_table(table, curves[name], is_reduced) for name, table in tables.items()}
    result = {"seed": SEED, "tasks": scored, "aggregate": aggregate_tasks(scored)}
    return stamp("tasks", TASKS_FORMAT) | result


def _score_table(table: Table, curves: CurvesByRow, is_reduced: bool) -> dict[str, Any]:
    game = table.game
    task = task_of(game)
    title = task_title(game)
    ceilings = table.other["ceilings"]
    if "pace-rule" not in table.played:  # Only the user's partners can have stopped it.
        raise InputError(f"{title}: the baselines cannot play, as {table.skipped['pace-rule']}")
    objectives = objectives_of(table)
    rows = {name: _row(name, table, objectives, curves) for name in table.played}
    scored: dict[str, Any] = {
        "task": f"a reduced {title}, not to be cited" if is_reduced else title,
        "problem": task.problem,
        "episodes": task.episodes,
        "ceiling": None if ceilings is None else float(ceilings.mean()),
        "scripted": details_of(task).scripted,
        "columns": [column._asdict() for column in game.columns],
        "policies": rank_rows(rows, "score", lambda row: row["role"] != "reference"),
        "skipped": table.skipped,
        "validation": None,
        "objective": game.objective.name,
        "measure": f"{'' if game.scored == slice(None) else _OF_SEATS}{game.objective.label}",
        "notes": game.notes(table.evaluation_set.episodes),
        "scenario": describe(game.scenario),
        **seating_keys(game),
    }
    if game.size < game.scenario.size:
        scored["notes"].insert(0, f"Each row plays {game.describe_seating()}.")
    stored = {name: _as_json(seeds) for name, seeds in curves.items() if name not in table.entrants}
    if stored or any(row["curves"] for row in rows.values()):
        sizes = _validation_sizes(curves)
        levels = {}
        for name in _plotted_baselines(game):
            if "played" in table.other[name]:
                results = Results(**table.other[name]["played"]).team["objective"]
                levels[name] = score_results(results[None], table.other["validation ceilings"])
        scored["validation"] = {"task": title, "episodes": sizes[-1], "baselines": levels}
        if stored:
            scored["validation"]["stored_curves"] = stored
        if len(sizes) > 1:
            scored["notes"].append(
                f"The curves were logged on {' or '.join(map(str, sizes))} validation "
                f"episodes, so they are not paired. The baselines' lines are on {sizes[-1]}."
            )
    return scored


def _row(
    name: str, table: Table, objectives: Mapping[str, FloatArray], curves: CurvesByRow
) -> dict[str, Any]:
    results = objectives[name]
    ceilings = table.other["ceilings"]
    seeds = table.entrants[name]
    plays = table.played[name]
    metrics = [table.game.column_values(play.team) for play in plays]
    return {
        **score_row(results, objectives["pace-rule"][0], ceilings),
        "role": role_of(seeds[0], table.game),
        **describe_seeds(seeds, plays),
        "feasible": float(np.mean([play.team["feasible"].mean() for play in plays])),
        "steps": [source.record.get("steps_done", 0) for source in seeds],
        "metrics": {key: float(np.mean([one[key] for one in metrics])) for key in metrics[0]},
        "over": {
            other: paired_difference(results, other_results, ceilings)
            for other, other_results in objectives.items()
            if other != name
        },
        "curves": _as_json(curves.get(name, [])),
    }


def _as_json(curves: list[LearningCurve]) -> list[dict[str, Any]]:
    return [{"episodes": one.episodes, "points": list(map(dict, one.points))} for one in curves]


def score_row(
    results: FloatArray, pace_rule: FloatArray, ceilings: FloatArray | None
) -> dict[str, Any]:
    """Return the scores in an entrant's row.

    Args:
        results: Shaped (seeds, episodes). A slow reference may have played only the first episodes.
        pace_rule: That baseline's results, shaped (episodes,).
        ceilings: Shaped (episodes,), or None if the task has none.
    """
    scores = score_results(results, None if ceilings is None else ceilings[: results.shape[1]])
    seed_scores = results.mean(axis=1) / (scores.pop("ceiling") or 1)
    over_pace_rule = paired_difference(results, pace_rule[None], ceilings)
    return scores | {
        "seeds": seed_scores.tolist(),
        "median": float(np.median(seed_scores)),
        "ci95_over_seeds": to_json_numbers(half_width(seed_scores)),
        "over_pace_rule": over_pace_rule["difference"],
        "over_pace_rule_ci95": over_pace_rule["ci95"],
    }
