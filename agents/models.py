"""Policies from models that users trained."""

from collections.abc import Callable
from typing import Any

from copace.agents.policy import Policy
from copace.envs.scenarios.scenario import Scenario


class FromModel(Policy):
    def for_market(self, scenario: Scenario, build: Callable[[Any, Scenario], Policy]) -> Policy:
        return self
