"""Seating policies in a batch of days, and playing the days out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.baselines.auctionnet.registry import make_policy
from copace.envs.arrays import Episodes, IntArray
from copace.envs.auctionnet.constants import NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.days import Days
from copace.envs.auctionnet.engine import Lineup, scripted_lineup
from copace.envs.auctionnet.market import ROTATING, Market
from copace.envs.auctionnet.observations import observation_names
from copace.envs.auctionnet.options import DEFAULT_OPPORTUNITIES, AuctionNetOptions
from copace.envs.auctionnet.seats import Seats
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError
from copace.envs.sampling.hashing import POLICY, derive
from copace.envs.scenarios.scenario import Pacing


class PolicyLineup:
    """One policy, whose members are all of some seats."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def reset(self, days: Days, episodes: Episodes, seats: IntArray) -> None:
        """Reset the policy, and seat it under the options that it then has."""
        accounts = np.take_along_axis(days.ledger, seats, axis=1)

        def setup_under(options: Any) -> Setup:
            return Setup(
                budgets=accounts["budget"].copy(),
                horizon=NUM_TICKS,
                top_value=float(days.ledger["target"].max()),
                observation_names=observation_names(options),
                pacing=Pacing(),
                # Policies in different seats must not share their randomness.
                seeds=derive(derive(episodes["key"], POLICY), seats[:, 0].astype(np.uint64)),
            )

        self.policy.reset(setup_under(AuctionNetOptions(**self.policy.options)))
        self._seats = Seats(days, seats, AuctionNetOptions(**self.policy.options))

    def bid(self) -> None:
        """Ask the policy for the coming tick's actions, and enter them."""
        seats = self._seats
        observations, info_block = seats.report()
        actions = self.policy.act(observations, seats.info_dict(info_block))
        shape = *seats.seats.shape, *seats.encoding.shape
        actions = as_actions(actions, shape, "the policy's actions")
        seats.submit(actions.astype(seats.options.dtype, copy=False))


class MixedLineup:
    """A policy for each of some seats. One that is listed for several plays them as its members."""

    def __init__(self, policies: Sequence[Any], market: Market, seats: Sequence[int]) -> None:
        places: dict[Any, list[int]] = {}
        for place, policy in enumerate(policies):
            places.setdefault(policy if isinstance(policy, str) else id(policy), []).append(place)
        self._parts = [
            (make_lineup(policies[part[0]], market.replace(seats=[seats[i] for i in part])), part)
            for part in places.values()
        ]

    @property
    def policies(self) -> list[Policy]:
        """The policy of each seat that the field's rules do not play."""
        lineups = (lineup for lineup, places in self._parts for _ in places)
        return [lineup.policy for lineup in lineups if isinstance(lineup, PolicyLineup)]

    def reset(self, days: Days, episodes: Episodes, seats: IntArray) -> None:
        """Seat every policy."""
        for lineup, places in self._parts:
            lineup.reset(days, episodes, seats[:, places])

    def bid(self) -> None:
        """Enter every policy's bids."""
        for lineup, _ in self._parts:
            lineup.bid()


def make_lineup(policy: Any, market: Market) -> Lineup:
    """Return the lineup of one policy, named as for `make_policy`, in the market's seats."""
    return scripted_lineup(policy) or PolicyLineup(make_policy(policy, market))


def make_opponents(market: Market) -> Lineup:
    """Return the lineup of the seats that are not the market's members."""
    opponents = market.opponents
    is_list = isinstance(opponents, list | tuple)
    if market.seats == ROTATING:
        if is_list:
            raise InputError("opponents: beside a rotating seat, one policy must play all others")
        return make_lineup(opponents, market.replace(seats=range(NUM_SEATS - 1)))
    seats = [seat for seat in range(NUM_SEATS) if seat not in market.seats]
    if is_list and len(opponents) != len(seats):
        raise InputError(
            f"opponents: needs a policy for each of the {len(seats)} other seats, or one for all, "
            f"not {len(opponents)}"
        )
    return MixedLineup(opponents if is_list else [opponents] * len(seats), market, seats)


def wanted_opportunities(policies: Sequence[Any]) -> int:
    """Return the size of the largest day that any of these policies asks for."""
    asked = (getattr(policy, "options", {}).get("opportunities") for policy in policies)
    return max(filter(None, asked), default=DEFAULT_OPPORTUNITIES)


def play_out(days: Days, lineup: Lineup) -> None:
    """Play all 48 ticks, with a lineup that has been reset for these days."""
    for _ in range(NUM_TICKS):
        lineup.bid()
        days.play_tick()
