"""The compiled parts of a step: playing its rounds, and reporting on them."""

from typing import NamedTuple

from copace.envs.arrays import FloatArray
from copace.envs.core.actions import Bidding, bid_for
from copace.envs.core.market import Auction, Market, pack_of, run_auction
from copace.envs.core.observations import View, observe
from copace.envs.core.rules import BID, BUDGET, EXPOSURE, PAID, REMAINING, SPEND
from copace.envs.jit.compiler import kernel, maximum, rule
from copace.envs.jit.simd import WIDTH, pack
from copace.envs.sampling.sampler import TIE_BREAK, VALUES

# The rows of an info block, shaped (keys, members, lanes). Some markets have more.
INFO_KEYS = (
    *("paid", "wins", "utility", "cost"),
    *("value", "remaining_budget", "spend", "round", "tie_break"),
)
_PAID, _WINS, _UTILITY, _COST, _VALUE, _REMAINING, _SPEND, _ROUND, _TIE_BREAK = range(9)


class EngineState(NamedTuple):
    """A batch of episodes in play."""

    market: Market
    auction: Auction
    bidding: Bidding
    block: FloatArray  # (rounds, rows, lanes): draws made ahead
    values_played: FloatArray  # (members, lanes): their sum
    lengths: FloatArray  # (lanes,)


@rule
def open_step(ledger: FloatArray, info: FloatArray) -> None:
    for member in range(info.shape[1]):
        for lane in range(info.shape[2]):
            info[_PAID, member, lane] = info[_WINS, member, lane] = info[_UTILITY, member, lane] = 0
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
    """One member's, in each lane. Nobody bids in the rounds that pad an episode."""
    for lane in range(len(actions)):
        bid = bid_for(actions[lane], values[lane], bidding)
        bids[lane] = bid if now < lengths[lane] else 0.0


@rule
def add_round(game: EngineState, draws: FloatArray, info: FloatArray) -> None:
    ledger = game.market.ledger
    for member in range(info.shape[1]):
        paid, exposure, value = (
            ledger[PAID, member],
            ledger[EXPOSURE, member],
            draws[VALUES + member],
        )
        for lane in range(info.shape[2]):
            info[_PAID, member, lane] += paid[lane]
            info[_WINS, member, lane] += 1.0 if exposure[lane] > 0 else 0.0
            info[_UTILITY, member, lane] += exposure[lane] * value[lane] - paid[lane]
        played = game.values_played[member]
        for lane in range(info.shape[2]):
            played[lane] += value[lane]


@kernel
def play(
    game: EngineState,
    actions: FloatArray,
    opening: int,
    first: int,
    last: int,
    block_start: int,
    info: FloatArray,
) -> bool:
    """Rounds `first` to `last` - 1 of a step that began at `opening`.

    `actions` is (members, lanes). If one is not finite, nothing is played.
    """
    members, lanes = actions.shape
    finite = True
    for member in range(members):
        for lane in range(lanes):
            finite &= actions[member, lane] - actions[member, lane] == 0
    if not finite:
        return False
    if first == opening:
        open_step(game.market.ledger, info)
    for now in range(first, last):
        draws = game.block[now - block_start]
        for member in range(members):
            values, bids = draws[VALUES + member], game.market.ledger[BID, member]
            place_bids(game.bidding, actions[member], values, now, game.lengths, bids)
        for lane in range(0, lanes, WIDTH):
            run_auction(pack_of(game.market, lane), pack(draws, lane), now, game.auction)
        add_round(game, draws, info)
    return True


@rule
def _copy(source: FloatArray, out: FloatArray) -> None:
    for lane in range(len(out)):
        out[lane] = source[lane]


class Standing(NamedTuple):
    """The part of a game that a report reads, which is the same in every kind of market."""

    sight: View
    ledger: FloatArray
    block: FloatArray
    values_played: FloatArray


@kernel
def report(
    standing: Standing, now: int, block_start: int, seen: FloatArray, info: FloatArray
) -> None:
    """Close the step's `info`, and fill in `seen`, before round `now`."""
    ledger, draws = standing.ledger, standing.block[now - block_start]
    for member in range(info.shape[1]):
        budget, spend, before = ledger[BUDGET, member], ledger[SPEND, member], info[_SPEND, member]
        for lane in range(info.shape[2]):
            info[_COST, member, lane] = maximum(
                spend[lane] - maximum(before[lane], budget[lane]), 0.0
            )
            info[_ROUND, member, lane] = now
        _copy(spend, info[_SPEND, member])
        _copy(draws[VALUES + member], info[_VALUE, member])
        _copy(ledger[REMAINING, member], info[_REMAINING, member])
        _copy(draws[TIE_BREAK], info[_TIE_BREAK, member])
    observe(standing.sight, ledger, draws[VALUES:], standing.values_played, now, seen)
