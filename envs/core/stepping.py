"""The compiled parts of a step: playing its rounds, and writing its observations and info."""

from typing import NamedTuple

from copace.envs.arrays import FloatArray
from copace.envs.core.actions import Bidding, bid_for
from copace.envs.core.market import Auction, Market, pack_of, run_auction
from copace.envs.core.observations import ObservationSpec, observe
from copace.envs.core.rules import BID, BUDGET, EXPOSURE, PAID, REMAINING, SPEND
from copace.envs.jit.compiler import WIDTH, kernel, maximum, pack, rule
from copace.envs.sampling.sampler import TIE_BREAK, VALUES

# The rows of an info array, shaped (keys, members, num_envs). Some markets have more.
INFO_KEYS = (
    "paid",  # These four are the step's totals.
    "wins",
    "utility",
    "cost",  # New overspend: the constraint cost of safe RL.
    "value",  # Of the coming round.
    "remaining_budget",
    "spend",  # In the episode so far.
    "round",  # The number of the coming round.
    "tie_break",  # Of the coming round.
)
_PAID, _WINS, _UTILITY, _COST, _NEXT_VALUE, _REMAINING, _SPEND, _ROUND, _TIE_BREAK = range(9)


class EngineState(NamedTuple):
    """A batch of episodes in play. The last axis of each array is the padded environments."""

    market: Market
    auction: Auction
    bidding: Bidding
    block: FloatArray  # (rounds, rows, num_envs): draws made ahead
    value_sums: FloatArray  # (members, num_envs): over the rounds played
    lengths: FloatArray  # (num_envs,)


class ReportInputs(NamedTuple):
    """What `report` reads. Its type is the same in every kind of market, so it compiles once."""

    spec: ObservationSpec
    ledger: FloatArray
    block: FloatArray
    value_sums: FloatArray


@rule
def _copy(source: FloatArray, out: FloatArray) -> None:
    for env in range(len(out)):
        out[env] = source[env]


@rule
def all_finite(actions: FloatArray) -> bool:
    """Return whether no action is NaN or infinite."""
    finite = True
    for member in range(actions.shape[0]):
        for env in range(actions.shape[1]):
            action = actions[member, env]
            finite &= action - action == 0
    return finite


@rule
def start_step(ledger: FloatArray, info: FloatArray) -> None:
    """Set the step's totals to 0, and note the spend before it."""
    for member in range(info.shape[1]):
        for env in range(info.shape[2]):
            info[_PAID, member, env] = info[_WINS, member, env] = info[_UTILITY, member, env] = 0
        _copy(ledger[SPEND, member], info[_SPEND, member])


@rule
def place_bids(
    bidding: Bidding,
    actions: FloatArray,
    values: FloatArray,
    now: int,
    lengths: FloatArray,
    bids: FloatArray,
) -> None:
    """Write one member's bid in each environment. Nobody bids in the rounds that pad an episode."""
    for env in range(len(actions)):
        bid = bid_for(actions[env], values[env], bidding)
        bids[env] = bid if now < lengths[env] else 0.0


@rule
def add_round(state: EngineState, draws: FloatArray, info: FloatArray) -> None:
    """Add the round that was just played to the step's totals."""
    ledger = state.market.ledger
    for member in range(info.shape[1]):
        values = draws[VALUES + member]
        for env in range(info.shape[2]):
            paid = ledger[PAID, member, env]
            exposure = ledger[EXPOSURE, member, env]
            info[_PAID, member, env] += paid
            info[_WINS, member, env] += 1.0 if exposure > 0 else 0.0
            info[_UTILITY, member, env] += exposure * values[env] - paid
        value_sums = state.value_sums[member]
        for env in range(info.shape[2]):
            value_sums[env] += values[env]


@kernel
def play(
    state: EngineState,
    actions: FloatArray,
    step_start: int,
    first_round: int,
    end_round: int,
    block_start: int,
    info: FloatArray,
) -> bool:
    """Play some rounds of a step, and add them to `info`.

    Args:
        state: The episodes, which are changed in place.
        actions: (members, num_envs), as `ActionEncoding.decode` gives them.
        step_start: The step's first round.
        first_round: The first round to play.
        end_round: The round after the last one to play.
        block_start: The round of `state.block[0]`.
        info: (keys, members, num_envs).

    Returns:
        False, with nothing played, if an action is not finite.
    """
    members, num_envs = actions.shape
    if not all_finite(actions):
        return False
    if first_round == step_start:
        start_step(state.market.ledger, info)
    for now in range(first_round, end_round):
        draws = state.block[now - block_start]
        for member in range(members):
            values = draws[VALUES + member]
            bids = state.market.ledger[BID, member]
            place_bids(state.bidding, actions[member], values, now, state.lengths, bids)
        for first in range(0, num_envs, WIDTH):
            run_auction(pack_of(state.market, first), pack(draws, first), now, state.auction)
        add_round(state, draws, info)
    return True


@kernel
def report(
    inputs: ReportInputs, now: int, block_start: int, observations: FloatArray, info: FloatArray
) -> None:
    """Complete the step's `info`, and write the `observations` before round `now`."""
    ledger = inputs.ledger
    draws = inputs.block[now - block_start]
    for member in range(info.shape[1]):
        spend = ledger[SPEND, member]
        for env in range(info.shape[2]):
            allowed = maximum(info[_SPEND, member, env], ledger[BUDGET, member, env])
            info[_COST, member, env] = maximum(spend[env] - allowed, 0.0)  # New overspend.
            info[_ROUND, member, env] = now
        _copy(spend, info[_SPEND, member])
        _copy(draws[VALUES + member], info[_NEXT_VALUE, member])
        _copy(ledger[REMAINING, member], info[_REMAINING, member])
        _copy(draws[TIE_BREAK], info[_TIE_BREAK, member])
    observe(inputs.spec, ledger, draws[VALUES:], inputs.value_sums, now, observations)
