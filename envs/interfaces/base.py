"""What every form is made from, and what cannot change once it is made."""

import warnings
from collections.abc import Mapping
from typing import Any

from copace.envs.arrays import Episodes
from copace.envs.core.options import Options, how_to_set
from copace.envs.errors import InputError
from copace.envs.interfaces import rendering
from copace.envs.sampling.episodes import EpisodeCounter, check_split
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.tasks.builtin import find_task


class _Unnamed(str):
    """The default scenario, told apart from one that was asked for."""


DEFAULT_SCENARIO = _Unnamed("symmetric")


def warn_if_fixed(key: object, how: str) -> bool:
    """A curriculum that changes nothing must not go unnoticed."""
    if key in ("scenario", "task", "split", *Options.model_fields):
        advice = f"with {key}=..."
    elif call := how_to_set(key):
        advice = f"from {call}"
    else:
        return False
    warnings.warn(
        f"{key!r} in {how} has no effect, since an environment's market and options are fixed. "
        f"Make a new one {advice}, or let the scenario draw a market for each episode.",
        stacklevel=4,
    )
    return True


def may_assign(env: object, name: str, is_made: bool) -> bool:
    """What describes the market stays true. Any other attribute is the caller's own."""
    return not (is_made and warn_if_fixed(name, "an assignment") and hasattr(env, name))


class EnvBase:
    """Holds a form's `scenario`, `options`, `task` and `split`."""

    def configure(
        self,
        scenario: ScenarioLike,
        *,
        task: str | None = None,
        split: str = "train",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.render_mode = rendering.check_mode(render_mode)
        self.task = None if task is None else find_task(task)
        if self.task and not isinstance(scenario, _Unnamed):
            raise InputError(
                f"the task {self.task.name} has its own scenario: give one or the other"
            )
        self.scenario = self.task.scenario if self.task else load_scenario(scenario)
        self.options = self.task.options_for(options) if self.task else Options(**options)
        self.split = check_split(split, self.scenario)
        self._counter = EpisodeCounter(self.split)

    def __setattr__(self, name: str, value: Any) -> None:
        if may_assign(self, name, hasattr(self, "_counter")):
            super().__setattr__(name, value)

    def next_episodes(self, count: int, seed: Any, options: Mapping[str, Any] | None) -> Episodes:
        for key in options or ():
            warn_if_fixed(key, "reset's options")
        return self._counter.take(count, seed, options)
