"""`copace/Seat-v0`: one learner takes one member's seat, and a policy plays the others."""

import copy
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from copace.agents.policy import make_setup, options_of
from copace.agents.seating import Party, Translator, shared_options
from copace.baselines.by_name import make_policy
from copace.envs import limits
from copace.envs.arrays import Floats, Keys
from copace.envs.core.actions import action_box, as_actions, refuse_non_finite
from copace.envs.core.engine import Info, name_rows
from copace.envs.core.observations import observation_box
from copace.envs.core.options import Options
from copace.envs.forms.single import SingleEnv
from copace.envs.forms.vector import CoalitionVectorEnv
from copace.envs.scenarios.loading import ScenarioLike, load_scenario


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

    def engine_options(self) -> Options:
        return shared_options(self.options, options_of(self._others))

    def single_spaces(self) -> tuple[Box, Box]:
        return observation_box(self.options), action_box(self.options, self.scenario.top_value)

    def begin(self, keys: Keys) -> tuple[Floats, Info]:
        engine = self.engine
        self._take_in(*engine.reset(keys))
        setup = make_setup(self.scenario, engine.options, self._info["remaining_budget"], keys)
        self._party = Party(
            self._others, np.arange(engine.members) != self._seat, setup, engine.options
        )
        self._learner = Translator(self.options, engine.top_value, engine.options.budget == "soft")
        return self._learner.view(self._seen)[:, self._seat].copy(), self._own(self._info)

    def _take_in(self, seen: Floats, block: Floats) -> None:
        self._seen, self._info = seen, name_rows(block)

    def _own(self, info: Info) -> Info:
        return {key: entry[:, self._seat].copy() for key, entry in info.items()}

    def advance(self, actions: Any) -> tuple[Floats, Floats, Info]:
        own = as_actions(actions, (self.num_envs, 1))
        refuse_non_finite(own, self._seat)
        held = np.repeat(own, self.engine.members, axis=1)
        while True:
            bids = self._party.bids(self._seen, self._info)
            bids[:, self._seat] = self._learner.bids(held, self._info)[:, self._seat]
            self._take_in(*self.engine.step(bids))
            self._learner.note(self._info)
            if self.engine.done or self._learner.is_due(self._info):
                break
        info = self._learner.close_step(self._info)
        team = self.options.reward == "team"
        rewards = info["utility"].sum(axis=1) if team else info["utility"][:, self._seat].copy()
        return self._learner.view(self._seen)[:, self._seat].copy(), rewards, self._own(info)

    def rewards(self, info: Info) -> Floats:
        return info["utility"].copy()


class SeatEnv(SingleEnv):
    vector_form = SeatVectorEnv
