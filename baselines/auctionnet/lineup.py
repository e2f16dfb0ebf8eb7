"""Putting policies into the seats of a batch of days, and playing the days out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from copace.agents.loading import resolve_pretrained
from copace.agents.policy import Policy, Setup, check_actions, make_setup, reset_policy
from copace.baselines.registry import make_policy
from copace.envs.arrays import Episodes, IntArray
from copace.envs.auctionnet.constants import NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.days import Days
from copace.envs.auctionnet.engine import Lineup, scripted_lineup
from copace.envs.auctionnet.market import ROTATING, AuctionNetMarket
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.auctionnet.seats import Seats
from copace.envs.auctionnet.task import TASK
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.sampling.hashing import derive


class PolicyLineup:
    """One policy, named as for `make_policy`, whose members are all of the market's seats."""

    def __init__(self, policy: Any, market: Any) -> None:
        self.policy = make_policy(resolve_pretrained(policy, TASK), market)
        self._market = market

    def reset(self, days: Days, episodes: Episodes, seats: IntArray) -> None:
        """Reset the policy, and seat it under the options that it then has."""
        budgets = np.take_along_axis(days.ledger["budget"], seats, axis=1)

        def setup_for(options: Options) -> Setup:
            setup = make_setup(self._market, options, budgets, episodes)
            # Policies in different seats must not share their randomness.
            return replace(setup, seeds=derive(setup.seeds, seats[:, 0].astype(np.uint64)))

        options: Any = reset_policy(self.policy, setup_for, AuctionNetOptions)
        self._seats = Seats(days, seats, options)

    def bid(self) -> None:
        """Ask the policy for the coming tick's actions, and enter them."""
        seats = self._seats
        observations, info_block = seats.report()
        actions = self.policy.act(observations, seats.info_dict(info_block))
        shape = *seats.seats.shape, *seats.encoding.shape
        actions = check_actions(actions, shape, seats.options)
        seats.submit(actions.astype(seats.options.dtype, copy=False))


class MixedLineup:
    """A policy for each of some seats. One that is listed for several plays them as its members."""

    def __init__(
        self, policies: Sequence[Any], market: AuctionNetMarket, seats: Sequence[int]
    ) -> None:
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


def make_lineup(policy: Any, market: AuctionNetMarket) -> Lineup:
    """Return the lineup of one policy, named as for `make_policy`, in the market's seats."""
    return scripted_lineup(policy) or PolicyLineup(policy, market)


def make_opponents(market: AuctionNetMarket) -> Lineup:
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


def play_out(days: Days, lineup: Lineup) -> None:
    """Play all 48 ticks, with a lineup that has been reset for these days."""
    for _ in range(NUM_TICKS):
        lineup.bid()
        days.play_tick()
