"""What the suite and the tasks share: playing every entrant as a job, and ranking the rows."""

import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from copace.baselines.entrants import Source, build_entrant
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game
from copace.envs.results import Results
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.benchmarking.packing import Packed
from copace.experiments.jobs.runner import Job, Progress, run_jobs, warn_of_failure
from copace.experiments.scoring.entrants import Entrants
from copace.experiments.scoring.evaluation import play_task
from copace.experiments.scoring.play import EvaluationSet, naming_errors, play_policies

FAILED = "it failed with"  # Begins the reason in `skipped` of an entrant that raised.


@dataclass
class Table:
    """The work behind one table, of a market of the suite or of a task, and then its results.

    Attributes:
        evaluation_set: The game, and the episodes that every row plays.
        entrants: The rows.
        other_jobs: By name, what else the table needs, such as bounds.
        played: By name, the results of each seed, if all of the entrant's seeds played.
        skipped: By name, why each of the other entrants has no result.
        tracebacks: By name, that of each skipped entrant that raised an exception.
        other: By name, the result of each of `other_jobs`.
    """

    evaluation_set: EvaluationSet
    entrants: Entrants
    other_jobs: dict[str, Job] = field(default_factory=dict)
    played: dict[str, list[Results]] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    tracebacks: dict[str, str] = field(default_factory=dict)
    other: dict[str, Any] = field(default_factory=dict)

    @property
    def game(self) -> Game:
        return self.evaluation_set.game


def game_job(function: Callable[..., Any], chosen: EvaluationSet, source: Source) -> Job:
    """Return the job `function(packed, (seed, count, split))`, for `unpack`."""
    packed = Packed(chosen.game, source)
    episodes = chosen.seed, len(chosen.episodes), chosen.split
    return Job(function, {"packed": packed, "episodes": episodes}, packed.is_storable)


def unpack(packed: Packed, episodes: tuple[int, int, str]) -> tuple[Source, Game, Any]:
    """Return the policy, the game and the episodes of a job from `game_job`."""
    game, source = packed.unpack()
    seed, count, split = episodes
    return source, game, episode_keys(seed, range(count), split)


def play_row(packed: Packed, episodes: tuple[int, int, str]) -> dict[str, Any]:
    """Return {"played": the fields of the results}, or {"skipped": reason}.

    One entrant's fault in one market must not cost the others their results.
    """
    try:
        source, game, keys = unpack(packed, episodes)
        if game.task:
            results = play_task(source, game, keys)
        else:
            (results,) = play_policies(game, [build_entrant(source, game)], keys)
        if packed.note not in (label := results.description["label"]):
            results.description["label"] = "; ".join(filter(None, [label, packed.note]))
        return {"played": vars(results)}
    except NotApplicable as reason:
        return {"skipped": str(reason)}
    except (Exception, SystemExit) as error:  # Whatever the user's code raises.
        if packed.is_ours or isinstance(error, MemoryError):
            raise
        # InputError's other subclasses are not public.
        error_class = InputError if isinstance(error, InputError) else type(error)
        failure = f"{FAILED} {error_class.__name__}: {error}"
        return {"skipped": failure, "traceback": traceback.format_exc()}


def plan_jobs(tables: Mapping[str, Table]) -> list[Job]:
    """Return the jobs of all tables, in the order in which `fill_tables` reads their results."""
    jobs: list[Job] = []
    for table in tables.values():
        jobs += table.other_jobs.values()
        for name, seeds in table.entrants.items():
            with naming_errors(name):
                jobs += [game_job(play_row, table.evaluation_set, seed) for seed in seeds]
    return jobs


def fill_tables(
    tables: Mapping[str, Table],
    jobs: list[Job],
    executor: Executor | None,
    folder: Path | None,
    progress: Progress | None,
) -> None:
    """Run the jobs from `plan_jobs`, as `run_jobs` does, and enter their results in the tables."""
    answers = iter(run_jobs(jobs, executor, folder, progress))
    for table in tables.values():
        table.other = {name: next(answers) for name in table.other_jobs}
        for name, seeds in table.entrants.items():
            by_seed = [next(answers) for _ in seeds]
            unplayed = [answer for answer in by_seed if "skipped" in answer]
            if not unplayed:
                table.played[name] = [Results(**answer["played"]) for answer in by_seed]
                continue
            first = max(unplayed, key=lambda answer: "traceback" in answer)
            table.skipped[name] = first["skipped"]
            if "traceback" in first:
                table.tracebacks[name] = first["traceback"]


def warn_of_failures(tables: Mapping[str, Table]) -> None:
    """Warn once for each entrant that raised an exception in any table."""
    places: dict[str, list[str]] = {}
    for place, table in tables.items():
        for name in table.tracebacks:
            places.setdefault(name, []).append(place)
    for name, failed_in in places.items():
        warn_of_failure(name, failed_in, tables[failed_in[0]].tracebacks[name])


def rank_rows(
    rows: Mapping[str, dict[str, Any]], key: str, is_eligible: Callable[[Mapping[str, Any]], bool]
) -> dict[str, dict[str, Any]]:
    """Return the rows in order, best first, each with a `rank`.

    Unranked rows come last, with a rank of None. A row is unranked if it is not eligible, has no
    score, or is not feasible in every episode, since overspending buys welfare.

    Args:
        rows: By name. Each has `feasible`, and its score under `key`.
        key: Which entry is the score.
        is_eligible: Whether a row may be ranked.
    """

    def is_ranked(row: Mapping[str, Any]) -> bool:
        return is_eligible(row) and row[key] is not None and row["feasible"] == 1

    def sort_key(name: str) -> tuple[bool, bool, float]:
        row = rows[name]
        return not is_ranked(row), row[key] is None, -(row[key] or 0)

    return {
        name: rows[name] | {"rank": place if is_ranked(rows[name]) else None}
        for place, name in enumerate(sorted(rows, key=sort_key), 1)
    }
