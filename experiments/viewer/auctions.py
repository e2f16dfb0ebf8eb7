"""The page's content for an episode of the coalition game, within a fixed number of bytes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import Policy, options_of
from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.coalition.game import CoalitionGame
from copace.envs.coalition.history import Rounds
from copace.envs.core.rules import shortfall
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario, objective_of, return_targets
from copace.experiments.viewer.content import (
    PACE_PANEL,
    Content,
    Line,
    Panel,
    Part,
    PolicyView,
    show,
    under_each,
)
from copace.experiments.viewer.playback import Totals, play_rounds

# With a third more for base64, and the 5 MB of plotly.js, a page stays under 10 MB.
_BYTES_FOR_LINES = 1_000_000
_BYTES_FOR_ROUNDS = 1_800_000
_MOST_STRETCHES = 2000
_MOST_LINES = 48  # Members, in each panel.
_MOST_WINDOWS = 20
_SHORTEST_WINDOW = 40
_STEP_FIELDS = ("bids", "heard", "sent", "competing", "buyers", "prices", "markups", "setters")


class _Recording:
    """One policy's episode: running sums at `edges`, and the `kept` rounds in full."""

    totals: Totals

    def __init__(self, scenario: Scenario, edges: IntArray, kept: IntArray) -> None:
        self._scenario = scenario
        self._edges = edges
        self._kept = kept
        self._pieces: dict[str, list[Any]] = {}
        self._latest: dict[str, FloatArray] = {}
        self.sums: dict[str, FloatArray] = {}  # Each is (edges,) or (edges, members).
        self.lost = np.zeros(scenario.size)  # By the member who paid.
        self.rounds_with_loss = 0

    def add(self, rounds: Rounds) -> None:
        """Take in the episode's next rounds."""
        end = rounds.first + len(rounds.bids)
        lost = rounds.markups * self._scenario.slots
        is_lost = lost > 0
        np.add.at(self.lost, rounds.buyers[is_lost], lost[is_lost])
        self.rounds_with_loss += int(is_lost.any(axis=1).sum())

        payoff = objective_of(self._scenario).payoff(rounds.exposure * rounds.values, rounds.paid)
        amounts = {
            "spend": rounds.paid[:, :_MOST_LINES],
            "payoff": payoff[:, :_MOST_LINES],
            "bids": rounds.bids[:, :_MOST_LINES],
            "values_bid_on": (rounds.values * (rounds.bids > 0))[:, :_MOST_LINES],
            "paid": rounds.paid.sum(axis=1),
            "lost": lost.sum(axis=1),
            "exposure": rounds.exposure.sum(axis=1),
            "competing": rounds.competing[:, 0],
        }
        is_reached = (self._edges > rounds.first) & (self._edges <= end)
        for name, amount in amounts.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((len(self._edges), *amount.shape[1:]))
            running = self._latest.get(name, 0.0) + amount.cumsum(axis=0)
            self.sums[name][is_reached] = running[self._edges[is_reached] - rounds.first - 1]
            self._latest[name] = running[-1]

        kept = self._kept[(self._kept >= rounds.first) & (self._kept < end)] - rounds.first
        for name in ("values", *_STEP_FIELDS):
            if (array := getattr(rounds, name)) is not None:
                self._pieces.setdefault(name, []).append(array[kept])

    def step_field(self, name: str) -> Any:
        """Return a field of `Rounds` for the kept rounds, or None if the episode has none."""
        return np.concatenate(self._pieces[name]) if name in self._pieces else None


def _choose_edges(scenario: Scenario, length: int, num_policies: int) -> IntArray:
    arrays = num_policies * (4 * min(scenario.size, _MOST_LINES) + 8)
    stretches = min(length, _MOST_STRETCHES, _BYTES_FOR_LINES // (4 * arrays))
    return np.append(np.arange(0, length, -(-length // stretches)), length)


def _choose_rounds(scenario: Scenario, length: int, num_policies: int) -> IntArray:
    """All of them if they fit, and otherwise evenly spaced windows, from the first to the last."""
    bytes_per_policy = 6 * scenario.size + 16 * len(scenario.slots)
    room = _BYTES_FOR_ROUNDS // (4 + 4 * scenario.size + num_policies * bytes_per_policy)
    if length <= room:
        return np.arange(length)
    windows = min(max(room // _SHORTEST_WINDOW, 2), _MOST_WINDOWS)
    width = room // windows
    starts = np.linspace(0, length - width, windows).astype(np.int64)
    return (starts[:, None] + np.arange(width)).ravel()


def _choose_opening(recordings: list[_Recording]) -> int:
    """A round with the median loss of the policy that loses most, or else the first that is won.

    Rounds that every policy's same member wins come first, since only their prices differ.
    """
    winners = np.array([recording.step_field("buyers").max(axis=1) for recording in recordings])
    has_same_winner = (winners == winners[0]).all(axis=0) & (winners[0] >= 0)
    worst = max(recordings, key=lambda recording: recording.lost.sum())
    markups = worst.step_field("markups").sum(axis=1)
    if not markups.any():
        return int(np.argmax(2 * has_same_winner + (winners >= 0).any(axis=0)))
    distances = np.abs(markups - np.median(markups[markups > 0]))
    return int(np.lexsort((distances, ~has_same_winner, markups == 0))[0])


def _panels(measure: str, is_second_price: bool) -> list[Panel]:
    price_hint = "The mean price of a win. Dotted: the highest outside bid, won or not."
    if is_second_price:
        price_hint += " Red: the part lost to each other."
    return [
        Panel("Price", price_hint),
        Panel(f"{measure.capitalize()} so far", "A line for each member."),
        PACE_PANEL,
        Panel("Shade", "A member's bids divided by its values, in the rounds in which it bids."),
    ]


def _lines(recording: _Recording, members: list[str], edges: IntArray) -> list[list[Line]]:
    sums = recording.sums
    budgets = recording.totals.budget[:_MOST_LINES]
    ahead_of_pace = sums["spend"] / budgets - edges[:, None] / edges[-1]

    def by_member(amounts: FloatArray, per: FloatArray | None = None) -> list[Line]:
        return [
            Line(name, amounts[:, member], None if per is None else per[:, member], member)
            for member, name in enumerate(members[:_MOST_LINES])
        ]

    return [
        [
            Line("highest outside bid", sums["competing"], edges.astype(float), "outside"),
            Line("price paid", sums["paid"], sums["exposure"], "paid"),
            Line("less the part lost", sums["paid"] - sums["lost"], sums["exposure"], "market"),
        ],
        by_member(sums["payoff"]),
        [Line("even pace", np.zeros(len(edges))), *by_member(ahead_of_pace)],
        by_member(sums["bids"], sums["values_bid_on"]),
    ]


def _table(
    recording: _Recording, scenario: Scenario, members: list[str], ran_out: list[int | None]
) -> list[list[str]]:
    totals = recording.totals
    amounts = {
        "utility": totals.value - totals.spend,
        "value": totals.value,
        "spend": totals.spend,
        "budget": totals.budget,
        "lost": recording.lost,
    }
    if scenario.trace and scenario.trace.outcomes is not None:
        amounts["outcomes"] = totals.outcomes
    columns = [["member", *members, "all"]]
    columns += [[name, *map(show, [*column, column.sum()])] for name, column in amounts.items()]
    columns.append(["wins", *(f"{wins:,.0f}" for wins in [*totals.wins, totals.wins.sum()])])
    columns.append(["ran out", *("–" if when is None else f"{when:,}" for when in ran_out), ""])
    return [list(row) for row in zip(*columns, strict=True)]


def _warnings(totals: Totals, scenario: Scenario) -> list[str]:
    warnings = []
    if overspend := np.maximum(totals.spend - totals.budget, 0).sum():
        warnings.append(f"Overspends by {show(overspend)}, so it is not comparable.")
    targets = return_targets(scenario)
    if targets is not None and (missing := shortfall(totals.value, totals.spend, targets).sum()):
        warnings.append(f"Misses return targets by {show(missing)}, so it is not comparable.")
    return warnings


def _is_same_play(totals: Totals, utility: FloatArray) -> bool:
    """A network's rounding depends on the size of its batch, which alone is not worth a warning."""
    difference = np.abs(totals.value - totals.spend - utility).sum()
    return bool(difference <= 1e-5 * (totals.value + totals.spend).sum())


def _column(
    name: str,
    policy: Policy,
    recording: _Recording,
    scenario: Scenario,
    members: list[str],
    edges: IntArray,
) -> PolicyView:
    totals = recording.totals
    objective = objective_of(scenario)
    length = int(edges[-1])
    spend = totals.spend.sum()
    lost = recording.lost.sum()
    result = objective.payoff(totals.value, totals.spend).sum()

    parts = [Part("market", "spent", spend)]
    facts = [
        f"{show(result / length)} a round",
        f"{spend / totals.budget.sum():.1%} of budget used",
    ]
    if scenario.auction == "second":
        parts = [
            Part("market", "paid to beat outsiders", max(spend - lost, 0.0)),
            Part("lost", "lost to each other's bids", lost),
        ]
        if lost:
            facts.append(f"money is lost in {recording.rounds_with_loss / length:.1%} of rounds")
    if objective.subtracts_spend and result > 0:
        parts.append(Part("gain", "utility", result))
    ran_out = [int(when) if when < length else None for when in totals.ran_out]
    steps = {field: recording.step_field(field) for field in _STEP_FIELDS}
    return PolicyView(
        name=name,
        result=show(result),
        parts=parts,
        facts=" · ".join(facts),
        warnings=_warnings(totals, scenario),
        table=_table(recording, scenario, members, ran_out),
        lines=_lines(recording, members, edges),
        ran_out=ran_out,
        steps=steps | {"rotation": options_of(policy).rotation},
    )


def _headline(recordings: list[_Recording], columns: list[PolicyView], measure: str) -> list[str]:
    shares = {
        column.name: recording.lost.sum() / (recording.totals.spend.sum() or 1)
        for column, recording in zip(columns, recordings, strict=True)
    }
    worst, *others = sorted(shares, key=shares.__getitem__, reverse=True)
    if not shares[worst]:
        results = [column.result for column in columns]
        return under_each(f"The total {measure} is", results, list(shares))

    def percent(share: float) -> str:
        return f"{show(100 * share, 2)}%" if share else "nothing"

    loss = f", members set each other's price and lose {percent(shares[worst])} of their spend."
    if not others:
        return ["Under ", worst, loss]
    figures = [percent(shares[name]) for name in others]
    return ["Under ", worst, *under_each(f"{loss} They lose", figures, others)]


def _introduction(scenario: Scenario, length: int) -> str:
    who = "One member bids from its budget"
    if scenario.size > 1:
        who = f"A team of {scenario.size:,} members, each on a budget, bids"
    slots = f" of {len(scenario.slots)} slots" if len(scenario.slots) > 1 else ""
    rule = "A winner pays its own bid."
    if scenario.auction == "second":
        rule = "A winner pays the next bid down"
        rule += ", even if that is a teammate's." if scenario.size > 1 else "."
    return f"{who} against outsiders in {length:,} auctions{slots}. {rule}"


def _omissions(scenario: Scenario, edges: IntArray, kept: IntArray) -> list[str]:
    omissions = []
    if len(kept) < edges[-1]:
        windows = 1 + np.count_nonzero(np.diff(kept) > 1)
        omissions.append(
            f"To keep this file small, you can step through {len(kept):,} of the {edges[-1]:,} "
            f"rounds, in {windows} evenly spaced windows."
        )
    if edges[1] > 1:
        omissions.append(f"Lines are pooled over at least {edges[1]:,} rounds.")
    if scenario.size > _MOST_LINES:
        omissions.append(f"Only the first {_MOST_LINES} members have lines.")
    if omissions:
        omissions.append("Totals count every round and every member.")
    return omissions


def _notes(scenario: Scenario) -> list[str]:
    notes = ["Rounds count from 0. A member's utility is the value that it wins, less its spend."]
    if scenario.auction == "second":
        notes.append(
            "Money is lost where a member's bid sets another member's price. The loss is that "
            "price less the one that the outside bids and the reserve would have set. It is not "
            "all that coordination would gain, since the saved money could be spent again."
        )
    if scenario.rivals:
        notes.append("Outside bids include those of the rivals, who pace and so react to a policy.")
    if len(scenario.slots) > 1:
        exposures = ", ".join(f"{exposure:g}" for exposure in scenario.slots)
        notes.append(
            f"The slots' exposures are {exposures}. A winner gets its value, and pays its price, "
            "times that."
        )
    if objective_of(scenario).is_relative:
        notes.append("This market ranks policies by their worst member's gain, not by the total.")
    return notes


def auction_content(
    policies: Mapping[str, Policy],
    game: CoalitionGame,
    episode: Episodes,
    earlier_utility: Mapping[str, FloatArray],
) -> Content:
    """Play each policy through one episode, and return what the page shows.

    Args:
        policies: By name.
        game: The market, and who plays any other seats.
        episode: A batch of one.
        earlier_utility: For any policy that has played this episode before, each member's utility.
    """
    scenario = game.scenario
    members = game.member_names()
    length = int(episode_lengths(scenario, episode)[0])
    edges = _choose_edges(scenario, length, len(policies))
    kept = _choose_rounds(scenario, length, len(policies))
    recordings = []
    columns = []
    for name, policy in policies.items():
        recording = _Recording(scenario, edges, kept)
        recording.totals = play_rounds(policy, game, episode, recording.add)
        recordings.append(recording)
        column = _column(name, policy, recording, scenario, members, edges)
        if name in earlier_utility and not _is_same_play(recording.totals, earlier_utility[name]):
            column.warnings.append(
                "It played differently for the comparison's table, where its utility in this "
                f"episode is {show(earlier_utility[name].sum())}."
            )
        columns.append(column)

    measure = "utility" if objective_of(scenario).subtracts_spend else "value won"
    return Content(
        headline=_headline(recordings, columns, measure),
        introduction=_introduction(scenario, length),
        measure=measure,
        unit="round",
        members=members,
        edges=edges,
        kept=kept,
        opening=_choose_opening(recordings),
        panels=_panels(measure, scenario.auction == "second"),
        columns=columns,
        auction={
            "values": recordings[0].step_field("values"),
            "slots": list(scenario.slots),
            "reserve": scenario.reserve,
            "is_first_price": scenario.auction == "first",
        },
        omissions=_omissions(scenario, edges, kept),
        notes=_notes(scenario),
    )
