"""The paper's figures, each from the rows of its CSV file."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from copace.baselines.pacing.fast_path import RULES
from copace.experiments.output.style import legend_below, line_styles, new_figure
from copace.experiments.paper.parts import Rows

_STYLES = line_styles(RULES)


def _where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _column(rows: Rows, key: str) -> Any:
    return np.array([row[key] for row in rows], float)


def _distinct(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _title(panel: Axes, title: str, size: int = 10) -> None:
    panel.set_title(title, fontsize=size, y=1)  # Without y, every draw searches for a place.


def _curves(panel: Axes, rows: Rows, x: str, measure: str) -> None:
    """Each algorithm's curve with its interval, and dashed, the same at equilibrium."""
    for rule in RULES:
        own, colour = _where(rows, algorithm=rule, measure=measure), _STYLES[rule]["color"]
        across, mean, half = (_column(own, key) for key in (x, "value", "ci95"))
        panel.plot(across, mean, label=rule.upper(), **_STYLES[rule])
        panel.fill_between(across, mean - half, mean + half, color=colour, alpha=0.2, linewidth=0)
        if solved := _where(rows, algorithm=rule, measure=f"equilibrium {measure}"):
            panel.plot(
                _column(solved, x),
                _column(solved, "value"),
                color=colour,
                label=f"{rule.upper()} equilibrium",
                dashes=(4, 3) if rule == "cp" else (2, 2),
                linewidth=1.1,
            )


def _box_style(rule: str) -> dict[str, Any]:
    """Quartiles, with whiskers over the whole range."""
    parts = ("boxprops", "whiskerprops", "capprops", "medianprops")
    return {"whis": (0, 100), **{part: {"color": _STYLES[rule]["color"]} for part in parts}}


def _boxes(panel: Axes, rows: Rows) -> None:
    levels = _distinct(rows, "rho")
    for offset, rule in ((-0.18, "cp"), (0.18, "hp")):
        panel.boxplot(
            [_column(_where(rows, algorithm=rule, rho=level), "value") for level in levels],
            positions=np.arange(len(levels)) + offset,
            widths=0.28,
            manage_ticks=False,
            **_box_style(rule),
        )
    panel.axhline(0, color="black", linewidth=0.8)
    panel.set_xticks(range(len(levels)), map(str, levels))


def sweeps(rows: Rows) -> Figure:
    titles, gains = _distinct(rows, "panel"), _where(rows, measure="member gain")
    figure, panels = new_figure(2, 2, 9, 6.6) if gains else new_figure(1, len(titles), 12, 3.3)
    for at, title in enumerate(titles):
        _curves(panels[at], _where(rows, panel=title), "rho", "welfare")
        panels[at].set(xlabel="budget per round", ylim=(0, None))
        _title(panels[at], title, 11)
        if gains:
            _boxes(panels[at + 2], _where(gains, panel=title))
            panels[at + 2].set(xlabel="budget per round")
    panels[0].set_ylabel("coalition welfare per round")
    if gains:
        panels[2].set_ylabel("a member's gain over IP, per round")
    legend_below(figure)
    return figure


def over_time(rows: Rows) -> Figure:
    titles = _distinct(rows, "panel")
    figure, panels = new_figure(1, len(titles), 9, 3.6)
    for panel, title in zip(panels, titles, strict=True):
        _curves(panel, _where(rows, panel=title), "round", "utility")
        panel.set(xlabel="round")
        _title(panel, title, 12)
        panel.locator_params(axis="x", nbins=5)
    panels[0].set_ylabel("utility per round so far")
    legend_below(figure)
    return figure


def misreports(rows: Rows) -> Figure:
    figure, panels = new_figure(1, 3, 12, 3.7)
    simulated = _where(rows, panel="simulation")
    measures = _distinct(simulated, "measure")
    panels[0].boxplot(
        [_column(_where(simulated, measure=measure), "value") for measure in measures],
        tick_labels=[measure.replace("'s ", "'s\n") for measure in measures],
        **_box_style("ip"),
    )
    panels[0].set(ylabel="change per round")
    _title(panels[0], "IP, simulated: bidder 1 reports 0.49 for 0.5")
    for panel, title in zip(panels[1:], _distinct(rows, "panel")[1:], strict=False):
        for rule in RULES:
            own = _where(rows, panel=title, algorithm=rule, measure="utility change")
            panel.plot(
                100 * _column(own, "reported_share"),
                _column(own, "value"),
                marker=".",
                label=rule.upper(),
                **_STYLES[rule],
            )
        panel.set(xlabel="share of the budget reported (%)", ylabel="change in own utility")
        _title(panel, f"At equilibrium: {title}")
    for panel in panels:
        panel.axhline(0, color="black", linewidth=0.8)
    legend_below(figure)
    return figure


def _worst_by_level(panel: Axes, rows: Rows, rule: str, measure: str, **style: Any) -> None:
    own = _where(rows, algorithm=rule, measure=measure)
    levels = _distinct(own, "rho")
    largest = [_column(_where(own, rho=level), "value").max() for level in levels]
    panel.semilogy(levels, largest, marker=".", **_STYLES[rule], **style)


def convergence(rows: Rows) -> Figure:
    figure, (path, variance, product) = new_figure(1, 3, 12, 3.7)
    _curves(path, rows, "round", "multiplier")
    path.set(xlabel="round", ylabel="multiplier", ylim=(0, None))
    path.locator_params(axis="x", nbins=5)
    _title(path, "Symmetric market, budget 0.05 per round")
    for rule in RULES:
        _worst_by_level(variance, rows, rule, "late variance")
        _worst_by_level(variance, rows, rule, "variance", dashes=(2, 2))
        _worst_by_level(product, rows, rule, "complementarity")
    for panel, limit in ((variance, 1e-4), (product, 1e-3)):
        panel.axhline(limit, color="black", linestyle=":", linewidth=1, label="the paper's figure")
        panel.set(xlabel="budget per round")
        # Plain labels: typesetting powers of ten and minor ticks is slow.
        panel.yaxis.set_major_formatter("{x:.0e}")
        panel.minorticks_off()
    _title(variance, "Variance: multiplier (solid), running mean (dashed)")
    _title(product, "Mean multiplier × unspent budget per round")
    legend_below(figure)
    return figure
