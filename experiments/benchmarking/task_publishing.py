"""The tasks' results as terminal tables, Markdown, LaTeX, CSV, marl-eval's JSON and plots."""

import json
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

from rich.console import RenderableType

from copace.envs.arrays import FloatArray
from copace.envs.storage import to_json
from copace.experiments.benchmarking.marl_eval import Table, for_marl_eval, marl_eval_notes
from copace.experiments.output import descriptions, file_names, terminal
from copace.experiments.output.safe_text import latex_table, markdown, markdown_table, to_csv
from copace.experiments.output.terminal import DASH, Money, percent

_KINDS = {"ladder": "trivial"}  # Other roles are shown as they are stored.
_MOST_DIFFERENCES = 6  # That are listed under a table.
_CAPTION = (
    "A score is the mean result over the mean ceiling, or without a ceiling the result itself. "
    "± is a 95% interval, over the test episodes and any seeds. It is Student's t, so it is very "
    "wide with two seeds. Reference rows play under options of their own, and are not ranked."
)


class _Section(NamedTuple):
    """A table with its notes, ready for the terminal, Markdown or LaTeX."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]
    text_columns: int = 1
    last_text_columns: int = 0

    @property
    def one_line_headings(self) -> list[str]:
        """The headings without the line breaks that keep a terminal's table narrow."""
        return [heading.replace("\n", " ") for heading in self.headings]


class _ScoreFormat:
    """Formats a task's scores: as percentages, or without a ceiling as amounts."""

    def __init__(self, table: Table) -> None:
        self._is_share = bool(table["ceiling"])
        self._money = Money(max(abs(row["score"]) for row in table["policies"].values()))

    def score(self, score: float, ci95: float | None = None) -> str:
        """Format a score."""
        return percent(score, ci95) if self._is_share else self._money(score, ci95)

    def difference(self, difference: float, ci95: float | None) -> str:
        """Format a difference of scores: in points, where scores are percentages."""
        if not self._is_share:
            return self._money(difference, ci95, signed=True)
        shown = f"{100 * difference:+.1f}"
        return shown if ci95 is None else f"{shown}±{100 * ci95:.1f}"


def _task_section(table: Table, details: bool) -> _Section:
    title = f"{table['task']}: {table['episodes']:,} test episodes; "
    title += f"ceiling {table['ceiling']:.4f}" if table["ceiling"] else "no ceiling"
    title += f" ({table['measure']})"
    formats = _ScoreFormat(table)
    headings = ["rank", "policy", "score", "over\npace-rule", "seeds", "kind", "sees", "given"]
    rows = []
    for name, row in table["policies"].items():
        cells = [
            str(row["rank"] or DASH),
            name,
            formats.score(row["score"], row["ci95"]),
            formats.difference(row["over_pace_rule"], row["over_pace_rule_ci95"]),
            str(len(row["seeds"])),
        ]
        cells.append(_KINDS.get(row["role"], row["role"]) if row["feasible"] == 1 else "infeasible")
        rows.append(cells + descriptions.given_cells(row))
    notes = _task_notes(table, formats, details)
    return _Section(title, headings, rows, notes, text_columns=2, last_text_columns=3)


def _metrics_section(table: Table) -> _Section:
    """Beside the scores, a task's further columns would not fit a terminal."""
    columns = table["columns"]
    rows = [
        [name, *(format(row["metrics"][column["key"]], column["format"]) for column in columns)]
        for name, row in table["policies"].items()
    ]
    headings = ["policy", *(column["heading"] for column in columns)]
    return _Section(f"{table['task']}: further metrics", headings, rows, [])


def _task_notes(table: Table, formats: _ScoreFormat, details: bool) -> list[str]:
    rows = table["policies"]
    if details:
        notes = [f"{name}: {descriptions.describe_in_full(row)}." for name, row in rows.items()]
    else:
        notes = descriptions.brief_labels(rows)
    for name, row in rows.items():
        if len(row["seeds"]) > 1:
            notes.append(f"{name}'s seeds: {', '.join(map(formats.score, row['seeds']))}.")
        if row["curves"]:
            steps = max(curve["points"][-1]["steps"] for curve in row["curves"])
            notes.append(f"{name}'s learning curves end at {steps:,} environment steps.")
        if row["feasible"] < 1:
            notes.append(f"{name} overspends or misses a return target, so it is not ranked.")
    entrants = [name for name, row in rows.items() if row["role"] == "entrant"]
    pairs = list(combinations(entrants, 2))
    if len(pairs) > _MOST_DIFFERENCES and not details:
        notes.append(f"{file_names.DIFFERENCES_CSV} has the paired difference of any two rows.")
    else:
        for name, other in pairs:
            difference = formats.difference(**rows[name]["over"][other])
            notes.append(f"{name} over {other}, paired: {difference}.")
    notes += [f"{name} has no score: {reason}." for name, reason in table["skipped"].items()]
    return notes + table["notes"]


def _aggregate_section(result: Mapping[str, Any]) -> _Section:
    aggregate = result["aggregate"]
    rows = [
        [name, terminal.percent_between(row["iqm"], row["iqm_ci95"]), str(row["seeds"] or DASH)]
        for name, row in aggregate["policies"].items()
    ]
    tasks = "; ".join(result["tasks"][name]["task"] for name in aggregate["tasks"])
    notes = [
        f"IQM: the mean of the middle half of the seeds' scores on these tasks: {tasks}. Its 95% "
        "interval resamples the seeds within each task, so it needs several."
    ]
    notes += [f"{name} is left out: {reason}." for name, reason in aggregate["left_out"].items()]
    return _Section(
        f"Over {len(aggregate['tasks'])} tasks", ["policy", "IQM", "seeds"], rows, notes
    )


def _sections(result: Mapping[str, Any], details: bool) -> list[_Section]:
    sections = []
    for table in result["tasks"].values():
        sections.append(_task_section(table, details))
        if table["columns"]:
            sections.append(_metrics_section(table))
    if result["aggregate"]:
        sections.append(_aggregate_section(result))
    return sections


def _given_legend(result: Mapping[str, Any]) -> str:
    return descriptions.given_legend(row for _, _, row in _each_row(result))


def _closing_notes(result: Mapping[str, Any]) -> list[str]:
    return [_CAPTION, _given_legend(result), *marl_eval_notes(result["tasks"])]


def task_tables(result: Mapping[str, Any], details: bool = False) -> list[RenderableType]:
    """Return each task's table for the terminal. `details` adds how every policy plays."""
    parts: list[RenderableType] = []
    for title, headings, rows, notes, *text_columns in _sections(result, details):
        parts.append(terminal.table(title, headings, rows, *text_columns))
        parts += map(terminal.text, notes)
    return parts + [terminal.text(note) for note in _closing_notes(result)]


def _as_markdown(result: Mapping[str, Any]) -> str:
    parts = []
    for section in _sections(result, details=True):
        parts.append(f"## {markdown(section.title)}")
        parts.append(markdown_table(section.one_line_headings, section.rows))
        parts.append("\n".join(f"- {markdown(note)}" for note in section.notes))
    parts += map(markdown, _closing_notes(result))
    return "\n\n".join(parts) + "\n"


def _as_latex(result: Mapping[str, Any]) -> str:
    tables: list[str] = []
    legend = [_CAPTION, _given_legend(result)]  # Only the first caption has it.
    for section in _sections(result, details=False):
        headings = section.one_line_headings
        numbers = len(headings) - section.text_columns - section.last_text_columns
        alignment = "l" * section.text_columns + "r" * numbers + "l" * section.last_text_columns
        caption = " ".join([f"{section.title}.", *section.notes, *([] if tables else legend)])
        tables.append(latex_table(alignment, headings, section.rows, caption))
    return "\n".join(tables)


def _each_row(result: Mapping[str, Any]) -> Iterator[tuple[dict[str, str], Table, Table]]:
    """Yield the first cells of a CSV row, the task's table, and the policy's row in it."""
    for task, table in result["tasks"].items():
        for name, row in table["policies"].items():
            yield {"task": task, "policy": name}, table, row


def _score_rows(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    metrics = [column["key"] for table in result["tasks"].values() for column in table["columns"]]
    for cells, table, row in _each_row(result):
        yield {
            **cells,
            "ceiling": table["ceiling"],
            **{key: row[key] for key in ("rank", "role", "score", "ci95", "result", "feasible")},
            "seeds": len(row["seeds"]),
            **{key: row["metrics"].get(key) for key in metrics},
        }


def _difference_rows(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for cells, _, row in _each_row(result):
        for other, difference in row["over"].items():
            yield cells | {"over": other} | difference


def _curve_rows(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    drawn = [(cells, row["curves"]) for cells, _, row in _each_row(result)]
    for task, table in result["tasks"].items():
        stored = (table["validation"] or {}).get("stored_curves", {})
        drawn += [({"task": task, "policy": name}, stored[name]) for name in stored]
    for cells, curves in drawn:
        for run, curve in enumerate(curves, 1):
            for point in curve["points"]:
                figures = {key: point.get(key) for key in ("steps", "score", "ci95", "result")}
                yield {**cells, "run": run, **figures, "episodes": curve["episodes"]}


def task_files(
    result: Mapping[str, Any], episode_results: Mapping[str, Mapping[str, FloatArray]]
) -> dict[str, bytes]:
    """Return the tasks' files by name.

    Args:
        result: What `benchmark` returns.
        episode_results: By task and policy, the results shaped (seeds, episodes).
    """
    from copace.experiments.output import task_plots  # Importing matplotlib takes a while.
    from copace.experiments.output.style import figure_files

    tables = result["tasks"]
    files = {
        file_names.TASKS_JSON: to_json(result),
        file_names.TASKS_MARKDOWN: _as_markdown(result).encode(),
        file_names.TASKS_LATEX: _as_latex(result).encode(),
        file_names.TASKS_CSV: to_csv(_score_rows(result), result),
        file_names.DIFFERENCES_CSV: to_csv(_difference_rows(result), result),
        file_names.MARL_EVAL_JSON: json.dumps(for_marl_eval(tables, episode_results)).encode(),
    }
    provenance = {key: value for key, value in result.items() if key not in ("tasks", "aggregate")}
    for name, table in tables.items():
        scores_stem, curves_stem = file_names.figure_stems(name)
        scores = task_plots.scores_figure({name: table})
        files |= figure_files(scores, scores_stem, provenance, file_names.FIGURE_FORMATS)
        if table["validation"]:
            curves = task_plots.learning_curves_figure(table)
            files |= figure_files(curves, curves_stem, provenance, file_names.FIGURE_FORMATS)
    if any(table["validation"] for table in tables.values()):
        files[file_names.CURVES_CSV] = to_csv(_curve_rows(result), result)
    return files
