"""A batch of episodes of the whole market, stepped together."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.coalition.metrics import RunningMetrics, measure, new_metrics, update_metrics
from copace.envs.coalition.rendering import render
from copace.envs.coalition.rewards import Rewards
from copace.envs.core import stepping
from copace.envs.core.actions import ActionEncoding, refuse_non_finite
from copace.envs.core.feedback import FIRST_FEATURE, observe_results, observe_speakers
from copace.envs.core.market import Market, auction_of, new_market, without_padding
from copace.envs.core.messages import new_message_state, observe_messages
from copace.envs.core.observations import (
    ObservationSpec,
    make_observation_spec,
    observation_names,
    return_slack,
)
from copace.envs.core.options import Options
from copace.envs.core.rules import OUTCOMES, SPEND, VALUE, shortfall
from copace.envs.core.stepping import INFO_KEYS, EngineState, ReportInputs
from copace.envs.errors import InputError
from copace.envs.game import Engine
from copace.envs.jit.compiler import compile_for, padded
from copace.envs.results import Results
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.sampling.sampler import VALUES, Sampler, draw_rounds
from copace.envs.scenarios.scenario import Scenario, return_targets

# Draws are made a block of rounds at a time. These limits keep a block in the processor's cache.
_MAX_BLOCK_DRAWS = 1 << 14
_MAX_BLOCK_ROUNDS = 128


class _Kernels(NamedTuple):
    """The compiled functions of a step, for the types of one engine's arrays."""

    draw_rounds: Callable[..., None]
    play: Callable[..., bool]
    report: Callable[..., None]
    observe_messages: Any  # These are None without messages or public feedback.
    observe_results: Any
    observe_speakers: Any


class CoalitionEngine(Engine):
    """The whole market, with one action for every member.

    Args:
        scenario: The market.
        options: Those of all members.
        team: The members whose payoffs the reward sums, or None for each member's own.

    Attributes:
        lengths: The episodes' real rounds, (num_envs,). In a replayed log, they may be fewer.
        market: Their ledgers and the platform's revenue, as views that follow the play.
    """

    lengths: IntArray
    market: Market
    _kernels: _Kernels

    def __init__(
        self, scenario: Scenario, options: Options, team: slice | list[int] | None = None
    ) -> None:
        self.scenario = scenario
        self.options = options
        self.members = scenario.size
        self.horizon = scenario.horizon
        self.top_value = scenario.top_value
        self.encoding = ActionEncoding(options, self.top_value)
        self.observation_names = observation_names(scenario, options)

        self._team = team
        self._sampler = Sampler(scenario)
        self._return_targets = return_targets(scenario)
        self._has_outcomes = self._sampler.rows.end > self._sampler.rows.outcomes
        self.info_keys: tuple[str, ...] = INFO_KEYS
        if self._has_outcomes:
            self.info_keys += ("outcomes",)
        if self._return_targets is not None:
            self.info_keys += ("shortfall",)
        # With these, the kernel `report` leaves some of the features or the info to Python.
        self._is_public = options.feedback == "public"
        self._has_extras = self.info_keys != INFO_KEYS or bool(options.messages) or self._is_public
        self._columns = {name: column for column, name in enumerate(self.observation_names)}
        self._dtype = np.dtype(options.dtype)
        self._is_compiled = False

    def __getstate__(self) -> dict[str, Any]:
        # Kernels do not pickle. A view would become a copy, which would not follow the play.
        return vars(self) | {"_kernels": None, "_is_compiled": False, "market": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.round is not None:
            self.market = without_padding(self.state.market, len(self.episodes))
            self._compile()

    def reset(self, episodes: Episodes) -> tuple[FloatArray, FloatArray]:
        scenario = self.scenario
        options = self.options
        num_envs = len(episodes)
        self.episodes = episodes
        self.lengths = episode_lengths(scenario, episodes)
        self._sampler_state = self._sampler.state_for(episodes)
        self._observations_shape = (num_envs, self.members, len(self.observation_names))
        self._info_shape = (len(self.info_keys), self.members, num_envs)
        self._actions_shape = (self.members, num_envs)

        market = new_market(scenario, draw_budgets(scenario, episodes), self.lengths)
        spec = make_observation_spec(self.top_value, self.lengths, options)
        self.state = EngineState(
            market=market,
            auction=auction_of(scenario, options.budget == "hard", options.rotation),
            bidding=self.encoding.bidding,
            block=self._new_block(num_envs, market.ledger.shape[2]),
            value_sums=padded(np.zeros((self.members, num_envs))),
            lengths=spec.lengths[0],
        )
        self.market = without_padding(market, num_envs)
        self._report_inputs = self._shown_state(spec)
        if options.messages:
            keys = self._sampler_state.keys
            self._messages = new_message_state(keys, self.members, options.messages, self.top_value)
            self._heard_symbols = self._messages.symbols.copy()
        if not self._is_compiled or scenario.trace:  # Only a trace's arrays can change type.
            self._compile()

        self.round = 0
        self.done = False
        self._rewards: Rewards | None = None
        self._running: RunningMetrics | None = None
        self._step_start = 0
        self._info = np.zeros(self._info_shape)
        self._outcomes_before_step = np.zeros((self.members, num_envs))
        self._draw_block(0)
        return self.report()

    def play(self, actions: FloatArray, until: int | None = None) -> None:
        amounts, symbols = self.encoding.decode(actions)
        starts_step = self.round is not None and self.round == self._step_start
        self.play_decoded(amounts.T.astype(np.float64, order="C"), until)
        self.say(symbols, starts_step)

    def say(self, symbols: IntArray | None, starts_step: bool = True) -> None:
        """With messages, send the present step's symbols, shaped (num_envs, members)."""
        if self.options.messages and symbols is not None:
            if starts_step:
                self._heard_symbols = self._messages.symbols.copy()
            self._messages.symbols[:] = symbols

    def play_decoded(
        self,
        amounts: FloatArray,
        until: int | None = None,
        kernel: Callable[..., bool] | None = None,
    ) -> None:
        """Play the rest of the current step, from actions that are already decoded.

        Args:
            amounts: (members, num_envs), in C order and float64. Each stands for a shade of the
                value, or is a bid in money, as `options.action` says.
            until: The number of rounds played at which to stop, which must be above the present
                number. By default, the step's end. A later round makes the step longer.
            kernel: What plays the rounds in place of `stepping.play`, with the same arguments.
        """
        now = self.require_running()
        if amounts.shape != self._actions_shape:
            raise InputError(f"actions must have shape {self._actions_shape[::-1]}")
        play = kernel or self._kernels.play
        step_start = self._step_start
        end = min(until or step_start + self.options.rounds_per_step, self.horizon)
        assert end > now
        if now == step_start:
            self._info = np.empty(self._info_shape)
        while now < end:
            if now == self._block_end:
                self._draw_block(now)
            stop = min(end, self._block_end)
            if not play(self.state, amounts, step_start, now, stop, self._block_start, self._info):
                refuse_non_finite(amounts.T)
            now = stop
        self.round = now
        self.done = now == self.horizon

    def step_decoded(self, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Call `play_decoded` and `report`, with less Python for a step of one plain round."""
        now = self._step_start
        if now >= self._fast_steps_end or amounts.shape != self._actions_shape:
            self.play_decoded(amounts)
            return self.report()
        _, play, report, _, _, _ = self._kernels
        observations = np.empty(self._observations_shape, self._dtype)
        info = np.empty(self._info_shape)
        if not play(self.state, amounts, now, now, now + 1, self._block_start, info):
            refuse_non_finite(amounts.T)
        self.round = self._step_start = now + 1
        report(self._report_inputs, now + 1, self._block_start, observations, info)
        return observations, info

    def report(self) -> tuple[FloatArray, FloatArray]:
        self._step_start = self.round or 0
        info = self._info
        if self._is_public:
            self._step_results = info[:2].copy()  # What each member paid, and its wins.
        observations = self._observe(info)
        if self._has_outcomes:
            outcomes = self.market.ledger[OUTCOMES].copy()
            info[self.info_keys.index("outcomes")] = outcomes - self._outcomes_before_step
            self._outcomes_before_step = outcomes
        return observations, info

    def observe(self) -> FloatArray:
        self.require_started()
        return self._observe(np.zeros(self._info_shape))

    def draws(self, first_round: int, num_rounds: int = 1) -> FloatArray:
        """Return the draws of any rounds, shaped (rounds, rows, num_envs). Play is not affected."""
        block = np.empty((num_rounds, self._sampler.rows.end, len(self.episodes)))
        draw_rounds(self._sampler_state, first_round, block)
        return block

    def symbols(self) -> IntArray:
        """With messages, return the symbols heard before the latest step, and those sent in it.

        They are shaped (2, num_envs, members), and are -1 where nothing has been said yet.
        """
        return np.array([self._heard_symbols, self._messages.symbols])

    def rewards(self, info: Info) -> FloatArray:
        if self._rewards is None:  # Made late, since a relative objective takes long to solve.
            self._rewards = Rewards(self.scenario, self.episodes, self._team)
        return self._rewards.of(info)

    def read_checkpoint(self, index: int, multipliers: FloatArray | None) -> None:
        if self._running is None:
            self._running = new_metrics(self.horizon, self.members, self.lengths)
        if multipliers is None:
            multipliers = np.full((len(self.episodes), self.members), np.nan)
        by_member = multipliers.T.astype(float, order="C")
        update_metrics(self._running, index, self.state.market.ledger, by_member)

    def measure(self) -> Results:
        played = self.require_started()
        return measure(self.scenario, self.market, self.lengths, played, self._running)

    def render(self, mode: str, env: int) -> Any:
        return render(self, mode, env)

    def _shown_state(self, spec: ObservationSpec) -> ReportInputs:
        """Return what the observations and the info are made from."""
        state = self.state
        return ReportInputs(spec, state.market.ledger, state.block, state.value_sums)

    def _new_block(self, num_envs: int, padded_envs: int) -> FloatArray:
        rows = self._sampler.rows.end
        rounds = min(_MAX_BLOCK_DRAWS // (rows * padded_envs), _MAX_BLOCK_ROUNDS)
        # With messages, members see the next round too, so blocks overlap by one round.
        # At least 8 rounds keep that waste small.
        fewest_rounds = 8 if self.options.messages else 1
        return padded(np.zeros((max(rounds, fewest_rounds), rows, num_envs)))

    def _compile(self) -> None:
        """Look up each kernel for this engine's types. The arguments are only examples of them."""
        state = self.state
        observations = np.empty((0, 0, 0), self._dtype)
        info = np.empty((0, 0, 0))
        messages = results = speakers = None
        if self._is_public:
            results = compile_for(observe_results, info, 0, 0.0, 0, observations)
        if self.options.messages:
            said = self._messages
            messages = compile_for(observe_messages, said, state.block[0], 0, 0, observations)
            if self._is_public:
                speakers = compile_for(observe_speakers, said.symbols, said.places, 0, observations)
        self._kernels = _Kernels(
            compile_for(draw_rounds, self._sampler_state, 0, state.block),
            compile_for(stepping.play, state, state.value_sums, 0, 0, 0, 0, info),
            compile_for(stepping.report, self._report_inputs, 0, 0, observations, info),
            messages,
            results,
            speakers,
        )
        self._is_compiled = True

    def _draw_block(self, first_round: int) -> None:
        self._kernels.draw_rounds(self._sampler_state, first_round, self.state.block)
        self._block_start = first_round
        self._block_end = first_round + len(self.state.block)
        # A fast step needs the next round's draws at hand, and cannot end the episode.
        is_plain = self.options.rounds_per_step == 1 and not self._has_extras
        self._fast_steps_end = min(self._block_end, self.horizon) - 1 if is_plain else 0

    def _observe(self, info: FloatArray) -> FloatArray:
        """Return the observations, and complete `info` in place."""
        now = self._step_start
        last_round_shown = now + 1 if self.options.messages else now
        if last_round_shown >= self._block_end:
            self._draw_block(now)
        observations = np.empty(self._observations_shape, self._dtype)
        kernels, shown = self._kernels, self._report_inputs
        kernels.report(shown, now, self._block_start, observations, info)
        if kernels.observe_messages:
            next_values = shown.block[now + 1 - self._block_start, VALUES:]
            first = self._columns["said_0"]
            kernels.observe_messages(self._messages, next_values, now, first, observations)
        if kernels.observe_results:
            first = self._columns[FIRST_FEATURE]
            rounds, top = self.options.rounds_per_step, float(self.top_value)
            kernels.observe_results(self._step_results, rounds, top, first, observations)
            if kernels.observe_speakers:
                symbols, places = self._messages.symbols, self._messages.places
                kernels.observe_speakers(symbols, places, first + self.members, observations)
        if self._return_targets is not None:
            ledger = shown.ledger[..., : len(observations)]
            slack = return_slack(ledger, self._return_targets)
            observations[..., self._columns["return_slack"]] = slack.T
            missing = shortfall(ledger[VALUE], ledger[SPEND], self._return_targets[:, None])
            info[self.info_keys.index("shortfall")] = missing if self.done else 0
        return observations
