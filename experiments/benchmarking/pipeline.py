"""What the suite and the tasks share: playing every entrant as a job, and ranking the rows."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from copace.envs.errors import InputError, NotApplicable
from copace.experiments.benchmarking.entrants import Entrant
from copace.experiments.jobs.failures import warn_of_failure
from copace.experiments.jobs.runner import Job, Progress, run_jobs

FAILED = "it failed with"  # Begins the reason in `skipped` of an entrant that raised.


@dataclass(frozen=True)
class Contest:
    """The work behind one table: that of a market of the suite, or of a task.

    Attributes:
        play: `play(policy, **arguments)` plays one policy and returns JSON data.
        arguments: What says which market and episodes it plays.
        entrants: By name, the policy of each training seed.
        other_jobs: By name, what else the table needs, such as bounds.
    """

    play: Callable[..., dict[str, Any]]
    arguments: Mapping[str, Any]
    entrants: Mapping[str, Sequence[Entrant]]
    other_jobs: Mapping[str, Job]


@dataclass(frozen=True)
class ContestResults:
    """What a contest's jobs returned.

    Attributes:
        played: By name, what `play` returned for each seed, if all of the entrant's seeds played.
        skipped: By name, why each of the other entrants has no result.
        tracebacks: By name, that of each skipped entrant that raised an exception.
        other: By name, the result of each of `other_jobs`.
    """

    played: dict[str, list[dict[str, Any]]]
    skipped: dict[str, str]
    tracebacks: dict[str, str]
    other: dict[str, Any]


def play_job(play: Callable[..., Any], arguments: Mapping[str, Any], entrant: Entrant) -> Job:
    """Return a job that gives {"played": play(policy, **arguments)}, or {"skipped": reason}."""
    return Job(_play_or_skip, {"play": play, "entrant": entrant, **arguments}, entrant.is_storable)


def _play_or_skip(play: Callable[..., Any], entrant: Entrant, **arguments: Any) -> dict[str, Any]:
    """One entrant's fault in one market must not cost the others their results."""
    try:
        with entrant.unpack() as policy:
            return {"played": play(policy, **arguments)}
    except NotApplicable as reason:
        return {"skipped": str(reason)}
    except (Exception, SystemExit) as error:  # Whatever the user's code raises.
        if entrant.baseline or isinstance(error, MemoryError):
            raise
        # InputError's other subclasses are not public.
        error_class = InputError if isinstance(error, InputError) else type(error)
        failure = f"{FAILED} {error_class.__name__}: {error}"
        return {"skipped": failure, "traceback": traceback.format_exc()}


def run_contests(
    contests: Mapping[str, Contest],
    executor: Executor | None,
    folder: Path | None,
    progress: Progress | None,
) -> dict[str, ContestResults]:
    """Run the jobs of all contests as one batch, and return each contest's results by its name.

    Args:
        contests: By the name of the market or task.
        executor: Where the jobs run. Without one, in threads.
        folder: Where finished jobs are kept, so that an interrupted benchmark resumes.
        progress: Called with (jobs done, jobs).
    """
    jobs: list[Job] = []
    for contest in contests.values():
        jobs += contest.other_jobs.values()
        for seeds in contest.entrants.values():
            jobs += [play_job(contest.play, contest.arguments, seed) for seed in seeds]
    answers = iter(run_jobs(jobs, executor, folder, progress))  # In the order of `jobs`.

    all_results = {}
    for place, contest in contests.items():
        other = {name: next(answers) for name in contest.other_jobs}
        results = ContestResults(played={}, skipped={}, tracebacks={}, other=other)
        for name, seeds in contest.entrants.items():
            by_seed = [next(answers) for _ in seeds]
            unplayed = [answer for answer in by_seed if "skipped" in answer]
            failed = [answer for answer in unplayed if "traceback" in answer]
            if failed:
                results.skipped[name] = failed[0]["skipped"]
                results.tracebacks[name] = failed[0]["traceback"]
            elif unplayed:
                results.skipped[name] = unplayed[0]["skipped"]
            else:
                results.played[name] = [answer["played"] for answer in by_seed]
        all_results[place] = results
    return all_results


def warn_of_failures(all_results: Mapping[str, ContestResults]) -> None:
    """Warn once for each entrant that raised an exception in any contest."""
    places: dict[str, list[str]] = {}
    for place, results in all_results.items():
        for name in results.tracebacks:
            places.setdefault(name, []).append(place)
    for name, failed_in in places.items():
        warn_of_failure(name, failed_in, all_results[failed_in[0]].tracebacks[name])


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
