"""Our own coordinator. It is empirical: no guarantee is proved.

1. Each member's shade is steered towards spending what is left evenly over the rounds left.
2. A Kaplan-Meier estimate of the outside bid is kept, from prices paid and bids lost.
3. The member whose bid adds the most expected utility, net of its budget's shadow price, is
   elected. This is the election of the online bound.
4. IP is simulated alongside, under that estimate. A member who falls behind its simulated utility
   gets more weight in the election until it has caught up.

Money is in units of the top value throughout, so its scale does not matter. The rules take a pack
of episodes, except those that look up an amount's bin, which differs from one episode to the next.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from copace.agents.policy import Policy, Setup, reset_for_episodes
from copace.baselines.pacing import outside_model
from copace.baselines.pacing.base import BIDS_IN_MONEY
from copace.baselines.pacing.outside_model import AMOUNT, CHANCE, SURPLUS
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.coalition.metrics import measure, new_metrics, update_metrics
from copace.envs.core.actions import ActionEncoding, Bidding, as_actions, bid_for
from copace.envs.core.market import (
    Auction,
    Market,
    auction_of,
    new_market,
    pack_of,
    run_auction,
    without_padding,
)
from copace.envs.core.rules import BID, EXPOSURE, NOBODY, PAID, REMAINING, Ranking, rank
from copace.envs.game import Game
from copace.envs.jit.compiler import (
    WIDTH,
    any_lane,
    clip,
    compile_for,
    kernel,
    maximum,
    minimum,
    pack,
    padded,
    rule,
    where,
)
from copace.envs.results import Results
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.sampling.sampler import TIE_BREAK, VALUES, Sampler, SamplerState, draw_rounds

# Rows of the state, shaped (_STATE_ROWS, members, episodes). IP is simulated alongside.
_STATE_ROWS = 13
_VALUE, _REMAINING, _PAID, _WINS = range(4)  # From the latest info. Only the sign of _WINS counts.
_SHADE = 4
_IP_SHADE = 5
_IP_REMAINING = 6  # The budget that is left under the simulated IP.
_DEFICIT = 7  # How far the member's expected utility is behind that under the simulated IP.
_IP_UTILITY = 8
_WEIGHT = 9  # In the election.
_BID = 10
_RHO = 11
_WARM_UP = 12  # In rounds.
# Rows of what the members share, shaped (_SHARED_ROWS, episodes).
_SHARED_ROWS = 4
_HORIZON, _LEAST_STEP, _TIE_BREAK, _LEADER = range(_SHARED_ROWS)
# Rows of one pack's working space, shaped (_WORK_ROWS, members + 2, WIDTH). It has a column for the
# bid that each member would make, and then for the simulated IP's top bid and its second.
_SCORE = outside_model.QUERY_ROWS
_WORK_ROWS = _SCORE + 1

# One set of constants serves every market.
_FIRST_SHADE = 0.7
_EARLY_STEP = 0.6
_LATE_STEP = 0.3
_STEADY_STEP = 0.02
_MARGIN = 0.02  # Each member is to get this much more than under IP, for the estimate's error.
_DEFICIT_WEIGHT = 20.0
_REFIT_EVERY = 16

_BLOCK_ROUNDS = 16  # Rounds that one pack plays in a row, while its state is in the cache.


class Adaptive(Policy):
    """Coordinates like CP, protects each member's IP utility like HP, and needs no tuning."""

    options = BIDS_IN_MONEY

    def reset(self, setup: Setup) -> None:
        episodes, members = self._shape = setup.budgets.shape
        self._top_value = setup.top_value
        shared = np.zeros((_SHARED_ROWS, episodes))
        shared[_HORIZON] = setup.lengths
        shared[_LEAST_STEP] = _STEADY_STEP / np.sqrt(shared[_HORIZON])
        shared[_LEADER] = NOBODY
        states = np.zeros((_STATE_ROWS, members, episodes))
        states[[_SHADE, _IP_SHADE]] = _FIRST_SHADE
        states[_WEIGHT] = 1
        states[_IP_REMAINING] = setup.budgets.T / self._top_value
        states[_RHO] = states[_IP_REMAINING] / shared[_HORIZON]
        states[_WARM_UP] = 10 + 1 / states[_RHO]
        self._states = padded(states)
        self._shared = padded(shared)
        # A pack's models lie together, or nearly every look-up would miss the processor's cache.
        packs = -(-episodes // WIDTH)
        self._models = padded(
            np.zeros((packs, outside_model.MODEL_ROWS, outside_model.BINS + 1, 1))
        )
        self._work = padded(np.zeros((_WORK_ROWS, members + 2, 1)))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Learn from the last round, elect one bidder, and return bids in money."""

        def read(key: str) -> FloatArray:
            return as_actions(info[key], self._shape, f"info[{key!r}]").T

        episodes = self._shape[0]
        states = self._states[..., :episodes]
        for row, key in ((_VALUE, "value"), (_REMAINING, "remaining_budget"), (_PAID, "paid")):
            np.divide(read(key), self._top_value, out=states[row], dtype=float)
        states[_WINS] = read("wins")
        self._shared[_TIE_BREAK, :episodes] = read("tie_break")[0]
        played = int(info["round"][0, 0])
        _step_each(self._states, self._shared, self._models, self._work, 0, episodes, played)
        return (states[_BID] * self._top_value).T

    @property
    def multipliers(self) -> FloatArray:  # type: ignore[override]
        """The pacing multipliers that would give the latest shades: 1 / shade - 1."""
        return 1 / self._states[_SHADE, :, : self._shape[0]].T - 1

    def _play_whole(self, game: Game, episodes: Episodes) -> Results:
        """Play whole episodes in compiled code, as stepping this class's own `act` would."""
        scenario: Any = game.scenario
        options = reset_for_episodes(self, game, episodes)
        lengths = episode_lengths(scenario, episodes)
        market = new_market(scenario, draw_budgets(scenario, episodes), lengths)
        metrics = new_metrics(scenario.horizon, scenario.size, lengths)
        sampler = Sampler(scenario).state_for(episodes)
        block = padded(np.zeros((_BLOCK_ROUNDS, sampler.rows.end, len(episodes))))
        bidding = ActionEncoding(options, self._top_value).bidding
        inputs = _MarketSide(market, auction_of(scenario), bidding, self._top_value, sampler, block)
        arguments = (self._states, self._shared, self._models, self._work, inputs)
        play = compile_for(_play, *arguments, 0, 0)
        for sample, (start, stop) in enumerate(pairwise([0, *metrics.rounds.tolist()])):
            play(*arguments, start, stop)
            update_metrics(metrics, sample, market.ledger, self.multipliers.T.copy())
        market = without_padding(market, len(episodes))
        return measure(scenario, market, lengths, scenario.horizon, metrics)


class _MarketSide(NamedTuple):
    """The market's side of `play_whole`."""

    market: Market
    auction: Auction
    bidding: Bidding
    top_value: float
    sampler: SamplerState
    block: FloatArray  # (rounds, rows, episodes): working space for the draws


@rule
def _next_shade(
    state: FloatArray,
    shared: FloatArray,
    member: int,
    shade: float,
    paid: float,
    remaining: float,
    played: int,
) -> float:
    """Move a shade towards spending what is left evenly over the rounds that are left."""
    rounds_left = shared[_HORIZON] - played
    target = maximum(remaining, 0.0) / maximum(rounds_left, 1.0)
    # Large early, to find the level; large late, to land on the budget; never 0, to follow change.
    warm_up = state[_WARM_UP, member]
    step = _EARLY_STEP / (played + warm_up) + _LATE_STEP / (rounds_left + warm_up)
    step += shared[_LEAST_STEP]
    change = clip(step * (target - paid) / state[_RHO, member], -0.5, 0.5)
    return clip(shade * (1 + change), 1e-6, 1.0)


@rule
def _rank_in_turn(scores: FloatArray, tie_break: float) -> Ranking:
    """Rank as in an auction, but give a tie to the first from member floor(tie_break * members)."""
    top, second, leader = rank(scores, 0.0)
    if any_lane((second == top) & (top > 0)):
        start = tie_break * len(scores)
        for member in range(len(scores)):
            is_earlier = (leader + 1 <= start) & (start < member + 1)
            leader = where((scores[member] == top) & (top > 0) & is_earlier, member, leader)
    return top, second, leader


@rule
def _learn(state: FloatArray, shared: FloatArray, played: int) -> None:
    """Update the shades and the election's weights by the last round."""
    horizon = shared[_HORIZON]
    for member in range(state.shape[1]):
        shade = state[_SHADE, member]
        paid = state[_PAID, member]
        remaining = state[_REMAINING, member]
        moved = _next_shade(state, shared, member, shade, paid, remaining, played)
        state[_SHADE, member] = where(played < horizon, moved, shade)
        # A member who has fallen behind the simulated IP gets more weight, until it catches up.
        episode_utility = state[_IP_UTILITY, member] / played * horizon + 1
        deficit = maximum(state[_DEFICIT, member], 0.0)
        state[_WEIGHT, member] = 1 + _DEFICIT_WEIGHT * deficit / episode_utility


@rule
def _propose_bids(state: FloatArray, shared: FloatArray, work: FloatArray) -> float:
    """Fill in the amounts whose chances are needed, and return who leads under the simulated IP."""
    members = state.shape[1]
    ip_bids = work[_SCORE, :members]
    for member in range(members):
        value = state[_VALUE, member]
        work[AMOUNT, member] = minimum(state[_SHADE, member] * value, state[_REMAINING, member])
        ip_bids[member] = minimum(state[_IP_SHADE, member] * value, state[_IP_REMAINING, member])
    top_bid, second_bid, leader = _rank_in_turn(ip_bids, shared[_TIE_BREAK])
    work[AMOUNT, members] = top_bid
    work[AMOUNT, members + 1] = second_bid
    return leader


@rule
def _cost(work: FloatArray, column: int) -> float:
    """Return what a bid can expect to pay against the outside bid alone."""
    return work[AMOUNT, column] * work[CHANCE, column] - work[SURPLUS, column]


@rule
def _simulate_ip(
    state: FloatArray, shared: FloatArray, work: FloatArray, leader: float, played: int
) -> None:
    """Play one round of IP, in expectation under the estimated outside bid."""
    members = state.shape[1]
    chance = work[CHANCE, members]
    cost = _cost(work, members) + work[SURPLUS, members + 1]
    for member in range(members):
        paid = where(leader == member, cost, 0.0)
        utility = where(leader == member, state[_VALUE, member] * chance - cost, 0.0)
        state[_IP_REMAINING, member] -= paid
        state[_IP_UTILITY, member] += utility
        state[_DEFICIT, member] += (1 + _MARGIN) * utility
        shade = state[_IP_SHADE, member]
        remaining = state[_IP_REMAINING, member]
        state[_IP_SHADE, member] = _next_shade(
            state, shared, member, shade, paid, remaining, played + 1
        )


@rule
def _elect_and_bid(state: FloatArray, shared: FloatArray, work: FloatArray, played: int) -> None:
    """Let only one member bid: the one with the most weighted utility, less its budget's cost."""
    members = state.shape[1]
    scores = work[_SCORE, :members]
    for member in range(members):
        value_won = state[_VALUE, member] * work[CHANCE, member]
        net_value = value_won - _cost(work, member) / state[_SHADE, member]
        scores[member] = state[_WEIGHT, member] * net_value
    leader = shared[_LEADER] = _rank_in_turn(scores, shared[_TIE_BREAK])[2]
    for member in range(members):
        bid = where(leader == member, work[AMOUNT, member], 0.0)
        state[_BID, member] = where(played < shared[_HORIZON], bid, state[_BID, member])
        utility = state[_VALUE, member] * work[CHANCE, member] - _cost(work, member)
        state[_DEFICIT, member] -= where(leader == member, utility, 0.0)


@kernel
def _step_each(
    states: FloatArray,
    all_shared: FloatArray,
    all_models: FloatArray,
    all_work: FloatArray,
    start: int,
    end: int,
    played: int,
) -> None:
    """Take one step in some episodes. One that has ended keeps its last shades and bids."""
    work = pack(all_work, 0)
    for first in range(start, end, WIDTH):
        state = pack(states, first)
        shared = pack(all_shared, first)
        models = all_models[first // WIDTH]
        for episode in range(first, min(first + WIDTH, end)):
            leader = int(all_shared[_LEADER, episode])
            if leader >= 0:
                last = states[:, leader, episode]
                outside_model.record(
                    models[..., episode - first], last[_BID], last[_WINS] > 0, last[_PAID]
                )
        if played > 0:
            _learn(state, shared, played)
        if played % _REFIT_EVERY == 0:
            memory = maximum(1 - _REFIT_EVERY / shared[_HORIZON], 0.5)
            outside_model.refit(pack(models, 0), memory)
        ip_leader = _propose_bids(state, shared, work)
        outside_model.look_up(models, all_work)
        _simulate_ip(state, shared, work, ip_leader, played)
        _elect_and_bid(state, shared, work, played)


@kernel
def _play(
    states: FloatArray,
    all_shared: FloatArray,
    all_models: FloatArray,
    all_work: FloatArray,
    game: _MarketSide,
    start: int,
    stop: int,
) -> None:
    """Play the rounds from `start` to `stop`, in every episode."""
    episodes = len(game.sampler.keys)
    for block_start in range(start, stop, _BLOCK_ROUNDS):
        block = game.block[: stop - block_start]
        draw_rounds(game.sampler, block_start, block)
        for first in range(0, episodes, WIDTH):
            state = pack(states, first)
            shared = pack(all_shared, first)
            market = pack_of(game.market, first)
            ledger = market.ledger
            for now in range(block_start, block_start + len(block)):
                draws = pack(block[now - block_start], first)
                shared[_TIE_BREAK] = draws[TIE_BREAK]
                for member in range(state.shape[1]):
                    state[_VALUE, member] = draws[VALUES + member] / game.top_value
                    state[_REMAINING, member] = ledger[REMAINING, member] / game.top_value
                    state[_PAID, member] = ledger[PAID, member] / game.top_value
                    state[_WINS, member] = ledger[EXPOSURE, member]
                end = min(first + WIDTH, episodes)
                _step_each(states, all_shared, all_models, all_work, first, end, now)
                for member in range(state.shape[1]):
                    amount = state[_BID, member] * game.top_value
                    bid = bid_for(amount, draws[VALUES + member], game.bidding)
                    ledger[BID, member] = where(now < shared[_HORIZON], bid, 0.0)
                run_auction(market, draws, now, game.auction)
