"""The seam between a game and everything above its engine.

The environments, rollouts, trainers and recorders serve any game that provides three things:

- A market, which stands where a `Scenario` does: a `Schema` with `name`, `size` (its members),
  `horizon`, `top_value`, `pacing` and `trace = None`.
- An engine with the attributes and methods of `core.engine.Engine` that step and observe: `reset`,
  `step`, `step_decoded`, `play`, `report`, `observe`, `info_dict`, `require_started`,
  `require_running`, `scenario`, `options`, `episodes`, `members`, `horizon`, `encoding`,
  `info_keys`, `observation_names`, `round` and `done`.
- A subclass of `Game`, registered with `game_of` for the market's type.

To be scored as a task, it also needs a `TaskScorer`. `envs/auctionnet/game.py` is the second game.
"""

from functools import singledispatch
from typing import Any

from gymnasium.spaces import Box

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.actions import agent_name
from copace.envs.core.engine import Engine
from copace.envs.core.observations import observation_box, observation_names
from copace.envs.core.options import Options
from copace.envs.interfaces.rendering import render
from copace.envs.interfaces.rewards import Rewards
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.scenarios.scenario import Scenario, expand_groups, resized, return_targets


class Game:
    """What depends on the game, for one market. This class itself is the coalition game."""

    name = "coalition"
    options_type: type[Options] = Options
    market_settings: tuple[str, ...] = ()  # Those that its environments take as arguments.

    def __init__(self, scenario: Any) -> None:
        self.scenario = scenario

    def count_bidders(self) -> int:
        """Return how many bidders an episode holds in memory."""
        return len(expand_groups(self.scenario.members + self.scenario.rivals))

    def agent_names(self) -> list[str]:
        """Return the members' names."""
        return [agent_name(member) for member in range(self.scenario.size)]

    def budgets(self, episodes: Episodes) -> FloatArray:
        """Return the members' budgets, shaped (episodes, members)."""
        return draw_budgets(self.scenario, episodes)[: self.scenario.size].T

    def return_targets(self) -> FloatArray | None:
        """Return the members' targets for their return on spend, if any has one."""
        return return_targets(self.scenario)

    def observation_names(self, options: Any) -> tuple[str, ...]:
        """Return the names of a member's features, in order."""
        return observation_names(self.scenario, options)

    def observation_box(self, options: Any) -> Box:
        """Return a member's observation space."""
        return observation_box(self.scenario, options)

    def for_training(self, horizon: int) -> tuple[Scenario, dict[str, Any]]:
        """Return the market for training episodes of at most `horizon`, and options to add."""
        scenario = self.scenario
        return scenario if scenario.trace else resized(scenario, min(horizon, scenario.horizon)), {}

    def make_engine(self, options: Any) -> Engine:
        """Return an engine that plays the market under these options."""
        return Engine(self.scenario, options)

    def make_rewards(self, engine: Any, team: bool) -> Rewards:
        """Return the rewards of the episodes that an engine has just started."""
        return Rewards(engine, team)

    def render(self, engine: Any, mode: str | None, env: int = 0) -> Any:
        """Return one environment of an engine as text or an RGB array, or None if `mode` is."""
        return render(engine, mode, env)


@singledispatch
def game_of(scenario: object) -> Game:
    """Return the game that a market belongs to."""
    return Game(scenario)
