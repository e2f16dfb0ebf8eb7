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
    Gain,
    Line,
    Panel,
    Part,
    PolicyView,
    show,
)
from copace.experiments.viewer.playback import Totals, play_rounds
from copace.experiments.viewer.results import Scoring

# With a third more for base64, and the 5 MB of plotly.js, a page stays under 10 MB.
_BYTES_FOR_LINES = 1_000_000
_BYTES_FOR_ROUNDS = 1_800_000
_MOST_STRETCHES = 2000
_MOST_LINES = 48  # Members, in each panel.
_MOST_GAINS = 8  # Members, in a card.
_MOST_WINDOWS = 20
_SHORTEST_WINDOW = 40
_STEP_FIELDS = ("bids", "heard", "sent", "competing", "buyers", "prices", "markups", "setters")


class _Recording:
    """One policy's episode: running sums at `edges`, and the `kept` rounds in full."""

    totals: Totals

    def __init__(self, scenario: Scenario, rotation: bool, edges: IntArray, kept: IntArray) -> None:
        self.rotation = rotation
        # Whether one member's bid can set another's price. If not, the page says nothing of losses.
        self.can_lose = scenario.auction == "second" and scenario.size > 1 and not rotation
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


def _panels(scenario: Scenario, can_lose: bool) -> list[Panel]:
    price_hint = "The mean price of a win. Dotted: the highest outside bid, won or not."
    if can_lose:
        price_hint += " Red: the part lost to each other."
    objective = objective_of(scenario)
    payoff = "Utility" if objective.subtracts_spend else "Value won"
    progress = Panel(f"{payoff} so far", "A line for each member.")
    if objective.is_relative:
        hint = "A member's utility ahead of bidding alone. The line ends at its gain."
        progress = Panel("Gain so far", hint, is_share=True)
    return [
        Panel("Price", price_hint),
        progress,
        PACE_PANEL,
        Panel("Shade", "A member's bids divided by its values, in the rounds in which it bids."),
    ]


def _lines(
    recording: _Recording, scoring: Scoring, members: list[str], edges: IntArray
) -> list[list[Line]]:
    sums = recording.sums
    time_gone = edges[:, None] / edges[-1]
    ahead_of_pace = sums["spend"] / recording.totals.budget[:_MOST_LINES] - time_gone

    def by_member(amounts: FloatArray, per: FloatArray | None = None) -> list[Line]:
        return [
            Line(name, amounts[:, member], None if per is None else per[:, member], member)
            for member, name in enumerate(members[:_MOST_LINES])
        ]

    prices = [Line("price paid", sums["paid"], sums["exposure"], "price")]
    if recording.can_lose:
        prices[0].style = "paid"
        prices.append(
            Line("less the part lost", sums["paid"] - sums["lost"], sums["exposure"], "market")
        )
    progress = by_member(sums["payoff"])
    if scoring.ip_utility is not None:
        gains = sums["payoff"] / (scoring.ip_utility[:_MOST_LINES] * edges[-1]) - time_gone
        progress = [Line("bidding alone", np.zeros(len(edges))), *by_member(gains)]
    return [
        [Line("highest outside bid", sums["competing"], edges.astype(float), "outside"), *prices],
        progress,
        [Line("even pace", np.zeros(len(edges))), *by_member(ahead_of_pace)],
        by_member(sums["bids"], sums["values_bid_on"]),
    ]


def _gains(totals: Totals, scoring: Scoring, members: list[str]) -> list[Gain]:
    """Every member's, or none if the market does not score gains."""
    if scoring.ip_utility is None:
        return []
    worst = scoring.figure(totals, scoring.scored)
    amounts = [scoring.figure(totals, [member]) for member in range(len(members))]
    return [
        Gain(name, amount, scoring.show(amount), amount == worst)
        for name, amount in zip(members, amounts, strict=True)
    ]


def _table(
    recording: _Recording,
    scenario: Scenario,
    members: list[str],
    gains: list[Gain],
    ran_out: list[int | None],
) -> list[list[str]]:
    totals = recording.totals
    amounts = {
        "utility": totals.value - totals.spend,
        "value": totals.value,
        "spend": totals.spend,
        "budget": totals.budget,
    }
    if recording.can_lose:
        amounts["lost"] = recording.lost
    if scenario.trace and scenario.trace.outcomes is not None:
        amounts["outcomes"] = totals.outcomes
    columns = [["member", *members, "all"]]
    if gains:
        columns.append(["gain", *(gain.shown for gain in gains), ""])
    columns += [[name, *map(show, [*column, column.sum()])] for name, column in amounts.items()]
    columns.append(["wins", *(f"{wins:,.0f}" for wins in [*totals.wins, totals.wins.sum()])])
    columns.append(["ran low", *("–" if when is None else f"{when:,}" for when in ran_out), ""])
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


def _parts(recording: _Recording, scenario: Scenario, scored: list[int]) -> list[Part]:
    spend = recording.totals.spend[scored].sum()
    utility = recording.totals.value[scored].sum() - spend
    parts = [Part("market", "spent", spend)]
    if recording.can_lose:
        lost = recording.lost[scored].sum()
        parts = [
            Part("market", "paid to beat outsiders", max(spend - lost, 0.0)),
            Part("lost", "lost to each other's bids", lost),
        ]
    if objective_of(scenario).subtracts_spend and utility > 0:
        parts.append(Part("gain", "utility", utility))
    return parts


def _column(
    name: str,
    recording: _Recording,
    scenario: Scenario,
    scoring: Scoring,
    members: list[str],
    edges: IntArray,
) -> PolicyView:
    totals = recording.totals
    scored = scoring.scored
    length = int(edges[-1])
    figure = scoring.figure(totals, scored)
    facts = [f"{figure / scoring.ceiling:.1%} of the ceiling"] if scoring.ceiling else []
    facts.append(f"{totals.spend[scored].sum() / totals.budget[scored].sum():.1%} of budget used")
    if recording.rounds_with_loss:
        facts.append(f"money is lost in {recording.rounds_with_loss / length:.1%} of rounds")

    gains = _gains(totals, scoring, members)
    in_card = [gains[member] for member in scored] if gains else []
    if len(in_card) > _MOST_GAINS:
        in_card = sorted(in_card, key=lambda gain: gain.amount)[:_MOST_GAINS]
        facts.append(f"the {_MOST_GAINS} smallest gains are shown")
    ran_out = [int(when) if when < length else None for when in totals.ran_out]
    steps = {field: recording.step_field(field) for field in _STEP_FIELDS}
    return PolicyView(
        name=name,
        result=scoring.show(figure),
        parts=[] if gains else _parts(recording, scenario, scored),
        gains=in_card,
        facts=" · ".join(facts),
        warnings=_warnings(totals, scenario),
        table=_table(recording, scenario, members, gains, ran_out),
        lines=_lines(recording, scoring, members, edges),
        ran_out=ran_out,
        steps=steps | {"rotation": recording.rotation},
    )


def _introduction(scenario: Scenario, length: int, can_lose: bool, has_rotation: bool) -> str:
    who = "One member bids from its budget"
    if scenario.size > 1:
        who = f"A team of {scenario.size:,} members, each on a budget, bids"
    slots = f" of {len(scenario.slots)} slots" if len(scenario.slots) > 1 else ""
    rule = "A winner pays its own bid."
    if scenario.auction == "second":
        rule = "A winner pays the next bid down"
        rule += ", even if that is a teammate's." if can_lose else "."
    if has_rotation:
        rule += " With rotation, only the highest of the members' bids enters each auction."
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


def _notes(scenario: Scenario, scoring: Scoring, can_lose: bool) -> list[str]:
    notes = [
        "Rounds count from 0. A member's utility is the value that it wins, less its spend.",
        "A budget has run low once a bid reaches what is left, or that is below the member's mean "
        "price. The member may still win cheaper rounds. A comparison calls this ran_out_round.",
    ]
    if scoring.ceiling:
        notes.append(
            f"The ceiling, {scoring.show(scoring.ceiling)}, bounds what any policy can expect in "
            "this episode's market, so a lucky one can pass it. A task's score is the share of it."
        )
    if can_lose:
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
    return notes


def auction_content(
    policies: Mapping[str, Policy],
    game: CoalitionGame,
    episode: Episodes,
    earlier_utility: Mapping[str, FloatArray],
    games: Mapping[str, CoalitionGame] = {},
) -> Content:
    """Play each policy through one episode, and return what the page shows.

    Args:
        policies: By name.
        game: The market, and who plays any other seats.
        episode: A batch of one.
        earlier_utility: For any policy that has played this episode before, each member's utility.
        games: By name, the game of any policy that plays another in the same market.
    """
    scenario = game.scenario
    members = game.member_names()
    length = int(episode_lengths(scenario, episode)[0])
    edges = _choose_edges(scenario, length, len(policies))
    kept = _choose_rounds(scenario, length, len(policies))
    scoring = Scoring(game, episode)
    results = {}
    recordings = []
    columns = []
    for name, policy in policies.items():
        recording = _Recording(scenario, options_of(policy).rotation, edges, kept)
        recording.totals = play_rounds(policy, games.get(name, game), episode, recording.add)
        recordings.append(recording)
        results[name] = scoring.result(recording.totals, recording.lost)
        column = _column(name, recording, scenario, scoring, members, edges)
        if name in earlier_utility and not _is_same_play(recording.totals, earlier_utility[name]):
            column.warnings.append(
                "It played differently for the comparison's table, where its utility in this "
                f"episode is {show(earlier_utility[name].sum())}."
            )
        columns.append(column)

    can_lose = any(recording.can_lose for recording in recordings)
    has_rotation = any(recording.rotation for recording in recordings)
    introduction = _introduction(scenario, length, can_lose, has_rotation)
    return Content(
        headline=scoring.headline(results),
        reason=scoring.reason(results),
        introduction=f"{introduction} {scoring.explanation()}",
        measure=scoring.measure,
        unit="round",
        members=members,
        edges=edges,
        kept=kept,
        opening=_choose_opening(recordings),
        panels=_panels(scenario, can_lose),
        columns=columns,
        auction={
            "values": recordings[0].step_field("values"),
            "slots": list(scenario.slots),
            "reserve": scenario.reserve,
            "is_first_price": scenario.auction == "first",
            "can_lose": can_lose,
            "has_messages": any(column.steps["sent"] is not None for column in columns),
        },
        omissions=_omissions(scenario, edges, kept),
        notes=_notes(scenario, scoring, can_lose),
    )
