"""Write the tasks' tables and curves from the stored runs. README.md gives the command."""

import json
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.tasks.builtin import TASKS, details_of, full_name
from copace.envs.tasks.lookup import find_task
from copace.experiments.benchmarking.stored_curves import CURVES_FILE
from copace.experiments.scoring.statistics import interquartile_mean

from benchmarks import tables
from benchmarks.studies.standard_baselines import long_runs, plan
from benchmarks.studies.standard_baselines.curves import curves_figure
from benchmarks.studies.standard_baselines.plan import COMMON_BUDGET, OWN_BUDGET
from benchmarks.studies.standard_baselines.records import FOLDER, SEEDS, read_seeds
from benchmarks.studies.standard_baselines.scores import LEARNERS, Score, TaskScores, read_scores

COMMAND = "python -m benchmarks.studies.standard_baselines.report"
BOOTSTRAP_RESAMPLES = 50_000
PAGES = [*TASKS, "strangers"]  # The tasks whose pages have a table from this study.
# Whether a better method can expect a clearly higher score. Each task's page gives the reason.
IS_OPEN = {
    "private": "Probably not",
    "talk": "Without aids",
    "unseen": "Hardly",
    "fair": "Yes",
    "talk-unseen": "Yes",
    "first-price": "Perhaps",
    "strangers": "Without aids",
}
_NEEDS = {
    "private": "Restraint",
    "talk": "A language",
    "unseen": "Adapting",
    "fair": "Fair shares",
    "talk-unseen": "Adapting, a language",
    "first-price": "Shading",
    "strangers": "Ad hoc teamwork",
}
_GIVEN_BY_ROLE = {
    "scripted": "Scripted",
    "ladder": "Tuned",
    "reference": "Reference",
}
Table = tuple[dict[str, str], list[dict[str, Any]]]  # Its columns and rows.


def _given(score: Score) -> str:
    """Return what a policy had beyond the task itself."""
    if score.role != "entrant":
        return _GIVEN_BY_ROLE[score.role]
    settings = score.records[0]["settings"]
    parts = [f"{settings['reward'].capitalize()} reward"]
    if settings["levels"]:
        parts.append(f"{settings['levels']} levels")
    if score.name in (OWN_BUDGET, COMMON_BUDGET):
        parts.append("its aids")
    return ", ".join(parts)


def _list_seeds(score: Score) -> str:
    return ", ".join(
        f"{100 * seed:.1f}" + (" (diverged)" if record.get("diverged") else "")
        for seed, record in zip(score.seeds, score.records, strict=True)
    )


def _task_row(score: Score) -> dict[str, Any]:
    row: dict[str, Any] = {"score": score.mean, "ci95": score.ci95, "given": _given(score)}
    if score.role != "entrant":
        return row | {"policy": f"`{score.name}`"}
    return row | {
        "policy": "Our MAPPO (`pretrained`)" if score.name == OWN_BUDGET else LEARNERS[score.name],
        "seeds": _list_seeds(score),
        "million_steps": score.steps[-1] / 1e6,
        "minutes": max(record["cpu_minutes"] for record in score.records),
    }


def task_table(scores: TaskScores) -> Table:
    """Return a task's table: the ranked policies, and below them the references."""
    columns = {
        "Policy": "{policy}",
        "Score": "{score:.1%} ± {ci95:.1%}",
        "Seeds": "{seeds}",
        "Steps": "{million_steps:.1f}M",
        "Minutes": "{minutes:.1f}",
        "Given": "{given}",
    }
    ordered = sorted(scores.policies.values(), key=lambda score: score.role == "reference")
    return columns, [_task_row(score) for score in ordered]


def _summary_row(task: str, scores: TaskScores) -> dict[str, Any]:
    best = scores.best("entrant", "scripted")
    who = {OWN_BUDGET: "ours"}.get(best.name) or LEARNERS.get(best.name, "script")
    row = {"task": task, "problem": find_task(task).problem, "ceiling": scores.ceiling}
    row |= {"trivial": scores.best("ladder").mean, "best": best.mean, "best_by": who}
    # Of the feed-forward and the recurrent form, the README has the better on validation episodes.
    forms = [scores.policies[name] for name in long_runs.METHODS if name in scores.policies]
    if standard := max(forms, key=lambda score: score.validation.max(1).mean(), default=None):
        form = ", GRU" * (standard.name == long_runs.RECURRENT)
        row |= {"standard": standard.mean, "given": f"{standard.steps[-1] / 1e6:.0f}M{form}"}
    return row | {"needs": _NEEDS[task], "is_open": IS_OPEN[task]}


def summary_tables(by_task: dict[str, TaskScores]) -> dict[str, Table]:
    """Return the README's table of all tasks, and the overview of the tasks' page."""
    rows = [_summary_row(task, scores) for task, scores in by_task.items()]
    readme = {
        "Task": "[`{task}`](docs/tasks/{task}.md)",
        "Needs": "{needs}",
        "Trivial": "{trivial:.1%}",
    }
    readme |= {"MAPPO": "{standard:.1%} ({given})", "Best known": "{best:.1%} ({best_by})"}
    overview = {"Task": "[`{task}`](tasks/{task}.md)", "The problem": "{problem}"}
    overview |= {"Ceiling (100%)": "{ceiling:.4f}"}
    return {"tasks": (readme, rows), "tasks-open": (overview | {"Open?": "{is_open}"}, rows)}


def aggregate_table(by_task: dict[str, TaskScores]) -> Table:
    """Return the interquartile means across tasks, of the learners that have all their runs."""
    rows = []
    for name in (*LEARNERS, "scripted", "pace-rule", "constant"):
        matrix = []
        for task, scores in by_task.items():
            listed = details_of(TASKS[task]).scripted if name == "scripted" else name
            score = scores.policies.get(str(listed))
            if score:
                matrix.append(score.seeds or [score.mean] * len(SEEDS))
        if [len(seeds) for seeds in matrix] == [len(SEEDS)] * len(by_task):
            iqm, interval = interquartile_mean(np.array(matrix), BOOTSTRAP_RESAMPLES)
            label = LEARNERS.get(name) or {"scripted": "The scripted policies"}.get(name)
            row = {"policy": label or f"`{name}`", "iqm": iqm}
            rows.append(row | {"interval": interval if name in LEARNERS else None})
    columns = {"Policy": "{policy}", "IQM": "{iqm:.1%}"}
    columns |= {"95% interval": "{interval[0]:.1%} to {interval[1]:.1%}"}
    return columns, sorted(rows, key=lambda row: -row["iqm"])


def search_table(folder: Path) -> Table:
    """Return the best validation score of each candidate, for each method and search task."""
    rows = []
    for task in plan.SEARCH_TASKS:
        for method in plan.METHODS:
            scores = plan.search_scores(folder, method, task)
            row = {"task": task, "method": LEARNERS[method]}
            rows.append(row | {name: _marked(one, scores.values()) for name, one in scores.items()})
    columns = {"Task": "`{task}`", "Method": "{method}"}
    return columns | {name: f"{{{name}}}" for name in plan.CANDIDATE_NAMES}, rows


def long_search_table(folder: Path) -> Table:
    """Return the best validation score of each candidate for the long runs."""
    rows = []
    for task in long_runs.CANDIDATES:
        scores = long_runs.search_scores(folder, task)
        row = zip(plan.CANDIDATE_NAMES, scores, strict=False)
        rows.append({"task": task} | {name: _marked(score, scores) for name, score in row})
    return {"Task": "`{task}`"} | {name: f"{{{name}}}" for name in plan.CANDIDATE_NAMES}, rows


def _marked(score: float, scores: Iterable[float]) -> str:
    return f"**{score:.1%}**" if score == max(scores) else f"{score:.1%}"


def aids_table(folder: Path) -> Table:
    """Return our learner's scores without each of its aids, and their change from having all."""
    scores = read_scores(folder, plan.ABLATED_TASK, [OWN_BUDGET, *plan.ABLATIONS]).policies
    rows = [
        {"aid": ablation.aid, "change": 100 * (score.mean - scores[OWN_BUDGET].mean)}
        | {"score": score.mean, "ci95": score.ci95, "seeds": _list_seeds(score)}
        for method, ablation in plan.ABLATIONS.items()
        if (score := scores.get(method))
    ]
    columns = {"Without": "{aid}", "Score": "{score:.1%} ± {ci95:.1%}", "Seeds": "{seeds}"}
    return columns | {"Change, in points": "{change:+.1f}"}, rows


def make_tables(folder: Path = FOLDER) -> dict[str, Table]:
    """Return all the study's tables, by name."""
    by_task = {task: read_scores(folder, task) for task in PAGES}
    return {
        **{f"task-{task}": task_table(scores) for task, scores in by_task.items()},
        **summary_tables(by_task),
        "standard-baselines": aggregate_table({task: by_task[task] for task in TASKS}),
        "standard-baselines-search": search_table(folder),
        "standard-baselines-long-search": long_search_table(folder),
        "learner-aids": aids_table(folder),
    }


def stored_curves(folder: Path = FOLDER) -> dict[str, dict[str, Any]]:
    """Return the learners' curves, by method and task, as they ship with the package."""
    curves: dict[str, dict[str, Any]] = {}
    for task, method in product(PAGES, LEARNERS):
        if len(records := read_seeds(folder, method, task)) == len(SEEDS):
            seeds = [[[p["steps"], round(p["score"], 5)] for p in run["curve"]] for run in records]
            curves.setdefault(method, {})[full_name(find_task(task))] = seeds
    return curves


def main() -> None:
    """Store the tables and figures, and write the tables into the pages that show them."""
    for name, (columns, rows) in make_tables().items():
        tables.store(name, COMMAND, columns, rows)
    for task in PAGES:
        tables.store_figure(f"curves-{task}", COMMAND, curves_figure(read_scores(FOLDER, task)))
    CURVES_FILE.write_text(json.dumps(stored_curves()) + "\n", "utf-8")
    tables.write_pages()


if __name__ == "__main__":
    main()
