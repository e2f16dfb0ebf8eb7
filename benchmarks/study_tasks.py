"""The tables and pictures of docs/tasks.md: python benchmarks/study_tasks.py RUNS

RUNS/TASK holds what `copace train --task TASK --seeds 0,1,2 --out RUNS/TASK` wrote.
"""

import shutil
import sys
from pathlib import Path
from typing import Any

from copace.agents.inference.trained_policy import read_run
from copace.envs.tasks.builtin import TASKS
from copace.experiments import benchmark
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output.plots import ladder_figure
from copace.experiments.output.style import figure_files

import tables

COMMAND = "python benchmarks/study_tasks.py RUNS"


def _score(name: str) -> str:
    return f"{{{name}[score]:.1%}} ± {{{name}[ci95]:.1%}}"


def _row(name: str, table: dict[str, Any], runs: Path) -> dict[str, Any]:
    rows = {
        key.replace("-", "_"): {part: row[part] for part in ("score", "ci95", "median", "seeds")}
        for key, row in (
            table["policies"] | {"scripted": table["policies"][TASKS[name].scripted]}
        ).items()
    }
    seconds = [read_run(run)[0]["timing"]["seconds"] for run in sorted(runs.glob("seed-*"))]
    own = {"problem": table["problem"], "ceiling": table["ceiling"], "episodes": table["episodes"]}
    return {
        "task": name,
        **own,
        **rows,
        "script": TASKS[name].scripted,
        "minutes": max(seconds) / 60,
    }


def main(runs: Path) -> None:
    with open_executor() as executor:
        entrant = {"learned": runs / "{task}"}
        found = benchmark(entrant, tasks="all", out=runs / "tables", executor=executor)["tasks"]
    rows = [_row(name, table, runs / name) for name, table in found.items()]
    task = {"Task": "`{task}`"}
    ladder = {"Constant": "{constant[score]:.1%}", "Pace rule": "{pace_rule[score]:.1%}"}
    best = {"Scripted": "{scripted[score]:.1%}", "Learned": "**{learned[median]:.1%}**"}
    tables.store("tasks", COMMAND, task | {"The problem": "{problem}"} | ladder | best, rows)
    ranked = {name.replace("_", "-"): _score(name) for name in ("constant", "pace_rule")}
    ranked |= {"Scripted": _score("scripted") + " (`{script}`)", "Learned": _score("learned")}
    tables.store(
        "tasks-ranked",
        COMMAND,
        task | {"Ceiling": "{ceiling:.4f}", "Episodes": "{episodes:,}"} | ranked,
        rows,
    )
    references = {
        name.replace("_", "-"): _score(name)
        for name in ("ip_tuned", "cp_tuned", "hp_tuned", "adaptive")
    }
    tables.store("tasks-references", COMMAND, task | references, rows)
    seeds = {f"Seed {seed}": f"{{learned[seeds][{seed}]:.1%}}" for seed in range(3)}
    seeds |= {
        "Median": best["Learned"],
        "Pace rule": ladder["Pace rule"],
        "Minutes a seed": "{minutes:.1f}",
    }
    tables.store("tasks-learner", COMMAND, task | seeds, rows)

    picture = figure_files(ladder_figure(found), "tasks", {"command": COMMAND})["tasks.png"]
    (tables.FIGURES / "tasks.png").write_bytes(picture)
    talk = found["talk"]["policies"]["learned"]
    median = talk["seeds"].index(talk["median"])
    shutil.copy(runs / "talk" / f"seed-{median}" / "symbols.png", tables.FIGURES / "symbols.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
