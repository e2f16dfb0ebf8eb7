"""`copace/Seat-v0`: one learner takes one member's seat, and a policy plays the others."""

import copy
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from copace.agents.policy import make_setup, options_of
from copace.agents.seating import Party, Translator, shared_options
from copace.baselines.catalogue import make_policy
from copace.envs import limits
from copace.envs.actions import action_box, as_actions, refuse_non_finite
from copace.envs.compiled import Floats, Keys
from copace.envs.engine import Info, name_rows
from copace.envs.loading import ScenarioLike, load_scenario
from copace.envs.observations import observation_box
from copace.envs.options import Options
from copace.envs.single import SingleEnv
from copace.envs.vector import CoalitionVectorEnv


class SeatVectorEnv(CoalitionVectorEnv):
    """The options are the learner's; `others` keeps its own, and coordinates without the seat."""

    def __init__(
        self,
        scenario: ScenarioLike = "symmetric",
        num_envs: int = 1,
        *,
        seat: int = 0,
        others: Any = "ip",
        **options: Any,
    ) -> None:
        market = load_scenario(scenario)
        self._seat = limits.check_count("seat", seat, market.size - 1, least=0)
        # A copy, because environments made from the same arguments must not share its state.
        self._others = copy.deepcopy(make_policy(others, market))
        super().__init__(market, num_envs, **options)

    def _engine_options(self) -> Options:
        return shared_options(self._options, options_of(self._others))

    def _single_spaces(self) -> tuple[Box, Box]:
        return observation_box(self._options), action_box(self._options, self.scenario.top_value)

    def _begin(self, keys: Keys) -> tuple[Floats, Info]:
        engine = self._engine
        self._take_in(*engine.reset(keys))
        setup = make_setup(self.scenario, engine.options, self._info["remaining_budget"], keys)
        self._party = Party(
            self._others, np.arange(engine.members) != self._seat, setup, engine.options
        )
        self._learner = Translator(self._options, engine.top_value, engine.options.budget == "soft")
        return self._learner.view(self._seen)[:, self._seat].copy(), self._own(self._info)

    def _take_in(self, seen: Floats, block: Floats) -> None:
        self._seen, self._info = seen, name_rows(block)

    def _own(self, info: Info) -> Info:
        return {key: entry[:, self._seat].copy() for key, entry in info.items()}

    def _advance(self, actions: Any) -> tuple[Floats, Floats, Info]:
        own = as_actions(actions, (self.num_envs, 1))
        refuse_non_finite(own, self._seat)
        held = np.repeat(own, self._engine.members, axis=1)
        while True:
            bids = self._party.bids(self._seen, self._info)
            bids[:, self._seat] = self._learner.bids(held, self._info)[:, self._seat]
            self._take_in(*self._engine.step(bids))
            self._learner.note(self._info)
            if self._engine.done or self._learner.is_due(self._info):
                break
        info = self._learner.close_step(self._info)
        team = self._options.reward == "team"
        rewards = info["utility"].sum(axis=1) if team else info["utility"][:, self._seat].copy()
        return self._learner.view(self._seen)[:, self._seat].copy(), rewards, self._own(info)

    def _rewards(self, info: Info) -> Floats:
        return info["utility"].copy()


class SeatEnv(SingleEnv):
    _vector_form = SeatVectorEnv
