"""Running the suite, or the tasks."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from copace.baselines.registry import SUITE_BASELINES
from copace.envs.errors import InputError
from copace.envs.tasks.lookup import TaskLike
from copace.experiments.benchmarking.curves import Curves
from copace.experiments.benchmarking.pipeline import fill_tables, plan_jobs, warn_of_failures
from copace.experiments.benchmarking.suite import plan_suite, score_suite
from copace.experiments.benchmarking.suite_publishing import FIGURE_FILES, leaderboard_files
from copace.experiments.benchmarking.task_publishing import task_files
from copace.experiments.benchmarking.tasks import objectives_of, plan_tasks, score_tasks
from copace.experiments.jobs.runner import Progress
from copace.experiments.output.folders import earlier_task_files, hold_folder, replace_files
from copace.experiments.scoring.entrants import Policies

DEFAULT_POLICIES = tuple(SUITE_BASELINES)


def benchmark(
    policies: Policies = DEFAULT_POLICIES,
    *,
    out: str | os.PathLike[str] | None = None,
    only: Sequence[str] = (),
    quick: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
    tasks: TaskLike | Sequence[TaskLike] | None = None,
    curves: Curves | None = None,
    episodes: int | None = None,
) -> dict[str, Any]:
    """Rank policies on tasks, or on the fixed suite of markets.

    A task fixes what each member may know and do. Its table also has its trivial baselines, its
    scripted policy, and unranked reference rows. On the suite, each policy keeps its own options.

    Args:
        policies: Named as for `compare`. By default, the baselines on the suite, and no more
            than its own rows on a task. On tasks, one method's training seeds are one entrant if
            they are a list, share a name, or lie in a folder that `train --seeds` wrote; and
            "{task}" in a path stands for each task's name.
        out: A folder for the tables and plots. An interrupted benchmark resumes from it, but
            policies that are Python code are always played again.
        only: Play only these markets of the suite. The result is marked as not to be cited.
        quick: Play a few short episodes. The result is marked as not to be cited.
        executor: Any `concurrent.futures` executor, for the jobs. By default, threads.
        progress: Called with (jobs done, jobs).
        tasks: Play these instead of the suite: "all", "a,b", a task or a list of them. A task is a
            built-in name, a `Task`, or the path of its file.
        curves: With `tasks`, a dict from an entrant's name to its `LearningCurve`s or their files:
            one for each seed of each task, in the order of the seeds. They are plotted, and go
            into marl-eval.json. Run folders bring their own. The name of a standard baseline, such
            as "ippo", as a value or in a list, adds its stored curves to the plot.
        episodes: With `tasks`, play only the first so many test episodes of each. The result is
            marked as not to be cited.

    Returns:
        What `copace benchmark --json` prints. For the suite, `leaderboard` has a row for each
        policy, and `scenarios` each market's comparison. For tasks, `tasks[name]["policies"]`
        has each row's `score`, `ci95` and `rank`, best first, and under `over` its paired
        difference from every other row. `aggregate` has the interquartile means over tasks.

    Raises:
        InputError: If an argument cannot be used, a policy's options conflict with a task, or
            another command is writing to `out`.

    Warns:
        UserWarning: With its traceback, for each entrant that raised an exception. The tables are
            finished without it.

    Examples:
        >>> from copace.experiments import benchmark
        >>> result = benchmark(["ip", "adaptive"], only=["symmetric"], quick=True)
        >>> [row["policy"] for row in result["leaderboard"]]
        ['adaptive', 'ip']
    """
    if tasks is None:
        if curves is not None:
            raise InputError("curves are logged on a task, so they need tasks")
        if episodes is not None:
            raise InputError("the suite's episodes are fixed, so episodes needs tasks")
        tables = plan_suite(policies, only, quick)
    elif only:
        raise InputError("only picks markets of the suite, so it cannot go with tasks")
    else:
        named = {} if policies is DEFAULT_POLICIES else policies
        tables, matched_curves = plan_tasks(named, tasks, quick, episodes, curves)
    jobs = plan_jobs(tables)
    folder = None if out is None else Path(out)
    with hold_folder(folder) if folder else nullcontext():
        fill_tables(tables, jobs, executor, folder, progress)
        if tasks is None:
            result = score_suite(tables, quick)
            if folder:
                replace_files(folder, leaderboard_files(result), FIGURE_FILES)
        else:
            result = score_tasks(tables, matched_curves, is_reduced=quick or episodes is not None)
            objectives = {name: objectives_of(table) for name, table in tables.items()}
            if folder:
                replace_files(folder, task_files(result, objectives), earlier_task_files(folder))
    warn_of_failures(tables)  # Last, so that nothing is lost if warnings are errors.
    return result
