"""What all environments share: their arguments, which are fixed once made, and their episodes."""

import multiprocessing
import warnings
from collections.abc import Mapping
from typing import Any

from copace.envs.arrays import Episodes
from copace.envs.core.options import how_to_set
from copace.envs.errors import InputError
from copace.envs.interfaces import rendering
from copace.envs.interfaces.game import Game, game_of
from copace.envs.sampling.episodes import EpisodeCounter, check_split
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.tasks.builtin import find_task


class _DefaultScenario(str):
    """The default scenario's name, told apart from the same name given by the caller."""


DEFAULT_SCENARIO = _DefaultScenario("symmetric")
_first_seeds: dict[tuple[str, str], Any] = {}  # By trace and split: who started it in this process.


def warn_if_fixed(env: object, key: object, where: str) -> bool:
    """Warn, and return True, if `key` is part of an environment's market or options.

    They cannot change, and a curriculum that changes nothing must not go unnoticed.
    """
    game = getattr(env, "game", Game)
    if key in ("scenario", "task", "split", *game.options_type.model_fields, *game.market_settings):
        advice = f"with {key}=..."
    elif call := how_to_set(key):
        advice = f"from {call}"
    else:
        return False
    warnings.warn(
        f"{key!r} in {where} has no effect, since an environment's market and options are fixed. "
        f"Make a new one {advice}, or let the scenario draw a market for each episode.",
        stacklevel=4,
    )
    return True


def may_assign(env: object, name: str, is_constructed: bool) -> bool:
    """Return whether an attribute may be set. Those that describe the market may not."""
    return not (is_constructed and warn_if_fixed(env, name, "an assignment") and hasattr(env, name))


class EnvBase:
    """Holds an environment's `scenario`, `options`, `task` and `split`."""

    def configure(
        self,
        scenario: ScenarioLike,
        *,
        task: Any = None,
        split: str = "train",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        """Check the constructor's arguments, and keep them."""
        self.render_mode = rendering.check_mode(render_mode)
        self.task = None if task is None else find_task(task)
        if self.task and not isinstance(scenario, _DefaultScenario):
            raise InputError(
                f"the task {self.task.name} has its own scenario: give one or the other"
            )
        self.scenario = self.task.scenario if self.task else load_scenario(scenario)
        self.game = game_of(self.scenario)
        if self.task:
            self.options = self.task.options_for(options)
        else:
            self.options = self.game.options_type(**options)
        self.split = check_split(split, self.scenario)
        self._counter = EpisodeCounter(self.split)

    def __setattr__(self, name: str, value: Any) -> None:
        if may_assign(self, name, hasattr(self, "_counter")):
            super().__setattr__(name, value)

    def next_episodes(self, count: int, seed: Any, options: Mapping[str, Any] | None) -> Episodes:
        """Return the episodes that `reset(seed=seed, options=options)` starts."""
        for key in options or ():
            warn_if_fixed(self, key, "reset's options")
        starts_again = seed is not None or self._counter.seeds is None
        episodes = self._counter.take(count, seed, options)
        if starts_again and count == 1 and "episode" not in (options or ()):
            self._warn_if_replays_coincide()
        return episodes

    def _warn_if_replays_coincide(self) -> None:
        """Every seed starts a replay at its first episode, but callers expect seeds to differ.

        Generic vectorisers give single environments different seeds, in this process or each in a
        daemon process of its own.
        """
        trace = self.scenario.trace
        if not trace or len(trace.episodes(self.split == "test")) == 1:
            return
        seed = self._counter.seeds
        first_seed = _first_seeds.setdefault((trace.digest, self.split), seed)
        if seed != first_seed or multiprocessing.current_process().daemon:
            warnings.warn(
                "every seed starts a replay at its first episode, so single environments side by "
                'side (make_vec\'s "sync" and "async", DummyVecEnv, SubprocVecEnv) all play the '
                "same auctions. Use copace.envs.vector_env, or make_vec without "
                'vectorization_mode, or reset(options={"episode": i}).',
                stacklevel=4,
            )
