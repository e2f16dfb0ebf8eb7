"""The appendix's 16 panels."""

from collections.abc import Mapping
from typing import Any

from copace.envs.scenarios import builtin
from copace.envs.scenarios.builtin import drawn_rho, five_alike, normal
from copace.envs.scenarios.loading import load_scenario
from copace.experiments.jobs.runner import Job
from copace.experiments.paper.experiment import FigureSpec, RunSettings, Section
from copace.experiments.paper.sweeps import Sweep, plan_sweeps, welfare_improves


def _with_drawn_budgets(name: str) -> builtin.Document:
    document = builtin.BUILT_IN[name][1]
    members = [member | {"rho": drawn_rho(0.1)} for member in document["members"]]
    return document | {"members": members}


# By file name: the caption, and each panel's title and market.
_FIGURES: dict[str, tuple[str, dict[str, builtin.Document]]] = {
    "appendix-outside": (
        "Symmetric members against outside bids of different means.",
        {
            f"Outside mean {mean}": five_alike(normal(0.5), outside=normal(mean))
            for mean in (0.2, 0.4, 0.6, 0.8)
        },
    ),
    "appendix-spread": (
        "Symmetric members whose values have different standard deviations.",
        {f"Value deviation {std}": five_alike(normal(0.5, std)) for std in (0.02, 0.1, 0.2, 0.5)},
    ),
    "appendix-laws": (
        "Symmetric members whose values follow different distributions of mean 0.5.",
        {
            "Uniform": five_alike(builtin.uniform()),
            "Normal": five_alike(normal(0.5)),
            "Power law": five_alike(builtin.SQUARE_LAW),
            "Exponential": five_alike(builtin.EXPONENTIAL),
        },
    ),
    "appendix-asymmetric": (
        "Asymmetric members, with budgets drawn about the level shown.",
        {
            "Normal, same means": _with_drawn_budgets("asymmetric-budgets"),
            "Normal, different means": _with_drawn_budgets("asymmetric"),
            "Uniform, different means": _with_drawn_budgets("asymmetric-uniform"),
            "Different laws": _with_drawn_budgets("asymmetric-mixed"),
        },
    ),
}


def plan(settings: RunSettings) -> dict[str, Job]:
    """Return a budget sweep for each panel."""
    panels = (panel for _, figure in _FIGURES.values() for panel in figure.items())
    return plan_sweeps({title: load_scenario(document) for title, document in panels}, settings)


def analyse(results: Mapping[str, Any], settings: RunSettings) -> Section:
    """Return the four figures, and the claim that coordination helps in every panel."""
    sweeps = {
        title: Sweep.of(title, results, settings)
        for _, panels in _FIGURES.values()
        for title in panels
    }
    figures = [
        FigureSpec(
            stem,
            caption,
            "sweeps",
            [row for title in panels for row in sweeps[title].figure_data()],
        )
        for stem, (caption, panels) in _FIGURES.items()
    ]
    claim = welfare_improves("appendix-welfare", "in all 16 appendix panels", list(sweeps.values()))
    return Section("Appendix", [claim], figures)
