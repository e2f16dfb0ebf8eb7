"""Whether coordination pays in each auction format.

python -m benchmarks.studies.formats
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from copace.agents import Policy
from copace.baselines import make_policy
from copace.baselines.tuning.search import tuning_episodes
from copace.envs import Scenario, load_scenario
from copace.envs.arrays import FloatArray
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.output.style import figure_files, legend_below, new_figure
from copace.experiments.scoring.play import play_policies
from copace.experiments.scoring.statistics import share_half_width

from benchmarks import tables

COMMAND = "python -m benchmarks.studies.formats"
HORIZON = 10_000
EPISODES = 64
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
# Independent and coordinated bidders: the paper's algorithm, and the role of the format's own.
SIDES = [("ip", "pacer"), ("hp", "coordinator")]
MEASURES = {
    "coalition": "The coalition",
    "worst": "Its worst-off member",
    "platform": "The platform's revenue",
}


def market(members: str, keys: dict[str, Any], rho: float) -> Scenario:
    """Return a built-in market in another format. Members who want value get a target of 1."""
    scenario = load_scenario(members, horizon=HORIZON, rho=rho).replace(**keys)
    if scenario.objective != "value":
        return scenario
    groups = [group.replace(return_on_spend=1) for group in scenario.members]
    return scenario.replace(members=groups)


def best_policy(scenario: Scenario, algorithm: str, role: str) -> tuple[str, Policy]:
    """Return the paper's algorithm or the format's own, whichever does better in tuning."""
    names = [algorithm]
    if scenario.auction == "first":
        names.append(f"first-price-{role}")
    elif scenario.objective == "value":
        names.append(f"return-{role}")
    policies = [make_policy(f"{name}-tuned", scenario) for name in names]
    game = game_of(scenario)
    episodes = tuning_episodes(game, times=4)
    scores = [
        game.tuning_score(result, episodes).mean()
        for result in play_policies(game, policies, episodes)
    ]
    best = np.argmax(scores)
    return names[best], policies[best]


def change(together: FloatArray, alone: FloatArray) -> list[float]:
    """Return the change as a share of the independent bidders' figure, and its paired interval."""
    return [float(together.mean() / alone.mean() - 1), float(share_half_width(together, alone))]


def measure() -> Iterator[dict[str, Any]]:
    """Yield the table's row for each format and each set of members."""
    episodes = episode_keys(0, range(EPISODES), "test")
    for name, (keys, rho) in FORMATS.items():
        for members in ("symmetric", "asymmetric"):
            scenario = market(members, keys, rho)
            names, policies = zip(*(best_policy(scenario, *side) for side in SIDES), strict=True)
            results = play_policies(game_of(scenario), policies, episodes)
            figures = [result.members for result in results]
            alone, together = (side.get("penalised_value", side["utility"]) for side in figures)
            worst = int(np.argmin(together.mean(axis=0) / alone.mean(axis=0)))
            yield {
                "format": name,
                "members": members,
                "policies": names,
                "coalition": change(together.sum(axis=1), alone.sum(axis=1)),
                "worst": change(together[:, worst], alone[:, worst]),
                "platform": change(results[1].team["revenue"], results[0].team["revenue"]),
                "feasible": [float(result.team["feasible"].mean()) for result in results],
            }


def draw(rows: list[dict[str, Any]]) -> bytes:
    """Return the rows as a PNG, with one panel of bars for each measure."""
    figure, panels = new_figure(1, 3, 11, 3.9, sharey=True)
    bars = [(-0.18, "symmetric", "#0072B2"), (0.18, "asymmetric", "#E69F00")]
    for panel, (key, title) in zip(panels, MEASURES.items(), strict=True):
        for shift, members, colour in bars:
            changes = [row[key] for row in rows if row["members"] == members]
            means, half_widths = 100 * np.array(changes).T
            positions = np.arange(len(means)) + shift
            label = f"{members} members"
            panel.barh(positions, means, 0.34, xerr=half_widths, color=colour, label=label)
        panel.axvline(0, color="black", linewidth=0.8)
        panel.set(title=title, xlabel="change from coordinating (%)")
    panels[0].set_yticks(range(len(FORMATS)), list(FORMATS))
    panels[0].invert_yaxis()
    legend_below(figure)
    return figure_files(figure, "formats", {"command": COMMAND})["formats.png"]


if __name__ == "__main__":
    measured = list(measure())
    columns = {
        "Format": "{format}",
        "Members": "{members}",
        "Alone; together": "`{policies[0]}`; `{policies[1]}`",
    }
    columns |= {title: f"{{{key}[0]:+.1%}} ± {{{key}[1]:.1%}}" for key, title in MEASURES.items()}
    columns["Feasible: alone, together"] = "{feasible[0]:.0%}, {feasible[1]:.0%}"
    tables.store("formats", COMMAND, columns, measured)
    (tables.FIGURES / "formats.png").write_bytes(draw(measured))
