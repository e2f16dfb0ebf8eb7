"""A seat's steps in compiled code, where IP, CP or HP plays the other members."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.fast_path import RULES, learn, place_paced
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import Bidding
from copace.envs.core.engine import Engine
from copace.envs.core.market import pack_of, run_auction
from copace.envs.core.rules import BID, EXPOSURE, NOBODY, PAID
from copace.envs.core.stepping import EngineState, add_round, place_bids, start_step
from copace.envs.jit.compiler import WIDTH, compile_for, kernel, pack, padded, where
from copace.envs.sampling.sampler import VALUES


class _Others(NamedTuple):
    algorithm: int  # An index into RULES.
    pacers: FloatArray
    seat: int
    seat_bidding: Bidding
    seat_bids: FloatArray  # (1, episodes): working space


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
    """Play some rounds of a step. After `others`, it has the arguments of the engine's kernel."""
    seat = others.seat
    num_episodes = actions.shape[1]
    if first_round == step_start:
        start_step(state.market.ledger, info)
    for round_index in range(first_round, end_round):
        all_draws = state.block[round_index - block_start]
        place_bids(
            others.seat_bidding,
            actions[seat],
            all_draws[VALUES + seat],
            round_index,
            state.lengths,
            others.seat_bids[0],
        )
        for first_episode in range(0, num_episodes, WIDTH):
            market = pack_of(state.market, first_episode)
            draws = pack(all_draws, first_episode)
            pacer = pack(others.pacers, first_episode)
            ledger = market.ledger

            seat_value = draws[VALUES + seat]
            draws[VALUES + seat] = 0.0  # The others are not shown it.
            election = place_paced(others.algorithm, pacer, ledger, draws)
            draws[VALUES + seat] = seat_value
            ledger[BID, seat] = pack(others.seat_bids, first_episode)[0]
            run_auction(market, draws, round_index, state.auction)

            # The others learn from their own leader's result, whatever the seat has won.
            leader = election[2]
            paid = 0.0 * seat_value  # A packed 0.
            exposure = paid
            for member in range(ledger.shape[1]):
                paid = where(leader == member, ledger[PAID, member], paid)
                exposure = where(leader == member, ledger[EXPOSURE, member], exposure)
            winner = where(exposure > 0, leader, NOBODY)
            learn(others.algorithm, pacer, ledger, election, winner, paid)
        add_round(state, all_draws, info)
    return True  # The actions were valid: the seat has checked them.


class PacedOthers:
    """Steps an engine in which IP, CP or HP plays every member but one.

    Make one after each reset of the engine and of the policy.

    Args:
        policy: The others' policy, which must fit the fast path.
        engine: The engine to step.
        seat: The member that the learner plays.
        bidding: How the seat's actions become bids.
    """

    def __init__(self, policy: PacingPolicy, engine: Engine, seat: int, bidding: Bidding) -> None:
        assert policy._pacer is not None
        num_episodes = len(engine.episodes)
        self._others = _Others(
            algorithm=RULES.index(policy.rule),
            pacers=padded(policy._pacer),
            seat=seat,
            seat_bidding=bidding,
            seat_bids=padded(np.zeros((1, num_episodes))),
        )
        self._engine = engine
        self._actions = np.zeros((engine.members, num_episodes))
        self._compiled: Callable[..., bool] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}  # Compiled code cannot be pickled.

    def play(self, amounts: FloatArray, rounds: int) -> None:
        """Play one step of `rounds` rounds, with the seat's decoded actions, shaped (episodes,)."""
        self._actions[self._others.seat] = amounts
        until = self._engine.require_running() + rounds
        self._engine.play_decoded(self._actions, until, self._kernel)

    def _kernel(self, *arguments: Any) -> bool:
        self._compiled = self._compiled or compile_for(_play, self._others, *arguments)
        return self._compiled(self._others, *arguments)
