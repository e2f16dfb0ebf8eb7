"""The figures of a comparison and of a training run."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from copace.envs.arrays import FloatArray
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.experiments.output.safe_text import to_csv
from copace.experiments.output.style import (
    figure_files,
    legend_below,
    line_styles,
    new_figure,
    plot_text,
)


class Curves(Protocol):
    """What the figure reads of one policy's books."""

    @property
    def rounds(self) -> FloatArray: ...
    @property
    def budget(self) -> FloatArray: ...
    @property
    def utility_curve(self) -> FloatArray: ...
    @property
    def spend_curve(self) -> FloatArray: ...
    @property
    def multiplier_curve(self) -> FloatArray: ...


def curves_figure(outcomes: Mapping[str, Curves], title: str, bound: float | None) -> Figure:
    figure, (utility, spend, multipliers) = new_figure(1, 3, 11, 3.8)
    for name, style in line_styles(outcomes).items():
        outcome, label = outcomes[name], plot_text(name)
        rounds, budget = outcome.rounds, outcome.budget.mean(axis=0).sum()
        utility.plot(rounds, outcome.utility_curve.sum(axis=1) / rounds, label=label, **style)
        spend.plot([0, *rounds], [0, *(100 * outcome.spend_curve.sum(axis=1) / budget)], **style)
        if len(outcome.multiplier_curve):
            curve = outcome.multiplier_curve
            multipliers.plot(rounds, curve.mean(axis=1), **style)
            multipliers.fill_between(
                rounds,
                curve.min(axis=1),
                curve.max(axis=1),
                color=style["color"],
                alpha=0.08,
                linewidth=0,
            )
    guide: dict[str, Any] = {"color": "#555555", "linestyle": ":", "linewidth": 1}
    if bound is not None:
        utility.axhline(bound, label="hindsight bound; even pacing", **guide)
    spend.plot([0, rounds[-1]], [0, 100], **guide)
    utility.set(xlabel="round", ylabel="coalition utility per round so far")
    spend.set(xlabel="round", ylabel="coalition budget spent (%)")
    multipliers.set(xlabel="round", ylabel="multiplier: mean and range")
    if multipliers.get_ylim()[1] > 10:
        multipliers.set_yscale("symlog", linthresh=1)
    multipliers.set_ylim(bottom=0)
    figure.suptitle(plot_text(title))
    legend_below(figure, columns=5)
    return figure


def learning_curve_files(
    record: Mapping[str, Any], baselines: Mapping[str, float], stem: str
) -> dict[str, bytes]:
    history, settings = record["history"], record["settings"]
    figure, (panel,) = new_figure(1, 1, 7, 4.2)
    styles = line_styles(["learned", *baselines])
    panel.plot(
        [row["steps"] for row in history],
        [row["score"] for row in history],
        marker=".",
        label="learned",
        **styles["learned"],
    )
    kept = next(row for row in history if row["steps"] == record["kept_steps"])
    panel.plot(
        kept["steps"],
        kept["score"],
        "o",
        color="black",
        fillstyle="none",
        markersize=11,
        label="kept",
    )
    if over := [row for row in history if row["overspend_share"] > settings["cost_limit"]]:
        panel.plot(
            [row["steps"] for row in over],
            [row["score"] for row in over],
            "x",
            color="black",
            markersize=8,
            label="over budget",
        )
    for name, level in baselines.items():
        panel.axhline(level, label=name, **styles[name])
    selfish_seat = settings["learner"] == "seat" and settings["reward"] == "own"
    objective = OBJECTIVES[record["scenario"].get("objective", "utility")]
    whole = objective.label if objective.is_relative else f"{objective.label} per round"
    measure = f"member {settings['seat']}'s {objective.name} per round" if selfish_seat else whole
    panel.set(
        xlabel="training steps",
        ylabel=measure,
        title=plot_text(f"{record['origin']['name']}: validation episodes"),
    )
    legend_below(figure, columns=4)
    provenance = {key: value for key, value in record.items() if key not in ("history", "timing")}
    rows = [{"policy": "learned", **row} for row in history]
    rows += [
        dict.fromkeys(rows[0]) | {"policy": name, "score": level}
        for name, level in baselines.items()
    ]
    return figure_files(figure, stem, provenance) | {f"{stem}.csv": to_csv(rows, record)}


_ROLES = {
    "entrant": ("#0072B2", "entrant, with its seeds"),
    "scripted": ("#009E73", "scripted"),
    "ladder": ("#E69F00", "trivial ladder"),
    "reference": ("#BBBBBB", "reference: other options, unranked"),
}


def ladder_figure(tables: Mapping[str, Mapping[str, Any]]) -> Figure:
    """A panel for each task: every policy's score, under the ceiling."""
    columns, longest = min(len(tables), 3), max(len(one["policies"]) for one in tables.values())
    lines = -(-len(tables) // columns)
    figure, panels = new_figure(
        lines, columns, 2.6 + 3.6 * columns, 0.6 + lines * (0.9 + 0.26 * longest)
    )
    for panel, table in zip(panels, tables.values(), strict=False):
        for at, row in enumerate(table["policies"].values()):
            colour, label = _ROLES[row["role"]]
            score, half = 100 * row["score"], 100 * row["ci95"]
            error = {"xerr": half, "error_kw": {"linewidth": 1}} if score > 0 else {}
            panel.barh(at, max(score, 0), 0.7, color=colour, label=label, **error)
            if len(seeds := row["seeds"]) > 1:
                panel.plot([100 * one for one in seeds], [at] * len(seeds), "k.", markersize=3)
            light = score > 15 and row["role"] in ("entrant", "scripted")
            panel.text(1.5, at, f"{score:.1f}", va="center", color="white" if light else "black")
        panel.axvline(100, color="black", linestyle="--", linewidth=1, label="ceiling")
        panel.set_yticks(range(len(table["policies"])), map(plot_text, table["policies"]))
        panel.set(xlim=(0, 104), ylim=(len(table["policies"]) - 0.5, -0.5), title=table["task"])
        panel.set_xlabel("score (% of the ceiling)")
        panel.grid(axis="y", visible=False)
    for panel in panels[len(tables) :]:
        panel.set_visible(False)
    legend_below(figure, columns=2 if columns == 1 else 5)
    return figure


def language_figure(language: Mapping[str, Any]) -> Figure:
    figure, (speaking, bidding) = new_figure(1, 2, 10, 3.9)
    symbols = language["symbols"]
    names = [f"symbol {one['symbol']}" for one in symbols]
    shares = [[100 * share for share in one["share_by_value"]] for one in symbols]
    colours = colormaps["viridis"](np.linspace(0.1, 0.9, len(symbols)))
    if symbols:
        speaking.stackplot(language["values"], shares, labels=names, colors=colours)
    speaking.set(xlabel="the value that it announces / top", ylabel="said (%)", ylim=(0, 100))
    speaking.set_title("What a member says")
    speaking.margins(x=0)
    for at, colour in enumerate(("#D55E00", "#E69F00", "#999999") if symbols else ()):
        situation = list(symbols[0]["shade"])[at]
        shades = [one["shade"][situation] or 0 for one in symbols]
        bidding.bar(
            np.arange(len(symbols)) + (at - 1) / 4, shades, 0.25, color=colour, label=situation
        )
    bidding.set_xticks(range(len(symbols)), names)
    bidding.set(ylabel="mean bid / value", title="How it then bids")
    legend_below(figure, columns=4)
    return figure
