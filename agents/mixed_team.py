"""A policy that was trained in some seats, together with its partners, as one for all members."""

import numpy as np

from copace.agents.partners import apart_from, start_side
from copace.agents.policy import Policy, Setup, options_of
from copace.envs.arrays import FloatArray, Info
from copace.envs.coalition.game import CoalitionGame
from copace.envs.coalition.seats import SidePlayer, shared_options
from copace.envs.core.actions import with_symbols


class MixedTeam(Policy):
    """Plays `entrant` in a game's seats and its partners in the rest, with bids in money.

    Args:
        entrant: The policy in the seats. It gets every member's row.
        game: Who sits where.
        seating: What the label says of that.
    """

    def __init__(self, entrant: Policy, game: CoalitionGame, seating: str) -> None:
        self.entrant = entrant
        self._game = game
        self._seating = seating
        self.options = shared_options(options_of(entrant), game.partners.all_options()).settings()

    @property
    def label(self) -> str:  # type: ignore[override]
        return "; ".join(filter(None, [self.entrant.label, self._seating]))

    def reset(self, setup: Setup) -> None:
        """Reset all the policies, which may change their options, and so the market's."""
        game = self._game
        partners = apart_from(self.entrant, game).partners
        rows = np.arange(len(setup.budgets))
        seats = np.tile(game.own_members, (len(rows), 1))
        own = start_side(self.entrant, game, setup, rows, seats)
        sides = [own, *partners.sides_for(setup, seats)]
        market = shared_options(own.options, partners.all_options())
        self.options = market.settings()
        self._num_symbols = market.messages
        self._players = [
            SidePlayer(game.scenario, market, side, setup.budgets, setup.lengths, side is own)
            for side in sides
        ]

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        bids = np.empty(observations.shape[:2])
        symbols = np.empty(bids.shape, np.int64)
        for player in self._players:
            player.enter_orders(observations, info, bids, symbols)
        return with_symbols(bids, symbols, self._num_symbols) if self._num_symbols else bids
