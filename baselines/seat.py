"""`copace/Seat-v0`: one learner takes one member's seat, and a policy plays the others.

Stored data sets name this module, so it must not move.
"""

import copy
from typing import Any

from gymnasium.spaces import Space

from copace.agents.loading import resolve_pretrained
from copace.agents.policy import make_setup, options_of
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.agents.wrappers.mixed_team import (
    OptionsAdapter,
    SubPolicy,
    shared_options,
    without_teammates,
)
from copace.baselines.pacing.fast_path import fits_fast_path
from copace.baselines.pacing.seat_fast_path import PacedOthers
from copace.baselines.registry import imported, make_policy
from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.actions import ActionEncoding, as_actions
from copace.envs.core.engine import Engine
from copace.envs.core.observations import observation_box
from copace.envs.errors import InputError
from copace.envs.interfaces.base import DEFAULT_SCENARIO
from copace.envs.interfaces.single import GymnasiumEnv
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.scenarios.loading import ScenarioLike


class SeatVectorEnv(CoalitionVectorEnv):
    """A vector environment of one member's observations, actions and rewards.

    Args:
        scenario: The market.
        num_envs: How many markets are played at once.
        seat: The member that the learner plays.
        others: The policy of the other members, named as for `compare`. It keeps its own options,
            and coordinates without the seat.
        **options: As for `vector_env`. They are the learner's.
    """

    learner = "seat"

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        num_envs: int = 1,
        *,
        seat: int = 0,
        others: Any = "ip",
        **options: Any,
    ) -> None:
        self.others = others  # `make_engine` builds it, once the scenario is loaded.
        super().__init__(scenario, num_envs, **options)
        self.seat = limits.check_count("seat", seat, self.scenario.size - 1, least=0)

    def set_others(self, others: Any) -> None:
        """From the next episode on, play the other members with a copy of `others` as it is now."""
        source = imported(resolve_pretrained(others, self.task))
        policy = without_teammates(make_policy(source, self.scenario))
        # A copy, because environments made from the same arguments must not share its state. If
        # it refers to this environment, a copy of that would keep every earlier opponent.
        policy = copy.deepcopy(policy, {id(self): self})
        if self.task and not isinstance(source, str):
            policy = TaskPolicy(policy, self.task)
        shared_options(self.options, options_of(policy))  # Refuses options that conflict.
        self.others = policy
        self.others_name = others if isinstance(others, str) else None

    def make_engine(self) -> Engine:
        """Return an engine under options in which both the learner and the others can play."""
        if self.game.name != "coalition":
            raise InputError(
                "a seat is for the coalition game; use auctionnet.vector_env(seats=, opponents=), "
                'or for the task, "copace/Agency-v0"'
            )
        self.set_others(self.others)
        return Engine(self.scenario, shared_options(self.options, options_of(self.others)))

    def single_spaces(self) -> tuple[Space[Any], Space[Any]]:
        """Return one member's observation space and action space."""
        action_space = ActionEncoding(self.options, self.scenario.top_value).space()
        return observation_box(self.scenario, self.options), action_space

    def reset_markets(self, episodes: Episodes) -> tuple[FloatArray, Info]:
        """Reset the engine and the others, and return all members' observations and info."""
        while True:
            market = self.engine.options
            self._observations, self._info = super().reset_markets(episodes)
            setup = make_setup(self.scenario, market, self._info["remaining_budget"], episodes)
            self._others_policy = SubPolicy(self.others, setup, market, absent=self.seat)
            needed = shared_options(self.options, self._others_policy.options)
            if needed == market:
                break
            self.engine = Engine(self.scenario, needed)  # The others have changed their options.
        self._adapter = OptionsAdapter(self.options, setup, market)
        self._fast_path = None
        if fits_fast_path(self.others) and market.budget == "hard" and not market.messages:
            bidding = self._adapter.encoding.bidding
            self._fast_path = PacedOthers(self.others, self.engine, self.seat, bidding)
        return self._observations, self._info

    def step_markets(self, actions: Any) -> tuple[FloatArray, Info]:
        """Play the rounds of one learner's step, and return all members' observations and info."""
        adapter = self._adapter
        engine = self.engine
        action_shape = adapter.encoding.shape
        actions = as_actions(actions, (self.num_envs, *(action_shape or (1,))))
        adapter.hold(actions.reshape(self.num_envs, 1, *action_shape), self.seat)
        if self._fast_path:
            self._fast_path.play(adapter.amounts[:, 0], self.options.rounds_per_step)
            observations, info_block = engine.report()
            return observations, engine.info_dict(info_block)
        while True:
            bids = self._others_policy.market_actions(self._observations, self._info)
            bids[:, self.seat] = adapter.market_actions(self._info)[:, self.seat]
            self._observations, self._info = super().step_markets(bids)
            adapter.add_round(self._info)
            if engine.done or adapter.is_step_over(self._info):
                return self._observations, adapter.close_step(self._info)

    def to_rows(
        self, observations: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        """Return the seat's part of all members' observations, rewards and info."""
        seat_info = {key: entry[:, self.seat].copy() for key, entry in info.items()}
        if rewards.ndim > 1:
            rewards = rewards[:, self.seat].copy()
        return self._adapter.observe(observations[:, self.seat]), rewards, seat_info


class SeatEnv(GymnasiumEnv):
    """One member as a plain Gymnasium environment. It takes the arguments of `SeatVectorEnv`."""

    vector_class = SeatVectorEnv
    batch: SeatVectorEnv

    def set_others(self, others: Any) -> None:
        """From the next episode on, play the other members with a copy of `others` as it is now."""
        self.batch.set_others(others)
