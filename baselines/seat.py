"""`copace/Seat-v0`: one learner takes one member's seat, and a policy plays the others."""

import copy
from typing import Any

from gymnasium.spaces import Space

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
from copace.baselines.registry import make_policy
from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.actions import ActionEncoding, as_actions
from copace.envs.core.engine import Engine
from copace.envs.core.observations import observation_box
from copace.envs.interfaces.base import DEFAULT_SCENARIO
from copace.envs.interfaces.single import GymnasiumEnv
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.scenarios.loading import ScenarioLike


class SeatVectorEnv(CoalitionVectorEnv):
    """The options are the learner's; `others` keeps its own, and coordinates without the seat."""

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
        self.seat, self.others = seat, others
        super().__init__(scenario, num_envs, **options)
        self.seat = limits.check_count("seat", seat, self.scenario.size - 1, least=0)

    def set_others(self, others: Any) -> None:
        """From the next episode on, a copy of `others`, as it is now, plays the other members."""
        # A copy, because environments made from the same arguments must not share its state.
        policy = copy.deepcopy(without_teammates(make_policy(others, self.scenario)))
        if self.task and not isinstance(others, str):
            policy = TaskPolicy(policy, self.task)
        shared_options(self.options, options_of(policy))
        self.others, self.others_name = policy, others if isinstance(others, str) else None

    def make_engine(self) -> Engine:
        self.set_others(self.others)
        return Engine(self.scenario, shared_options(self.options, options_of(self.others)))

    def single_spaces(self) -> tuple[Space[Any], Space[Any]]:
        actions = ActionEncoding(self.options, self.scenario.top_value).space()
        return observation_box(self.scenario, self.options), actions

    def begin(self, episodes: Episodes) -> tuple[FloatArray, Info]:
        market = self.engine.options
        while True:  # Once more if the others' options have changed what the market must be.
            self._seen, self._info = super().begin(episodes)
            setup = make_setup(self.scenario, market, self._info["remaining_budget"], episodes)
            self._party = SubPolicy(self.others, setup, market, absent=self.seat)
            before, market = market, shared_options(self.options, self._party.options)
            if market == before:
                break
            self.engine = Engine(self.scenario, market)
        self._learner = OptionsAdapter(self.options, setup, market)
        self._paced = None
        if fits_fast_path(self.others) and market.budget == "hard" and not market.messages:
            bidding = self._learner.encoding.bidding
            self._paced = PacedOthers(self.others, self.engine, self.seat, bidding)
        return self._seen, self._info

    def advance(self, actions: Any) -> tuple[FloatArray, Info]:
        learner, engine = self._learner, self.engine
        own = as_actions(actions, (self.copies, *(learner.encoding.shape or (1,))))
        learner.hold(own.reshape(self.copies, 1, *learner.encoding.shape), self.seat)
        if self._paced:
            self._paced.play(learner.amounts[:, 0], self.options.rounds_per_step)
            seen, block = engine.report()
            return seen, engine.info_dict(block)
        while True:
            everyones = self._party.actions(self._seen, self._info)
            everyones[:, self.seat] = learner.actions(self._info)[:, self.seat]
            self._seen, self._info = super().advance(everyones)
            learner.note(self._info)
            if engine.done or learner.is_due(self._info):
                return self._seen, learner.close_step(self._info)

    def present(
        self, seen: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        own = {key: entry[:, self.seat].copy() for key, entry in info.items()}
        rewards = rewards if rewards.ndim == 1 else rewards[:, self.seat].copy()
        return self._learner.view(seen[:, self.seat]), rewards, own


class SeatEnv(GymnasiumEnv):
    vector_form = SeatVectorEnv
    batch: SeatVectorEnv

    def set_others(self, others: Any) -> None:
        """From the next episode on, a copy of `others`, as it is now, plays the other members."""
        self.batch.set_others(others)
