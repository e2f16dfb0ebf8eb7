"""What all environments share: their arguments, which are fixed once made, and their episodes."""

import copy
import multiprocessing
import warnings
from collections.abc import Mapping
from typing import Any

from copace.envs import rendering
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.options import Options, how_to_set
from copace.envs.errors import InputError
from copace.envs.game import Engine, Game
from copace.envs.results import Figures, Results
from copace.envs.sampling.episodes import EpisodeCounter, check_split
from copace.envs.tasks.lookup import find_game

_first_seeds: dict[tuple[str, str], Any] = {}  # By trace and split: who started it in this process.


def warn_if_fixed(env: object, key: object, where: str) -> bool:
    """Warn, and return True, if `key` is part of an environment's market or options.

    They cannot change, and a curriculum that changes nothing must not go unnoticed.
    """
    game = getattr(env, "game", None)
    settings = (*game.options_type.model_fields, *game.market_settings) if game else ()
    if key in ("scenario", "task", "split", "seats", "others", *Options.model_fields, *settings):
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
    """Holds an environment's `scenario`, `options`, `task` and `split`, and its `engine`."""

    learner = "shared"  # Who acts, as `copace train --learner` names it.
    num_markets = 1
    engine: Engine

    def configure(
        self,
        scenario: Any,
        *,
        task: Any = None,
        seats: Any = None,
        others: Any = None,
        split: str = "train",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        """Check the constructor's arguments, and keep them.

        Our trainers give a `Game` as the scenario, with options that its task may not allow.
        """
        self.render_mode = rendering.check_mode(render_mode)
        if isinstance(scenario, Game):
            game = copy.copy(scenario)
            self.options = game.options_type(**options)
        else:
            game = find_game(scenario, task, seats, others)
            self.options = game.options_for(options)
        self.task = game.task
        self.scenario = game.scenario
        self.split = check_split(split, self.scenario)
        self.observation_names = game.observation_names(self.options)
        if game.seats is not None and (
            others is not None or game.task
        ):  # `opponents=` plays itself.
            self._copy_partners(game)
        self.game = game
        self.engine = self._next_engine = game.make_engine(self.options)
        # Trainers reset right after the last step, and `metrics` must still describe it.
        self._finished: tuple[Results, Episodes] | None = None
        self._counter = EpisodeCounter(self.split)

    def _copy_partners(self, game: Game) -> None:
        """Environments that are made from the same arguments must not share a policy's state."""
        try:
            # If a policy refers to this environment, a copy of that would keep every earlier one.
            game.partners = copy.deepcopy(game.partners, {id(self): self, id(game): game})
        except TypeError as error:
            raise InputError(f"others: an environment plays a copy, but {error}") from None

    def set_others(self, others: Any) -> None:
        """From the next episode on, play the other seats with a copy of `others` as it is now."""
        game = self.game.with_others(others)
        self._copy_partners(game)
        engine = game.make_engine(self.options)
        engine.check_memory(self.num_markets)
        self._next_engine = engine
        self.game = game

    def __setattr__(self, name: str, value: Any) -> None:
        if may_assign(self, name, hasattr(self, "_counter")):
            super().__setattr__(name, value)

    def has_ended(self) -> bool:
        """Return whether an episode's last step has been played."""
        return self.engine.done

    def start(self, episodes: Episodes) -> tuple[FloatArray, FloatArray]:
        """Reset the engine to these episodes, and return what it does."""
        if self.has_ended():
            self._finished = self.engine.measure(), self.engine.episodes
        elif self.engine.round:
            self._finished = None
        self.engine = self._next_engine
        return self.engine.reset(episodes)

    def measure(self) -> Figures:
        """Return what `metrics` does, with a first axis over the markets."""
        if self._finished and self.engine.round == 0:
            results, episodes = self._finished
        else:
            results, episodes = self.engine.measure(), self.engine.episodes
        objective = self.game.score(results, episodes, remember=False)
        return results.team | results.members | {"objective": objective}

    def measure_one(self) -> dict[str, Any]:
        """Return the first market's part of `measure`."""
        figures = self.measure().items()
        return {name: entry[0] if entry.ndim > 1 else float(entry[0]) for name, entry in figures}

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

    def draw(self, mode: str | None, env: int = 0) -> Any:
        """Return one market as text or an RGB array, or None if `mode` is."""
        return self.engine.render(mode, env) if mode else None
