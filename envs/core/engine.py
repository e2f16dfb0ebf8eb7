"""A batch of episodes, stepped together. Every environment form is a thin layer over this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.core import stepping
from copace.envs.core.actions import ActionEncoding, refuse_non_finite
from copace.envs.core.market import Market, auction_of, new_market, without_padding
from copace.envs.core.messages import listen, start_talk
from copace.envs.core.observations import make_view, observation_names, return_slack
from copace.envs.core.options import Options
from copace.envs.core.rules import OUTCOMES, SPEND, VALUE
from copace.envs.core.stepping import INFO_KEYS, EngineState, Standing
from copace.envs.errors import InputError
from copace.envs.jit.compiler import compile_for
from copace.envs.jit.simd import padded
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.sampling.sampler import VALUES, Sampler, draw_rounds
from copace.envs.scenarios.scenario import Scenario, return_targets

STEP_TOTALS = ("paid", "wins", "utility", "cost", "outcomes")  # Sums over a step's rounds.
_BLOCK_CELLS, _BLOCK_ROUNDS = 1 << 14, 128  # Draws made ahead stay in the cache.


def shortfall(value: FloatArray, spend: FloatArray, targets: FloatArray) -> FloatArray:
    """The value that a return target still asks for."""
    return np.maximum(targets * spend - value, 0)


class Engine:
    """Plays a batch of episodes, all in the same round.

    `reset` and `step` return fresh observations, shaped (lanes, members, features), and a fresh
    info block, shaped (info_keys, members, lanes).
    """

    episodes: Episodes
    lengths: IntArray
    market: Market

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.scenario, self.options = scenario, options
        self.members, self.horizon = scenario.size, scenario.horizon
        self.top_value = scenario.top_value
        self.encoding = ActionEncoding(options, self.top_value)
        self.observation_names = observation_names(scenario, options)
        self.round: int | None = None
        self.done = False
        self._dealer, self._targets = Sampler(scenario), return_targets(scenario)
        self._has_outcomes = self._dealer.rows.end > self._dealer.rows.outcomes
        self.info_keys = INFO_KEYS + ("outcomes",) * self._has_outcomes
        self.info_keys += ("shortfall",) * (self._targets is not None)
        self._has_extras = self.info_keys != INFO_KEYS or bool(options.messages)
        self._dtype, self._rounds_per_step = np.dtype(options.dtype), options.rounds_per_step
        self._rounds_shown = 2 if options.messages else 1
        self._kernels: tuple[Callable[..., Any], ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        # A view would be pickled as a copy, and so would stop following the books.
        return vars(self) | {"_kernels": (), "market": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.round is not None:
            self._bind()

    def reset(self, episodes: Episodes) -> tuple[FloatArray, FloatArray]:
        scenario, options, lanes = self.scenario, self.options, len(episodes)
        self._seen_shape = lanes, self.members, len(self.observation_names)
        self._info_shape = len(self.info_keys), self.members, lanes
        self._amounts_shape = self.members, lanes
        self.episodes, self.lengths = episodes, episode_lengths(scenario, episodes)
        self._sampler = self._dealer.state_for(episodes)
        market = new_market(scenario, draw_budgets(scenario, episodes), self.lengths)
        rows = self._dealer.rows.end
        rounds = min(_BLOCK_CELLS // (rows * market.ledger.shape[2]), _BLOCK_ROUNDS)
        block = padded(np.zeros((max(rounds, 8 if options.messages else 1), rows, lanes)))
        view = make_view(self.top_value, self.lengths, options)
        auction = auction_of(scenario, options.budget == "hard", options.rotation)
        played = np.zeros((self.members, lanes))
        self.game = EngineState(market, auction, self.encoding.bidding, block, played, view.lengths)
        self._standing = Standing(view, market.ledger, block, played)
        if options.messages:
            keys = self._sampler.keys
            self._talk = start_talk(keys, self.members, options.messages, self.top_value)
        self._outcomes_before = np.zeros_like(played)
        self._bind()
        self.round, self.done, self._opening, self._info = 0, False, 0, np.zeros(self._info_shape)
        self._draw_from(0)
        return self.report()

    def _bind(self) -> None:
        game, seen, info = self.game, np.empty((0, 0, 0), self._dtype), np.empty((0, 0, 0))
        self.market = without_padding(game.market, len(self.episodes))
        if self._kernels and not self._sampler.replay:  # Only a trace's arrays can change type.
            return
        self._kernels = (
            compile_for(draw_rounds, self._sampler, 0, game.block),
            compile_for(stepping.play, game, game.values_played, 0, 0, 0, 0, info),
            compile_for(stepping.report, self._standing, 0, 0, seen, info),
            *(
                [compile_for(listen, self._talk, game.block[0], 0, seen)]
                if self.options.messages
                else []
            ),
        )

    def require_started(self) -> int:
        if self.round is None:
            raise RuntimeError("no episode has started: call reset() first")
        return self.round

    def require_running(self) -> int:
        if self.round is None or self.done:
            self.require_started()
            raise RuntimeError("the episode has ended: call reset() to start another")
        return self.round

    def step(self, actions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`actions` is (lanes, members, *encoding.shape)."""
        self.play(actions)
        return self.report()

    def play(self, actions: FloatArray, until: int | None = None) -> None:
        """Play the rest of the step, or only up to round `until`."""
        amounts, symbols = self.encoding.decode(actions)
        self.play_by_member(amounts.T.astype(np.float64, order="C"), until)
        if symbols is not None:
            self._talk.said[:] = symbols

    def play_by_member(
        self,
        amounts: FloatArray,
        until: int | None = None,
        kernel: Callable[..., bool] | None = None,
    ) -> None:
        """The same for decoded actions: C-ordered float64, shaped (members, lanes).

        `kernel` takes the place of `stepping.play`.
        """
        now, opening = self.require_running(), self._opening
        if amounts.shape != self._amounts_shape:
            raise InputError(f"actions must have shape {self._amounts_shape[::-1]}")
        last, play = until or opening + self._rounds_per_step, kernel or self._kernels[1]
        last = last if last < self.horizon else self.horizon
        if now == opening:
            self._info = np.empty(self._info_shape)
        while now < last:
            if now == self._block_end:
                self._draw_from(now)
            stop = last if last < self._block_end else self._block_end
            if not play(self.game, amounts, opening, now, stop, self._block_start, self._info):
                refuse_non_finite(amounts.T)
            now = stop
        self.round, self.done = now, now == self.horizon

    def step_by_member(self, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`play_by_member` and `report`, with a short cut for the commonest step."""
        now, kernels = self._opening, self._kernels
        if now >= self._short_cut_ends or amounts.shape != self._amounts_shape:
            self.play_by_member(amounts)
            return self.report()
        seen, info = np.empty(self._seen_shape, self._dtype), np.empty(self._info_shape)
        if not kernels[1](self.game, amounts, now, now, now + 1, self._block_start, info):
            refuse_non_finite(amounts.T)
        self.round = self._opening = now + 1
        kernels[2](self._standing, now + 1, self._block_start, seen, info)
        return seen, info

    def report(self) -> tuple[FloatArray, FloatArray]:
        """End the step."""
        self._opening, info = self.round or 0, self._info
        seen = self._look(info)
        if self._has_outcomes:
            so_far = self.market.ledger[OUTCOMES].copy()
            info[len(INFO_KEYS)], self._outcomes_before = so_far - self._outcomes_before, so_far
        return seen, info

    def observe(self) -> FloatArray:
        """The latest observations again."""
        self.require_started()
        return self._look(np.zeros(self._info_shape))

    def info_dict(self, info_block: FloatArray) -> Info:
        """An info block as a dict of (lanes, members) arrays."""
        return dict(zip(self.info_keys, info_block.transpose(0, 2, 1), strict=True))

    def _draw_from(self, first: int) -> None:
        self._kernels[0](self._sampler, first, self.game.block)
        self._block_start, self._block_end = first, first + len(self.game.block)
        is_simple = self._rounds_per_step == 1 and not self._has_extras
        self._short_cut_ends = min(self._block_end, self.horizon) - 1 if is_simple else 0

    def _look(self, info: FloatArray) -> FloatArray:
        now, seen = self._opening, np.empty(self._seen_shape, self._dtype)
        if now + self._rounds_shown > self._block_end:
            self._draw_from(now)
        self._kernels[2](self._standing, now, self._block_start, seen, info)
        if not self._has_extras:
            return seen
        if self.options.messages:
            next_values = self.game.block[now + 1 - self._block_start, VALUES:]
            self._kernels[3](self._talk, next_values, now, seen)
        if self._targets is not None:
            ledger, column = self.market.ledger, self.observation_names.index("return_slack")
            seen[..., column] = return_slack(ledger, self._targets).T
            missing = shortfall(ledger[VALUE], ledger[SPEND], self._targets[:, None])
            info[-1] = missing if self.done else 0
        return seen
