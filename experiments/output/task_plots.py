"""The figures of a task's table: every policy's score, and the entrants' learning curves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, LogLocator

from copace.experiments.output.style import (
    draw_level,
    legend_below,
    marked_line_styles,
    new_figure,
    plot_text,
)
from copace.experiments.output.terminal import Money

Table = Mapping[str, Any]
_ROLES = {
    "entrant": ("#0072B2", "entrant, with its seeds"),
    "scripted": ("#009E73", "scripted"),
    "ladder": ("#E69F00", "trivial baseline"),
    "reference": ("#BBBBBB", "reference: other options, unranked"),
}
_CEILING: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "ceiling"}
_SEED: dict[str, Any] = {"linewidth": 0.7, "alpha": 0.4}
_ENTRANT_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288")
_LOG_AXIS_RATIO = 4  # Of the longest curve's steps to the shortest's.


def _score_axis(table: Table) -> tuple[float, str]:
    """Return the factor on scores, and the axis's label."""
    if table["ceiling"]:
        return 100, "score (% of the ceiling)"
    return 1, table["measure"]


def scores_figure(tables: Mapping[str, Table]) -> Figure:
    """Draw a panel for each task, with a bar for every policy's score."""
    num_columns = min(len(tables), 3)
    num_rows = math.ceil(len(tables) / num_columns)
    most_policies = max(len(table["policies"]) for table in tables.values())
    height = 0.6 + num_rows * (0.9 + 0.26 * most_policies)
    figure, panels = new_figure(num_rows, num_columns, 2.6 + 3.6 * num_columns, height)
    for panel, table in zip(panels, tables.values(), strict=False):
        _draw_scores(panel, table)
    for panel in panels[len(tables) :]:
        panel.remove()
    legend_below(figure, columns=2 if num_columns == 1 else 5)
    return figure


def _draw_scores(panel: Axes, table: Table) -> None:
    """A score below 0 has its number, and no bar."""
    rows = table["policies"]
    factor, axis_label = _score_axis(table)
    highest = max(factor * (row["score"] + (row["ci95"] or 0)) for row in rows.values())
    right = 104 if table["ceiling"] else max(1.04 * highest, 0) or 1
    money = Money(max(abs(row["score"]) for row in rows.values()))
    for line, row in enumerate(rows.values()):
        colour, label = _ROLES[row["role"]]
        score = factor * row["score"]
        error = factor * row["ci95"] if score > 0 and row["ci95"] else None
        panel.barh(
            line, max(score, 0), 0.7, color=colour, label=label, xerr=error, error_kw={"lw": 1}
        )
        if len(row["seeds"]) > 1:
            seeds = factor * np.array(row["seeds"])
            panel.plot(seeds, np.full(len(seeds), line), "k.", markersize=3)
        is_on_dark_bar = score > 0.15 * right and row["role"] in ("entrant", "scripted")
        number = f"{score:.1f}" if table["ceiling"] else money(score)
        text_colour = "white" if is_on_dark_bar else "black"
        panel.text(0.015 * right, line, number, va="center", color=text_colour)
    if table["ceiling"]:
        panel.axvline(100, **_CEILING)
    panel.set_yticks(range(len(rows)), map(plot_text, rows))
    panel.set(
        xlim=(0, right),
        ylim=(len(rows) - 0.5, -0.5),
        title=plot_text(table["task"]),
        xlabel=axis_label,
    )
    panel.grid(axis="y", visible=False)


def learning_curves_figure(table: Table) -> Figure:
    """Draw the entrants' validation scores against environment steps, with baselines as levels.

    Each seed has a thin line. Seeds that were logged at the same steps also have their mean. The
    steps' axis is logarithmic if a long curve would squeeze a short one against the edge.
    """
    figure, (panel,) = new_figure(1, 1, 7.5, 4.6)
    factor, axis_label = _score_axis(table)
    entrants = {name: row["curves"] for name, row in table["policies"].items() if row["curves"]}
    entrants |= table["validation"].get("stored_curves", {})
    levels = table["validation"]["baselines"]
    styles = marked_line_styles([*entrants, *levels])
    has_thin_lines = False
    for index, (name, curves) in enumerate(entrants.items()):
        colour = _ENTRANT_COLOURS[index % len(_ENTRANT_COLOURS)]
        style: dict[str, Any] = styles[name] | {"color": colour, "linestyle": "-", "linewidth": 1.8}
        steps = [[point["steps"] for point in curve["points"]] for curve in curves]
        scores = [[factor * point["score"] for point in curve["points"]] for curve in curves]
        lines = list(zip(steps, scores, strict=True))
        if len(curves) > 1 and all(seed_steps == steps[0] for seed_steps in steps):
            for seed_steps, seed_scores in lines:
                panel.plot(seed_steps, seed_scores, color=colour, **_SEED)
            has_thin_lines = True
            lines = [(steps[0], np.mean(scores, axis=0))]
            label = f"{name} (mean of {len(curves)} seeds)"
        else:
            label = name
        for line_steps, line_scores in lines:
            every = math.ceil(len(line_steps) / 25)
            style["markevery"] = every
            panel.plot(line_steps, line_scores, label=plot_text(label), **style)
    if has_thin_lines:
        panel.plot([], [], color="#555555", label="one seed", **_SEED)  # For the legend.
    for name, level in levels.items():
        # Hollow markers, which name the line and are not measurements.
        style = styles[name] | {"color": "#555555", "linestyle": ":", "linewidth": 1}
        style["fillstyle"] = "none"
        draw_level(panel, factor * level["score"], name, style)
    if table["ceiling"]:
        panel.axhline(100, **_CEILING)
    _scale_steps(panel, [curve["points"] for curves in entrants.values() for curve in curves])
    panel.set(
        ylabel=axis_label,
        title=plot_text(f"{table['validation']['task']}: validation episodes"),
    )
    legend_below(figure, columns=3)
    return figure


def _scale_steps(panel: Axes, curves: list[list[Mapping[str, Any]]]) -> None:
    label = "environment steps"
    last_steps = [points[-1]["steps"] for points in curves]
    if max(last_steps) > _LOG_AXIS_RATIO * min(last_steps):
        label += " (log scale)"
        steps = [point["steps"] for points in curves for point in points]
        least = min(filter(None, steps))
        if 0 in steps:  # Which has no logarithm, so the axis is linear up to the next point.
            panel.set_xscale("symlog", linthresh=least, linscale=0.3)
        else:
            panel.set_xscale("log")
        subs = (1, 2, 5) if max(steps) < 1000 * least else (1,)
        ticks = LogLocator(subs=subs).tick_values(least, max(steps))
        panel.xaxis.set_major_locator(FixedLocator([0, *ticks[ticks >= least]]))
        panel.minorticks_off()
    panel.set_xlabel(label)
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
