"""Does coordination pay in each format? python benchmarks/study_formats.py"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from copace.agents import Policy
from copace.baselines import make_policy
from copace.baselines.tuning.search import tuning_episodes
from copace.envs import Scenario, load_scenario
from copace.envs.arrays import FloatArray
from copace.envs.sampling.episodes import episode_keys
from copace.envs.theory.objective import tuning_objective
from copace.experiments.output.style import figure_files, legend_below, new_figure
from copace.experiments.scoring.evaluation import play_policies
from copace.experiments.scoring.metrics import episode_figures, feasible
from copace.experiments.scoring.statistics import share_half_width

import tables

COMMAND, HORIZON, EPISODES = "python benchmarks/study_formats.py", 10_000, 64
SLOTS = {"slots": [1, 0.8, 0.6]}
# Name: the scenario's keys, and rho.
FORMATS: dict[str, tuple[dict[str, Any], float]] = {
    "Second price": ({}, 0.05),
    "First price": ({"auction": "first"}, 0.05),
    "First price, loose budgets": ({"auction": "first"}, 0.3),
    "Three slots": (SLOTS, 0.05),
    "Three slots, loose budgets": (SLOTS, 0.3),
    "Return on spend": ({"objective": "value"}, 1),
}
SIDES = ("ip", "pacer"), ("hp", "coordinator")
MEASURES = {
    "coalition": "The coalition",
    "worst": "Its worst-off member",
    "platform": "The platform's revenue",
}


def market(members: str, keys: dict[str, Any], rho: float) -> Scenario:
    scenario = load_scenario(members, horizon=HORIZON, rho=rho).replace(**keys)
    if scenario.objective != "value":
        return scenario
    return scenario.replace(
        members=[group.replace(return_on_spend=1) for group in scenario.members]
    )


def best(scenario: Scenario, papers: str, role: str) -> tuple[str, Policy]:
    """The paper's algorithm or the format's own, whichever does better on tuning episodes."""
    own = (
        "first-price" if scenario.auction == "first" else "return" * (scenario.objective == "value")
    )
    names, episodes = [papers, *[f"{own}-{role}"] * bool(own)], tuning_episodes(scenario, 4)
    policies = [make_policy(f"{name}-tuned", scenario) for name in names]
    ledger = play_policies(scenario, policies, episodes)
    at = np.argmax(
        [tuning_objective(scenario, episodes, one.value, one.spend).mean() for one in ledger]
    )
    return names[at], policies[at]


def change(together: FloatArray, alone: FloatArray) -> list[float]:
    """As a share of the independent bidders' figure, with its paired interval."""
    return [float(together.mean() / alone.mean() - 1), float(share_half_width(together, alone))]


def rows() -> Iterator[dict[str, Any]]:
    episodes = episode_keys(0, range(EPISODES), "test")
    for name, (keys, rho) in FORMATS.items():
        for members in ("symmetric", "asymmetric"):
            scenario = market(members, keys, rho)
            names, policies = zip(*(best(scenario, *side) for side in SIDES), strict=True)
            ledger = play_policies(scenario, policies, episodes)
            figures = [episode_figures(one, scenario) for one in ledger]
            alone, together = (one.get("penalised_value", one["utility"]) for one in figures)
            worst = int(np.argmin(together.mean(axis=0) / alone.mean(axis=0)))
            yield {
                "format": name,
                "members": members,
                "policies": names,
                "coalition": change(together.sum(axis=1), alone.sum(axis=1)),
                "worst": change(together[:, worst], alone[:, worst]),
                "platform": change(ledger[1].revenue, ledger[0].revenue),
                "feasible": [float(feasible(one).mean()) for one in figures],
            }


def draw(found: list[dict[str, Any]]) -> bytes:
    figure, panels = new_figure(1, 3, 11, 3.9, sharey=True)
    for panel, (key, title) in zip(panels, MEASURES.items(), strict=True):
        for shift, members, colour in (
            (-0.18, "symmetric", "#0072B2"),
            (0.18, "asymmetric", "#E69F00"),
        ):
            means, halves = (
                100 * np.array([row[key] for row in found if row["members"] == members]).T
            )
            panel.barh(
                np.arange(len(means)) + shift,
                means,
                0.34,
                xerr=halves,
                color=colour,
                label=f"{members} members",
            )
        panel.axvline(0, color="black", linewidth=0.8)
        panel.set(title=title, xlabel="change from coordinating (%)")
    panels[0].set_yticks(range(len(FORMATS)), list(FORMATS))
    panels[0].invert_yaxis()
    legend_below(figure)
    return figure_files(figure, "formats", {"command": COMMAND})["formats.png"]


if __name__ == "__main__":
    found = list(rows())
    columns = {
        "Format": "{format}",
        "Members": "{members}",
        "Alone; together": "`{policies[0]}`; `{policies[1]}`",
    }
    columns |= {title: f"{{{key}[0]:+.1%}} ± {{{key}[1]:.1%}}" for key, title in MEASURES.items()}
    tables.store(
        "formats",
        COMMAND,
        columns | {"Feasible: alone, together": "{feasible[0]:.0%}, {feasible[1]:.0%}"},
        found,
    )
    (tables.FIGURES / "formats.png").write_bytes(draw(found))
