"""Write the study's tables and figure from its stored runs. README.md gives the command.

Scores are worked out again from each run's raw result and today's ceiling.
"""

from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from copace.experiments import evaluate
from copace.experiments.output.style import figure_files, legend_below, line_styles, new_figure
from copace.experiments.scoring.statistics import half_width, interquartile_mean

import tables
from standard_baselines import plan
from standard_baselines.records import BUDGET, FOLDER, SEEDS, Record, read_records

COMMAND = "PYTHONPATH=benchmarks python -m standard_baselines.report"
LABELS = {name: method.label for name, method in plan.METHODS.items()} | {
    "copace-1m": "Ours",
    "copace": "Ours, at its own budget",
}
TRIVIAL_BASELINES = {"constant": ":", "pace-rule": "--"}  # With their dashes in the figure.

Runs = dict[tuple[str, str], list[Record]]  # Each seed's record, by method and task.


@cache
def score_trivial(name: str, task: str, split: str) -> dict[str, Any]:
    """Return `evaluate` of a trivial baseline, which also holds the ceiling of those episodes."""
    return evaluate(name, task, split=split)


def rescore(scores: dict[str, Any], task: str, split: str) -> float:
    """Return a stored result as a share of today's ceiling."""
    return scores["result"] / score_trivial("constant", task, split)["ceiling"]


def read_runs(folder: Path) -> Runs:
    """Return the stored runs of the methods in the table."""
    runs = defaultdict(list)
    for task in plan.FAMILIES:
        for record in read_records(folder / task):
            if record["method"] in LABELS:
                runs[record["method"], task].append(record)
    return dict(runs)


def summarise(records: list[Record]) -> dict[str, Any]:
    """Return the test score of one method on one task, with its 95% interval, and each seed's.

    The interval is sqrt(a² + b²), where a is over seeds and b is the runs' mean over episodes.
    """
    seeds = np.array([rescore(record["test"], record["task"], "test") for record in records])
    over_seeds = half_width(seeds) if len(seeds) > 1 else 0.0
    over_episodes = np.mean([record["test"]["ci95"] for record in records])
    ci95 = float(np.hypot(over_seeds, over_episodes))
    text = f"{seeds.mean():.1%} ± {ci95:.1%}"
    if len(seeds) < len(SEEDS):
        text = f"{seeds.mean():.1%} ({len(seeds)} of {len(SEEDS)} seeds)"
    return {
        "score": float(seeds.mean()),
        "ci95": ci95,
        "seeds": seeds.tolist(),
        "cpu_minutes": float(np.mean([record["cpu_minutes"] for record in records])),
        "text": text,
    }


def score_rows(runs: Runs) -> list[dict[str, Any]]:
    """Return a row for each task, and one for the interquartile mean across tasks and seeds.

    A method has an interquartile mean only once all its runs are stored.
    """
    rows = []
    for task in plan.FAMILIES:
        row: dict[str, Any] = {"task": f"`{task}`"}
        for name in TRIVIAL_BASELINES:
            score = score_trivial(name, task, "test")["score"]
            row[name] = {"seeds": [score] * len(SEEDS), "text": f"{score:.1%}"}
        for method in LABELS:
            if (method, task) in runs:
                row[method] = summarise(runs[method, task])
        rows.append(row)

    overall: dict[str, Any] = {"task": "Interquartile mean"}
    for name in (*TRIVIAL_BASELINES, *LABELS):
        scores = [row.get(name, {}).get("seeds", []) for row in rows]
        if all(len(seeds) == len(SEEDS) for seeds in scores):
            iqm, (low, high) = interquartile_mean(np.array(scores), 50_000)
            interval = f" [{low:.1%}, {high:.1%}]" if name in LABELS else ""
            overall[name] = {"score": iqm, "interval": [low, high], "text": f"{iqm:.1%}{interval}"}
    return [*rows, overall]


def search_rows(folder: Path) -> list[dict[str, Any]]:
    """Return the best validation score of each candidate, for each method and search task."""
    rows = []
    for task in plan.SEARCH_TASKS:
        for method in plan.METHODS:
            scores = plan.search_scores(folder, method, task)
            row = {"task": task, "method": LABELS[method]}
            for name, score in scores.items():
                row[name] = f"**{score:.1%}**" if score == max(scores.values()) else f"{score:.1%}"
            rows.append(row)
    return rows


def curves_figure(runs: Runs) -> Figure:
    """Return a panel for each task: each method's mean over seeds, in a band of their range."""
    figure, panels = new_figure(2, 3, width=11, height=6.5)
    styles = line_styles(LABELS)
    for panel, task in zip(panels, plan.FAMILIES, strict=True):
        for method in LABELS:
            # At its own budget, our learner would squeeze the others into the panel's left edge.
            if method == "copace" or (method, task) not in runs:
                continue
            curves = [record["curve"] for record in runs[method, task]]
            steps = [point["steps"] for point in curves[0]]
            scores = np.array(
                [[rescore(point, task, "validation") for point in curve] for curve in curves]
            )
            panel.plot(steps, scores.mean(0), marker=".", label=LABELS[method], **styles[method])
            colour = styles[method]["color"]
            panel.fill_between(steps, scores.min(0), scores.max(0), color=colour, alpha=0.15, lw=0)
        for name, dashes in TRIVIAL_BASELINES.items():
            score = score_trivial(name, task, "validation")["score"]
            panel.axhline(score, color="black", linestyle=dashes, linewidth=1, label=name)
        panel.set(title=task, xlabel="Environment steps", ylabel="Validation score")
        panel.set_xlim(0, 1.05 * BUDGET)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_below(figure)
    return figure


def main(folder: Path = FOLDER) -> None:
    """Store both tables and the figure, and write the tables into the pages that show them."""
    runs = read_runs(folder)
    headings = {name: name for name in TRIVIAL_BASELINES} | LABELS
    columns = {heading: f"{{{name}[text]}}" for name, heading in headings.items()}
    tables.store("standard-baselines", COMMAND, {"Task": "{task}"} | columns, score_rows(runs))

    columns = {"Task": "`{task}`", "Method": "{method}"}
    columns |= {name: f"{{{name}}}" for name in plan.CANDIDATE_NAMES}
    tables.store("standard-baselines-search", COMMAND, columns, search_rows(folder))

    files = figure_files(curves_figure(runs), "standard-baselines", {"command": COMMAND})
    for name, content in files.items():
        (tables.FIGURES / name).write_bytes(content)
    tables.write_pages()


if __name__ == "__main__":
    main()
