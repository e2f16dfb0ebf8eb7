"""What a task is: a family of markets, and what each member may know and do in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario

# How actions are encoded, and how the entrant is rewarded in training.
ENTRANT_OPTIONS = ("action", "levels", "max_shade", "dtype", "reward")
SEED = 2306  # Of every task's test episodes.


@dataclass(frozen=True)
class Task:
    """Any change to one needs a new version."""

    name: str
    problem: str
    market: str  # a built-in scenario
    horizon: int
    options: Mapping[str, Any]
    apart: bool  # Each member is played by its own copy of the policy.
    episodes: int  # in the test
    scripted: str  # the baseline that is our best scripted policy for it
    version: int = 0

    @property
    def full_name(self) -> str:
        return f"{self.name}-v{self.version}"

    @property
    def registry_id(self) -> str:
        return f"copace/{self.name.title().replace('-', '')}-v{self.version}"

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario(self.market, horizon=self.horizon)

    def options_for(self, chosen: Mapping[str, Any]) -> Options:
        """The task's options, with an entrant's choices. One that conflicts is refused."""
        rules = Options(reward="team", **self.options)
        for key, wanted in chosen.items():
            if key in Options.model_fields and key not in ENTRANT_OPTIONS:
                fixed = getattr(rules, key)
                if wanted != fixed:
                    raise InputError(
                        f"{key}={wanted!r} conflicts with the task {self.name}, which fixes "
                        f"{key}={fixed!r}; an entrant chooses only {', '.join(ENTRANT_OPTIONS)}"
                    )
        try:
            return rules.replace(**chosen)
        except InputError as error:
            raise InputError(f"in the task {self.name}, {error}") from None
