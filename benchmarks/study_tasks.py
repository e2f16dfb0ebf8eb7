"""The tables and pictures of docs/tasks.md: python benchmarks/study_tasks.py RUNS

It scores the shipped runs, which study_learner.py trains. Finished jobs are kept in RUNS/tables.
"""

import sys
from pathlib import Path
from typing import Any

from copace.agents.inference.pretrained import PRETRAINED_FOLDER, pretrained_runs
from copace.agents.inference.trained_policy import load_run, read_run
from copace.envs.sampling.episodes import episode_keys
from copace.envs.tasks.builtin import TASKS
from copace.envs.tasks.task import SEED
from copace.experiments import benchmark
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output.plots import language_figure
from copace.experiments.output.style import figure_files
from copace.experiments.output.task_plots import scores_figure
from copace.experiments.training.language import read_language

import tables

COMMAND = "python benchmarks/study_tasks.py RUNS"
LANGUAGE_EPISODES = 8


def _score_columns(*keys: str) -> dict[str, str]:
    return {key.replace("_", "-"): f"{{{key}[score]:.1%}} ± {{{key}[ci95]:.1%}}" for key in keys}


def _make_row(task: str, table: dict[str, Any]) -> dict[str, Any]:
    script = TASKS[task].scripted
    policies = table["policies"] | {"scripted": table["policies"][script]}
    scores = {
        name.replace("-", "_"): {key: row[key] for key in ("score", "ci95", "median", "seeds")}
        for name, row in policies.items()
    }
    seconds = [read_run(run)[0]["timing"]["cpu_seconds"] for run in pretrained_runs(task)]
    return {
        "task": task,
        "problem": table["problem"],
        "ceiling": table["ceiling"],
        "episodes": table["episodes"],
        **scores,
        "script": script,
        "minutes": max(seconds) / 60,
    }


def _store_tables(rows: list[dict[str, Any]]) -> None:
    pace_rule = "{pace_rule[score]:.1%}"
    median = "**{learned[median]:.1%}**"
    columns_by_table = {
        "tasks": {
            "The problem": "{problem}",
            "Constant": "{constant[score]:.1%}",
            "Pace rule": pace_rule,
            "Scripted": "{scripted[score]:.1%}",
            "Learned": median,
        },
        "tasks-ranked": {
            "Ceiling": "{ceiling:.4f}",
            "Episodes": "{episodes:,}",
            **_score_columns("constant", "pace_rule"),
            "Scripted": "{scripted[score]:.1%} ± {scripted[ci95]:.1%} (`{script}`)",
            "Learned": "{learned[score]:.1%} ± {learned[ci95]:.1%}",
        },
        "tasks-references": _score_columns("ip_tuned", "cp_tuned", "hp_tuned", "adaptive"),
        "tasks-learner": {
            **{f"Seed {seed}": f"{{learned[seeds][{seed}]:.1%}}" for seed in range(3)},
            "Median": median,
            "Pace rule": pace_rule,
            "Minutes a seed": "{minutes:.1f}",
        },
    }
    for name, columns in columns_by_table.items():
        tables.store(name, COMMAND, {"Task": "`{task}`"} | columns, rows)


def _save_figure(figure: Any, stem: str) -> None:
    files = figure_files(figure, stem, {"command": COMMAND})
    (tables.FIGURES / f"{stem}.png").write_bytes(files[f"{stem}.png"])


def main(runs: Path) -> None:
    """Score the shipped runs on every task, and store the tables and pictures."""
    with open_executor() as executor:
        entrant = {"learned": PRETRAINED_FOLDER / "{task}"}
        results = benchmark(entrant, tasks="all", out=runs / "tables", executor=executor)["tasks"]
    _store_tables([_make_row(task, table) for task, table in results.items()])
    _save_figure(scores_figure(results), "tasks")

    learned = results["talk"]["policies"]["learned"]
    median_run = pretrained_runs("talk")[learned["seeds"].index(learned["median"])]
    episodes = episode_keys(SEED, range(LANGUAGE_EPISODES), "validation")
    language = read_language(load_run(median_run), TASKS["talk"].scenario, episodes)
    _save_figure(language_figure(language), "symbols")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
