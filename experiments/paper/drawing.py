"""The paper's figures, each from the rows of its CSV file."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from copace.baselines.pacing.fast_path import RULES
from copace.experiments.output.style import legend_below, line_styles, new_figure
from copace.experiments.paper.experiment import FigureData

_STYLES = line_styles(RULES)


def _select(rows: FigureData, **wanted: Any) -> FigureData:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _column(rows: FigureData, key: str) -> Any:
    return np.array([row[key] for row in rows], float)


def _distinct(rows: FigureData, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _set_title(panel: Axes, title: str, size: int = 10) -> None:
    panel.set_title(title, fontsize=size, y=1)  # Without y, every draw searches for a place.


def _draw_curves(panel: Axes, rows: FigureData, x: str, measure: str) -> None:
    """Draw each algorithm's curve with its interval, and its equilibrium as a dashed line."""
    for rule in RULES:
        curve = _select(rows, algorithm=rule, measure=measure)
        colour = _STYLES[rule]["color"]
        xs, mean, ci95 = (_column(curve, key) for key in (x, "value", "ci95"))
        panel.plot(xs, mean, label=rule.upper(), **_STYLES[rule])
        panel.fill_between(xs, mean - ci95, mean + ci95, color=colour, alpha=0.2, linewidth=0)
        equilibrium = _select(rows, algorithm=rule, measure=f"equilibrium {measure}")
        if equilibrium:
            panel.plot(
                _column(equilibrium, x),
                _column(equilibrium, "value"),
                color=colour,
                label=f"{rule.upper()} equilibrium",
                dashes=(4, 3) if rule == "cp" else (2, 2),
                linewidth=1.1,
            )


def _box_style(rule: str) -> dict[str, Any]:
    """Return the style of a box of quartiles, with whiskers over the whole range."""
    parts = ("boxprops", "whiskerprops", "capprops", "medianprops")
    return {"whis": (0, 100), **{part: {"color": _STYLES[rule]["color"]} for part in parts}}


def _draw_boxes(panel: Axes, rows: FigureData) -> None:
    levels = _distinct(rows, "rho")
    for offset, rule in ((-0.18, "cp"), (0.18, "hp")):
        panel.boxplot(
            [_column(_select(rows, algorithm=rule, rho=level), "value") for level in levels],
            positions=np.arange(len(levels)) + offset,
            widths=0.28,
            manage_ticks=False,
            **_box_style(rule),
        )
    panel.axhline(0, color="black", linewidth=0.8)
    panel.set_xticks(range(len(levels)), map(str, levels))


def sweeps(rows: FigureData) -> Figure:
    """Draw welfare against the budget in each market, and below it any members' gains."""
    titles = _distinct(rows, "panel")
    gains = _select(rows, measure="member gain")
    figure, panels = new_figure(2, 2, 9, 6.6) if gains else new_figure(1, len(titles), 12, 3.3)
    for index, title in enumerate(titles):
        _draw_curves(panels[index], _select(rows, panel=title), "rho", "welfare")
        panels[index].set(xlabel="budget per round", ylim=(0, None))
        _set_title(panels[index], title, 11)
        if gains:
            _draw_boxes(panels[index + 2], _select(gains, panel=title))
            panels[index + 2].set(xlabel="budget per round")
    panels[0].set_ylabel("coalition welfare per round")
    if gains:
        panels[2].set_ylabel("a member's gain over IP, per round")
    legend_below(figure)
    return figure


def over_time(rows: FigureData) -> Figure:
    """Draw each bidder's utility per round so far, against the round."""
    titles = _distinct(rows, "panel")
    figure, panels = new_figure(1, len(titles), 9, 3.6)
    for panel, title in zip(panels, titles, strict=True):
        _draw_curves(panel, _select(rows, panel=title), "round", "utility")
        panel.set(xlabel="round")
        _set_title(panel, title, 12)
        panel.locator_params(axis="x", nbins=5)
    panels[0].set_ylabel("utility per round so far")
    legend_below(figure)
    return figure


def misreports(rows: FigureData) -> Figure:
    """Draw the simulated changes from under-reporting, and the first two sweeps."""
    figure, panels = new_figure(1, 3, 12, 3.7)
    simulated = _select(rows, panel="simulation")
    measures = _distinct(simulated, "measure")
    panels[0].boxplot(
        [_column(_select(simulated, measure=measure), "value") for measure in measures],
        tick_labels=[measure.replace("'s ", "'s\n") for measure in measures],
        **_box_style("ip"),
    )
    panels[0].set(ylabel="change per round")
    _set_title(panels[0], "IP, simulated: bidder 1 reports 0.49 for 0.5")
    for panel, title in zip(panels[1:], _distinct(rows, "panel")[1:], strict=False):
        for rule in RULES:
            curve = _select(rows, panel=title, algorithm=rule, measure="utility change")
            panel.plot(
                100 * _column(curve, "reported_share"),
                _column(curve, "value"),
                marker=".",
                label=rule.upper(),
                **_STYLES[rule],
            )
        panel.set(xlabel="share of the budget reported (%)", ylabel="change in own utility")
        _set_title(panel, f"At equilibrium: {title}")
    for panel in panels:
        panel.axhline(0, color="black", linewidth=0.8)
    legend_below(figure)
    return figure


def _draw_worst_by_level(
    panel: Axes, rows: FigureData, rule: str, measure: str, **style: Any
) -> None:
    curve = _select(rows, algorithm=rule, measure=measure)
    levels = _distinct(curve, "rho")
    largest = [_column(_select(curve, rho=level), "value").max() for level in levels]
    panel.semilogy(levels, largest, marker=".", **_STYLES[rule], **style)


def convergence(rows: FigureData) -> Figure:
    """Draw the multipliers' path, and the two diagnostics against the budget."""
    figure, (path, variance, product) = new_figure(1, 3, 12, 3.7)
    _draw_curves(path, rows, "round", "multiplier")
    path.set(xlabel="round", ylabel="multiplier", ylim=(0, None))
    path.locator_params(axis="x", nbins=5)
    _set_title(path, "Symmetric market, budget 0.05 per round")
    for rule in RULES:
        _draw_worst_by_level(variance, rows, rule, "late variance")
        _draw_worst_by_level(variance, rows, rule, "variance", dashes=(2, 2))
        _draw_worst_by_level(product, rows, rule, "complementarity")
    for panel, limit in ((variance, 1e-4), (product, 1e-3)):
        panel.axhline(limit, color="black", linestyle=":", linewidth=1, label="the paper's limit")
        panel.set(xlabel="budget per round")
        # Plain labels: typesetting powers of ten and minor ticks is slow.
        panel.yaxis.set_major_formatter("{x:.0e}")
        panel.minorticks_off()
    _set_title(variance, "Variance: multiplier (solid), running mean (dashed)")
    _set_title(product, "Mean multiplier × unspent budget per round")
    legend_below(figure)
    return figure
