"""One round: its auction, and the partners who can play in it. Arrays are over the members."""

from itertools import permutations
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from copace.envs.jax.draws import Market
from copace.envs.scenarios.scenario import Scenario


class State(NamedTuple):
    """An episode before its coming round. Unless noted, an array has an entry for each member."""

    market: Market
    round: Array  # The number of rounds played.
    values: Array  # Of the coming round.
    next_values: Array  # Of the round after it.
    places: Array  # In the coming round's order.
    symbols: Array  # Those said in the last step, or -1.
    remaining: Array  # Of the budget, rounded down.
    rounded_off: Array  # From that.
    spend: Array
    value_won: Array
    wins: Array
    value_sums: Array  # Over the rounds played.
    last_paid: Array  # In the last round.
    step_paid: Array  # These three are totals of the last step.
    step_wins: Array
    step_utility: Array
    partners: Any  # What they remember, or None.


def pace(money: Array, on_schedule: Array) -> Array:
    """Return 0 on schedule, towards 1 with money to spare, and -1 with none."""
    return (money - on_schedule) / jnp.maximum(money + on_schedule, 1e-30)


def rank(bids: Array, tie_break: Array) -> tuple[Array, Array, Array]:
    """Return the top bid, the second, and a mask of the leader. A zero bid abstains.

    Of n bidders tied at the top, number floor(tie_break * n) leads.
    """
    top = bids.max()
    tied = (bids == top) & (top > 0)
    tied_before = (tied & np.tri(len(bids), k=-1, dtype=bool)).sum(-1)
    leads = tied & (tied_before == jnp.minimum(jnp.floor(tie_break * tied.sum()), tied.sum() - 1))
    return top, jnp.where(leads, 0, bids).max(), leads


def sell(
    bids: Array, outside: Array, tie_break: Array, scenario: Scenario, rotation: bool
) -> tuple[Array, Array]:
    """Return a mask of the member who wins, if any does, and what each member pays."""
    top, second, leads = rank(bids, tie_break)
    floor = jnp.maximum(outside, scenario.reserve)
    price = floor if rotation else jnp.maximum(floor, second)
    won = leads & (top >= floor)
    return won, jnp.where(won, top if scenario.auction == "first" else price, 0)


def debit(remaining: Array, rounded_off: Array, paid: Array) -> tuple[Array, Array]:
    """Take a payment from a budget, which is `remaining` + `rounded_off`, and return both again.

    This is Kahan's summation, rounded down, so that payments never add up to more than a budget.
    """
    left = remaining - paid
    rounded_off += (remaining - left) - paid
    nearest = left + rounded_off
    lower = jnp.where(nearest - left > rounded_off, jnp.nextafter(nearest, -jnp.inf), nearest)
    return lower, rounded_off - (lower - left)


class Pacers:
    """IP, CP or HP, as `rule` says, for the members in the mask `plays`.

    They remember their multipliers, and HP's pseudo multipliers.
    """

    def __init__(
        self, rule: str, settings: dict[str, Any], plays: np.ndarray, scenario: Scenario
    ) -> None:
        self._rule = rule
        self._plays = plays
        self._horizon = scenario.horizon
        self._pacing = scenario.pacing.replace(**settings)

    def start(self, cell: Array) -> Any:
        """Return their memory before the first round, from one of `random_cells`."""
        return jnp.full((2, len(self._plays)), self._pacing.initial, jnp.float32)

    def _elect(self, state: State, tie_break: Array) -> tuple[Array, Array, Array]:
        paced = state.values / (1 + state.partners[int(self._rule == "hp")])
        return rank(jnp.where(self._plays, jnp.minimum(paced, state.remaining), 0), tie_break)

    def act(self, state: State, tie_break: Array) -> tuple[Array, Array | int]:
        """Return every member's bid and symbol, of which only their own count."""
        bids = state.values / (1 + state.partners[0])
        return (bids if self._rule == "ip" else bids * self._elect(state, tie_break)[2]), 0

    def learn(self, state: State, tie_break: Array, won: Array, paid: Array) -> Any:
        """Return their memory after a round. `state` is that before it."""
        multipliers, pseudo = state.partners
        step = self._pacing.step_scale / self._horizon**0.5
        rho = state.market.budgets / self._horizon
        cap: Any = self._pacing.cap
        if self._rule == "hp":
            top, second, _ = self._elect(state, tie_break)
            paid_under_ip = jnp.where(won & (top >= paid), jnp.maximum(paid, second), 0)
            cap = pseudo = jnp.clip(pseudo - step * (rho - paid_under_ip), 0, cap)
        return jnp.stack([jnp.clip(multipliers - step * (rho - paid), 0, cap), pseudo])


class Strangers:
    """Partners who take turns. They remember their language: the symbol for each quartile."""

    def __init__(
        self, rule: str, settings: dict[str, Any], plays: np.ndarray, scenario: Scenario
    ) -> None:
        self._settings = settings
        self._scenario = scenario
        self._languages = np.array(list(permutations(range(4))), np.int32)

    def start(self, cell: Array) -> Any:
        """Return their memory before the first round, from one of `random_cells`."""
        return jnp.asarray(self._languages)[cell % len(self._languages)]

    def act(self, state: State, tie_break: Array) -> tuple[Array, Array | int]:
        """Return every member's bid and symbol, of which only their own count."""
        language, settings = state.partners, self._settings
        claims = (state.symbols[:, None] == language).argmax(-1)
        priority = claims * len(claims) - state.places
        leads = (priority == priority.max()) & (state.symbols >= 0)
        time_left = 1 - state.round.astype(jnp.float32) / self._scenario.horizon
        own_pace = pace(state.remaining / state.market.budgets, time_left)
        shades = jnp.clip(settings["shade"] + settings["gain"] * own_pace, 0, 1)
        scaled = state.next_values[:, None] / self._scenario.top_value
        return shades * state.values * leads, language[
            (scaled > np.float32(settings["cuts"])).sum(-1)
        ]

    def learn(self, state: State, tie_break: Array, won: Array, paid: Array) -> Any:
        """Return their memory after a round."""
        return state.partners


PARTNERS = {"ip": Pacers, "cp": Pacers, "hp": Pacers, "strangers": Strangers}
