"""Some seats' steps in compiled code, where IP, CP or HP plays the other members."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copace.agents.partners import compiled_form, named_rule
from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.fast_path import RULES, fits_fast_path, learn, place_paced
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.coalition.engine import CoalitionEngine
from copace.envs.core.actions import Bidding
from copace.envs.core.market import pack_of, run_auction
from copace.envs.core.rules import BID, EXPOSURE, NOBODY, PAID
from copace.envs.core.stepping import EngineState, add_round, place_bids, start_step
from copace.envs.jit.compiler import WIDTH, compile_for, kernel, pack, padded, where
from copace.envs.sampling.sampler import VALUES


class _Others(NamedTuple):
    algorithm: int  # An index into RULES.
    pacers: FloatArray
    seats: IntArray
    seat_bidding: Bidding
    seat_bids: FloatArray  # (seats, episodes): working space
    seat_values: FloatArray  # Likewise.


@kernel
def _play(
    others: _Others,
    state: EngineState,
    actions: FloatArray,
    step_start: int,
    first_round: int,
    end_round: int,
    block_start: int,
    info: FloatArray,
) -> bool:
    """Play some rounds of a step. After `others`, it has the arguments of the engine's kernel.

    The first rows of `actions` are the seats'.
    """
    seats = others.seats
    num_episodes = actions.shape[1]
    if first_round == step_start:
        start_step(state.market.ledger, info)
    for round_index in range(first_round, end_round):
        all_draws = state.block[round_index - block_start]
        for index, seat in enumerate(seats):
            values = all_draws[VALUES + seat]
            bids = others.seat_bids[index]
            place_bids(
                others.seat_bidding, actions[index], values, round_index, state.lengths, bids
            )
        for first_episode in range(0, num_episodes, WIDTH):
            market = pack_of(state.market, first_episode)
            draws = pack(all_draws, first_episode)
            pacer = pack(others.pacers, first_episode)
            seat_values = pack(others.seat_values, first_episode)
            ledger = market.ledger

            for index, seat in enumerate(seats):  # The others are not shown the seats' values.
                seat_values[index] = draws[VALUES + seat]
                draws[VALUES + seat] = 0.0
            election = place_paced(others.algorithm, pacer, ledger, draws)
            for index, seat in enumerate(seats):
                draws[VALUES + seat] = seat_values[index]
                ledger[BID, seat] = pack(others.seat_bids, first_episode)[index]
            run_auction(market, draws, round_index, state.auction)

            # The others learn from their own leader's result, whatever the seats have won.
            leader = election[2]
            paid = 0.0 * seat_values[0]  # A packed 0.
            exposure = paid
            for member in range(ledger.shape[1]):
                paid = where(leader == member, ledger[PAID, member], paid)
                exposure = where(leader == member, ledger[EXPOSURE, member], exposure)
            winner = where(exposure > 0, leader, NOBODY)
            learn(others.algorithm, pacer, ledger, election, winner, paid)
        add_round(state, all_draws, info)
    return True  # The actions were valid: the seats have checked them.


class PacedOthers:
    """Steps an engine in which IP, CP or HP plays every member but those in `seats`.

    Make one after each reset of the engine and of the policy. `bidding` is the seats' own.
    """

    def __init__(
        self, policy: PacingPolicy, engine: CoalitionEngine, seats: IntArray, bidding: Bidding
    ) -> None:
        assert policy._pacer is not None
        num_episodes = len(engine.episodes)
        self._others = _Others(
            algorithm=RULES.index(policy.rule),
            pacers=padded(policy._pacer),
            seats=seats,
            seat_bidding=bidding,
            seat_bids=padded(np.zeros((len(seats), num_episodes))),
            seat_values=padded(np.zeros((len(seats), num_episodes))),
        )
        self._engine = engine
        self._actions = np.zeros((engine.members, num_episodes))
        self._compiled: Callable[..., bool] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}  # Compiled code cannot be pickled.

    def play(self, amounts: FloatArray, until: int) -> None:
        """Play up to the round `until`, with the seats' decoded actions, (episodes, seats)."""
        self._actions[: amounts.shape[1]] = amounts.T
        self._engine.play_decoded(self._actions, until, self._kernel)

    def _kernel(self, *arguments: Any) -> bool:
        self._compiled = self._compiled or compile_for(_play, self._others, *arguments)
        return self._compiled(self._others, *arguments)


@compiled_form.register
def _(policy: PacingPolicy) -> Any:
    return partial(PacedOthers, policy) if fits_fast_path(policy) else None


@named_rule.register
def _(policy: PacingPolicy) -> Any:
    is_plain = fits_fast_path(policy) and type(policy).__name__ == policy.rule.upper()
    return (policy.rule, policy._settings) if is_plain else None
