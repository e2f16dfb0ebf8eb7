"""The figures of a comparison, of a training run, and of cross-play."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from copace.envs.arrays import FloatArray
from copace.envs.results import Figures
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.experiments.output.incentive_tables import cross_play_matrix
from copace.experiments.output.safe_text import to_csv
from copace.experiments.output.style import (
    draw_level,
    figure_files,
    legend_below,
    marked_line_styles,
    new_figure,
    plot_text,
)

_GUIDE: dict[str, Any] = {"color": "#555555", "linewidth": 1}
_SITUATION_COLOURS = ("#D55E00", "#E69F00", "#999999")


def curves_figure(results: Mapping[str, Figures], title: str, bound: float | None) -> Figure:
    """Draw utility and spend over the episode, and the multipliers of any policy that has them.

    Args:
        results: By the policy's name, what `mean_curves` gives.
        title: The market's name.
        bound: The hindsight bound on utility per round, if there is one.
    """
    has_multipliers = any("multiplier_curve" in result for result in results.values())
    num_panels = 3 if has_multipliers else 2
    figure, panels = new_figure(1, num_panels, 2 + 3 * num_panels, 3.8)
    utility_panel, spend_panel = panels[:2]
    for name, style in marked_line_styles(results).items():
        result = results[name]
        rounds = result["rounds"]
        utility = result["utility_curve"].sum(axis=1) / rounds
        utility_panel.plot(rounds, utility, label=plot_text(name), **style)
        spent = 100 * result["spend_curve"].sum(axis=1) / result["budget"].sum()
        spend_panel.plot([0, *rounds], [0, *spent], **style)
        if "multiplier_curve" in result:
            _draw_multipliers(panels[2], rounds, result["multiplier_curve"], style)
    if bound is not None:
        utility_panel.axhline(bound, label="hindsight bound", linestyle="-.", **_GUIDE)
    spend_panel.plot([0, rounds[-1]], [0, 100], label="even pacing", linestyle=":", **_GUIDE)
    utility_panel.set(xlabel="round", ylabel="coalition utility per round so far")
    spend_panel.set(xlabel="round", ylabel="coalition budget spent (%)")
    if has_multipliers:
        panels[2].set(xlabel="round", ylabel="multiplier: mean and range")
        if panels[2].get_ylim()[1] > 10:
            panels[2].set_yscale("symlog", linthresh=1)
        panels[2].set_ylim(bottom=0)
    figure.suptitle(plot_text(title))
    legend_below(figure, columns=2 + num_panels)
    return figure


def _draw_multipliers(
    panel: Axes, rounds: FloatArray, multipliers: FloatArray, style: Mapping[str, Any]
) -> None:
    panel.plot(rounds, multipliers.mean(axis=1), **style)
    lowest = multipliers.min(axis=1)
    highest = multipliers.max(axis=1)
    panel.fill_between(rounds, lowest, highest, color=style["color"], alpha=0.08, linewidth=0)


def learning_curve_files(
    record: Mapping[str, Any], baselines: Mapping[str, float], stem: str
) -> dict[str, bytes]:
    """Return a plot and a CSV file of a training run's validation results, by name.

    Args:
        record: The contents of the run's run.json.
        baselines: By name, each baseline's result on the same episodes.
        stem: Of both files' names.
    """
    history = record["history"]
    figure, (panel,) = new_figure(1, 1, 7, 4.2)

    def draw(rows: list[Mapping[str, Any]], label: str, **style: Any) -> None:
        steps = [row["steps"] for row in rows]
        scores = [row["score"] for row in rows]
        panel.plot(steps, scores, label=label, color="black", **style)

    draw(history, "learned", marker=".", linewidth=1.4)
    kept = [row for row in history if row["steps"] == record["kept_steps"]]
    draw(kept, "kept", marker="o", linestyle="none", fillstyle="none", markersize=11)
    cost_limit = record["settings"]["cost_limit"]
    over_budget = [row for row in history if row["overspend_share"] > cost_limit]
    if over_budget:
        draw(over_budget, "over budget", marker="x", linestyle="none", markersize=8)
    for name, style in marked_line_styles(baselines).items():
        draw_level(panel, baselines[name], name, style)
    panel.set(
        xlabel="training steps",
        ylabel=_validation_measure(record),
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


def _validation_measure(record: Mapping[str, Any]) -> str:
    settings = record["settings"]
    objective = OBJECTIVES[record["scenario"].get("objective", "utility")]
    if settings["learner"] == "seat" and settings["reward"] == "own":
        return f"member {settings['seat']}'s {objective.name} per round"
    return objective.label if objective.is_relative else f"{objective.label} per round"


def language_figure(language: Mapping[str, Any]) -> Figure:
    """Draw which symbol a member sends for each value, and how it then bids.

    Args:
        language: From `read_language`. Its symbols are in order of the value that they announce.
    """
    symbols = language["symbols"]
    if not symbols:
        figure = Figure(figsize=(5, 1))
        figure.text(0.5, 0.5, "No symbol was heard in these episodes.", ha="center", va="center")
        return figure
    figure, (message_panel, bid_panel) = new_figure(1, 2, 10, 4.6)
    values = np.array(language["values"])
    shares = np.array([symbol["share_by_value"] for symbol in symbols])
    names = [f"symbol {symbol['symbol']}" for symbol in symbols]
    colours = colormaps["viridis"](np.linspace(0.1, 0.9, len(symbols)))
    message_panel.stackplot(values, 100 * shares, labels=names, colors=colours)
    message_panel.set(
        title="What a member says",
        xlabel="the value that it announces, as a share of the top value",
        ylabel="sent (%)",
        ylim=(0, 100),
    )
    message_panel.margins(x=0)

    positions = np.arange(len(symbols))
    for index, situation in enumerate(symbols[0]["shade"]):
        shades = [symbol["shade"][situation] or 0 for symbol in symbols]
        colour = _SITUATION_COLOURS[index]
        bid_panel.bar(positions + (index - 1) / 4, shades, 0.25, color=colour, label=situation)
    # A symbol's number is arbitrary, so each is labelled with the values that it stands for.
    typical_values = shares @ values / shares.sum(axis=1)
    ticks = [f"{name}\n≈ {value:.2f}" for name, value in zip(names, typical_values, strict=True)]
    bid_panel.set_xticks(positions, ticks)
    bid_panel.set(
        title="How it then bids",
        xlabel="what it sent, and the value that this announces",
        ylabel="mean bid / value",
    )
    below: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, -0.28),
        "frameon": False,
    }
    message_panel.legend(ncols=4, **below)
    bid_panel.legend(**below)
    return figure


def cross_play_figure(document: Mapping[str, Any]) -> Figure:
    """Draw the scores of `copace cross-play` as a heat map, with a row for each visitor."""
    names, scores = cross_play_matrix(document)
    side = 0.7 * len(names)
    figure, (panel,) = new_figure(1, 1, side + 3.2, side + 2)
    image = panel.imshow(scores, cmap="cividis")
    for (row, column), score in np.ndenumerate(np.array(scores)):
        colour = "black" if np.asarray(image.norm(score)) > 0.55 else "white"
        panel.text(column, row, f"{score:.3g}", ha="center", va="center", color=colour)
    labels = [plot_text(name) for name in names]
    panel.set_xticks(range(len(names)), labels, rotation=30, ha="right")
    panel.set_yticks(range(len(names)), labels)
    panel.set(xlabel="hosts", ylabel="visitor", title=plot_text(f"Score on {document['task']}"))
    panel.grid(False)
    figure.colorbar(image, shrink=0.8)
    return figure
