"""The tasks' results as terminal tables, Markdown, CSV, marl-eval's JSON and pictures."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from copace.envs.arrays import FloatArray
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.envs.storage import to_json
from copace.experiments.benchmarking.marl_eval import for_marl_eval
from copace.experiments.output import terminal
from copace.experiments.output.safe_text import markdown, markdown_table, to_csv
from copace.experiments.output.terminal import DASH, percent

Table = Mapping[str, Any]
_HEADINGS = ["rank", "policy", "score", "over pace-rule", "seeds", "kind"]
_CAPTION = (
    "A score is the mean result over the mean ceiling. ± is a 95% interval, over the test episodes "
    "and any seeds. Reference rows play under options of their own, and are not ranked."
)


def _title(table: Table) -> str:
    ceiling = f"{table['ceiling']:.4f}"
    measure = OBJECTIVES[table["objective"]].label
    return f"{table['task']}: {table['episodes']:,} test episodes; ceiling {ceiling} ({measure})"


def _rows(table: Table) -> list[list[str]]:
    return [
        [
            str(row["rank"] or DASH),
            name,
            percent(row["score"], row["ci95"]),
            f"{100 * row['over_pace_rule']:+.1f}±{100 * row['over_pace_rule_ci95']:.1f}",
            str(len(row["seeds"])),
            row["role"] if row["feasible"] == 1 else "overspends",
        ]
        for name, row in table["policies"].items()
    ]


def _notes(table: Table) -> list[str]:
    rows = table["policies"]
    notes = terminal.what_each_was_given(rows)
    for name, row in rows.items():
        if len(row["seeds"]) > 1:
            notes.append(f"{name}'s seeds: {', '.join(map(percent, row['seeds']))}.")
    return notes + [f"{name} has no score: {why}." for name, why in table["skipped"].items()]


def task_tables(result: Mapping[str, Any]) -> list[RenderableType]:
    parts: list[RenderableType] = []
    for table in result["tasks"].values():
        parts.append(terminal.table(_title(table), _HEADINGS, _rows(table), text_columns=2))
        parts += map(terminal.text, _notes(table))
    return [*parts, terminal.text(_CAPTION)]


def _as_markdown(result: Mapping[str, Any]) -> str:
    parts = []
    for table in result["tasks"].values():
        notes = "\n".join(f"- {markdown(note)}" for note in _notes(table))
        parts += [f"## {_title(table)}", markdown_table(_HEADINGS, _rows(table)), notes]
    return "\n\n".join([*parts, _CAPTION]) + "\n"


def _flat_rows(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    keys = ("rank", "role", "score", "ci95", "result", "feasible")
    for task, table in result["tasks"].items():
        for name, row in table["policies"].items():
            entries = {key: row[key] for key in keys} | {"seeds": len(row["seeds"])}
            yield {"task": task, "policy": name, "ceiling": table["ceiling"], **entries}


def task_files(
    result: Mapping[str, Any], episodes: Mapping[str, Mapping[str, FloatArray]]
) -> dict[str, bytes]:
    from copace.experiments.output.plots import ladder_figure
    from copace.experiments.output.style import figure_files

    files = {
        "tasks.json": to_json(result),
        "tasks.md": _as_markdown(result).encode(),
        "tasks.csv": to_csv(_flat_rows(result), result),
        "marl-eval.json": json.dumps(for_marl_eval(result["tasks"], episodes)).encode(),
    }
    provenance = {key: entry for key, entry in result.items() if key != "tasks"}
    for name, table in result["tasks"].items():
        files |= figure_files(ladder_figure({name: table}), name, provenance)
    return files
