"""Playing one episode again, round by round. The page and `Comparison.rounds` both read it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.coalition.game import CoalitionGame
from copace.envs.coalition.history import OUTSIDE_BUYER, RIVAL_BUYER, UNSOLD, RoundLog, Rounds
from copace.envs.coalition.seats import whole_market
from copace.envs.core import rules
from copace.envs.game import Engine
from copace.envs.results import checkpoint_rounds
from copace.envs.sampling.episodes import episode_lengths

_CHUNK_ENTRIES = 1 << 17  # Rounds times members. It bounds the memory that a long episode takes.
_BUYERS = {UNSOLD: None, OUTSIDE_BUYER: "outside", RIVAL_BUYER: "rival"}


class Totals(NamedTuple):
    """An episode's totals as a comparison counts them, each shaped (members,)."""

    budget: FloatArray
    spend: FloatArray
    value: FloatArray
    wins: FloatArray
    outcomes: FloatArray
    ran_out: FloatArray  # The round in which the budget ran out, or the episode's length.


def play_rounds(
    policy: Policy, game: CoalitionGame, episode: Episodes, on_rounds: Callable[[Rounds], None]
) -> Totals:
    """Play a batch of one episode, and pass its rounds to `on_rounds`, some thousands at a time."""
    scenario = game.scenario
    length = int(episode_lengths(scenario, episode)[0])
    capacity = min(_CHUNK_ENTRIES // scenario.size, length)
    checkpoints = {int(end): index for index, end in enumerate(checkpoint_rounds(scenario.horizon))}
    log: RoundLog

    def after_round(engine: Engine, index: int) -> None:
        nonlocal log
        played = index + 1
        if index == 0:
            log = RoundLog(whole_market(engine), capacity)
        if played <= length:  # A replay's later rounds are padding.
            log.add()
            if played == length or len(log) == capacity:
                on_rounds(log.take())
        if played in checkpoints:
            engine.read_checkpoint(checkpoints[played], None)

    engine = rollout(policy, game, episode, range(1, scenario.horizon + 1), after_round)
    rows = [rules.BUDGET, rules.SPEND, rules.VALUE, rules.WINS, rules.OUTCOMES]
    ledger = whole_market(engine).market.ledger[rows, :, 0]
    return Totals._make([*ledger, engine.measure().members["ran_out_round"][0]])


def round_columns(policy: Policy, game: CoalitionGame, episode: Episodes) -> dict[str, Any]:
    """Play one episode, and return the columns of `Comparison.rounds`, as polars series."""
    import polars

    chunks: list[Rounds] = []
    play_rounds(policy, game, episode, chunks.append)

    def whole(field: str) -> Any:
        """Shaped (members or slots, rounds)."""
        return np.concatenate([getattr(chunk, field) for chunk in chunks]).T

    def null_where(is_null: Any, column: Any) -> Any:
        return polars.Series(column).set(polars.Series(is_null), None)

    exposure = whole("exposure")
    outside = whole("outside")
    rounds = np.arange(exposure.shape[1])
    winner = exposure.argmax(axis=0)
    nobody_won = ~exposure.any(axis=0)
    columns = {
        "round": rounds,
        "outside": outside[0],
        "winner": null_where(nobody_won, winner),
        "price": null_where(nobody_won, whole("paid")[winner, rounds]),
    }
    by_member = {"value": "values", "bid": "bids", "paid": "paid", "remaining_budget": "remaining"}
    if chunks[0].sent is not None:
        by_member["message"] = "sent"
    for name, field in by_member.items():
        columns |= {f"{name}_{member}": column for member, column in enumerate(whole(field))}

    slots = np.array(game.scenario.slots)
    columns["lost_to_members"] = slots @ whole("markups")
    payments = slots[:, None] * whole("prices")
    for slot, buyers in enumerate(whole("buyers")):
        kinds = polars.Series(buyers).replace_strict(
            _BUYERS, default="member", return_dtype=polars.String
        )
        columns |= {
            f"slot_{slot}_outside": outside[slot],
            f"slot_{slot}_buyer": kinds,
            f"slot_{slot}_winner": null_where(buyers < 0, buyers),
            f"slot_{slot}_price": null_where(buyers == UNSOLD, payments[slot]),
        }
    return columns
