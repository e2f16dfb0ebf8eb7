"""The page's content for a day of AuctionNet's game, tick by tick."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.auctionnet.constants import MIN_BUDGET, NUM_TICKS
from copace.envs.game import Game
from copace.experiments.viewer.content import (
    PACE_PANEL,
    Content,
    Line,
    Panel,
    Part,
    PolicyView,
    running_sum,
    show,
    under_each,
)

_EDGES = np.arange(NUM_TICKS + 1)
_PANELS = [
    Panel(
        "CPA against its target",
        "The cost per conversion so far, from the first conversion on. A day that ends above the "
        "dashed target is penalised.",
    ),
    Panel("Score so far", "Conversions × min(1, (target / CPA)²)."),
    PACE_PANEL,
    Panel("Shade", "The mean bid, divided by the target times the mean chance of a conversion."),
    Panel("Price", "The mean least winning cost: the fourth bid of an auction."),
]


def _play(policy: Policy, game: Game, day: Episodes) -> dict[str, FloatArray]:
    """Return each info entry before the first tick and after each, shaped (ticks + 1, members)."""
    infos = []

    def keep(engine: Any, actions: Any, observations: FloatArray, info: Info) -> None:
        infos.append({key: info[key][0].copy() for key in engine.info_keys})

    rollout(policy, game, day, on_step=keep)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def _cpa(cost: Any, conversions: Any) -> FloatArray:
    """NaN where there is no conversion."""
    return cost / np.where(conversions > 0, conversions, np.nan)


def _show_cpa(cost: float, conversions: float) -> str:
    return show(cost / conversions) if conversions else "none"


def _lines(day: dict[str, FloatArray], members: list[str]) -> list[list[Line]]:
    def by_member(sums: FloatArray, per: FloatArray | None = None) -> list[Line]:
        return [Line(name, sums[:, member], per, member) for member, name in enumerate(members)]

    ticks = _EDGES.astype(float)
    targets = [Line("target", np.full(len(ticks), target)) for target in np.unique(day["target"])]
    ahead_of_pace = day["spend"] / day["remaining_budget"][0] - ticks[:, None] / NUM_TICKS
    prices = running_sum(day["least_winning_cost"][1:, 0])
    return [
        [*targets, *by_member(_cpa(day["spend"], day["conversions"].cumsum(axis=0)))],
        by_member(day["score"]),
        [Line("even pace", np.zeros(len(ticks))), *by_member(ahead_of_pace)],
        by_member(running_sum((day["alpha"] / day["target"])[1:]), ticks),
        [Line("least winning cost", prices, ticks, "outside")],
    ]


def _steps(day: dict[str, FloatArray]) -> dict[str, Any]:
    """For each tick, a sentence and some named figures, over all members."""
    totals = {key: entries.sum(axis=1) for key, entries in day.items()}
    conversions = totals["conversions"].cumsum()
    stories = []
    figures = []
    for played in _EDGES[1:]:
        tick = {key: entries[played] for key, entries in totals.items()}
        stories.append(
            f"Wins {tick['wins']:,.0f} slots and pays {show(tick['paid'], 3)}. Conversions: "
            f"{tick['conversions']:.0f}, of {show(tick['expected_conversions'], 2)} expected."
        )
        figures.append(
            [
                ["shade", show((day["alpha"] / day["target"])[played].mean(), 3)],
                ["least winning cost", show(day["least_winning_cost"][played, 0], 3)],
                ["budget left", show(tick["remaining_budget"])],
                ["conversions so far", f"{conversions[played]:.0f}"],
                ["CPA so far", _show_cpa(tick["spend"], conversions[played])],
                ["score so far", show(tick["score"])],
            ]
        )
    return {"stories": stories, "figures": figures}


def _column(name: str, day: dict[str, FloatArray], members: list[str]) -> PolicyView:
    budgets = day["remaining_budget"][0]
    targets = day["target"][0]
    costs = day["spend"][-1]
    scores = day["score"][-1]
    conversions = day["conversions"].sum(axis=0)
    is_stopped = day["remaining_budget"][1:] < MIN_BUDGET
    ran_out = [int(ticks.argmax()) if ticks.any() else None for ticks in is_stopped.T]

    table = [["seat", "score", "conversions", "CPA", "target", "cost", "budget", "ran low"]]
    for member, label in enumerate(members):
        table.append(
            [
                label,
                show(scores[member]),
                f"{conversions[member]:.0f}",
                _show_cpa(costs[member], conversions[member]),
                *(show(amounts[member]) for amounts in (targets, costs, budgets)),
                "–" if ran_out[member] is None else str(ran_out[member]),
            ]
        )
    facts = (
        f"{conversions.sum():.0f} conversions, of {day['expected_conversions'].sum():.1f} expected"
        f" · {costs.sum() / budgets.sum():.1%} of budget used"
    )
    if len(members) == 1:
        facts = f"CPA {_show_cpa(costs[0], conversions[0])}, target {targets[0]:g} · {facts}"
    else:
        sums = [show(costs.sum()), show(budgets.sum())]
        table.append(["all", show(scores.sum()), f"{conversions.sum():.0f}", "", "", *sums, ""])
    return PolicyView(
        name=name,
        result=show(scores.sum()),
        parts=[
            Part("gain", "score", scores.sum()),
            Part("lost", "conversions lost to the CPA penalty", (conversions - scores).sum()),
        ],
        facts=facts,
        warnings=[],
        table=table,
        lines=_lines(day, members),
        ran_out=ran_out,
        steps=_steps(day),
    )


def tick_content(
    policies: Mapping[str, Policy], game: Game, day: Episodes, earlier_utility: object = None
) -> Content:
    """Play each policy through a batch of one day, and return what the page shows."""
    members = [f"seat {seat}" for seat in game.seats_in(day)[0]]
    days = {name: _play(policy, game, day) for name, policy in policies.items()}
    columns = [_column(name, played, members) for name, played in days.items()]
    paid_by_tick = np.sum([played["paid"][1:] for played in days.values()], axis=(0, 2))
    results = [column.result for column in columns]
    who = f"in {members[0]}" if len(members) == 1 else f"in {len(members)} seats"
    return Content(
        headline=under_each("The day's score is", results, list(policies)),
        introduction=(
            f"A policy bids {who} of 48, through a day of {NUM_TICKS} ticks. Its score is its "
            "conversions, less a penalty if the cost per conversion (CPA) ends above its target."
        ),
        measure="score",
        unit="tick",
        members=members,
        edges=_EDGES,
        kept=_EDGES[:-1],
        opening=int(paid_by_tick.argmax()),
        panels=_PANELS,
        columns=columns,
        omissions=["A tick holds thousands of auctions, which are shown as sums and means."],
        notes=[
            "Ticks count from 0, and a tick's figures are those at its end. A winner pays only if "
            "its ad is shown. Conversions are sampled, so much of one day's score is luck.",
            f"A budget has run low once it is below {MIN_BUDGET:g}. The seat then stops bidding.",
            "The other seats react, so prices differ between policies.",
            "Unless a policy asks for the full day, each auction that is played stands for many.",
        ],
    )
