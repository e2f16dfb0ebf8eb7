"""Playing a policy, and keeping every step of a few episodes at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from copace.agents.rollout import rollout
from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.game import Engine, Game
from copace.envs.results import Trajectory
from copace.experiments.offline.behaviour import BehaviourPolicy

_BATCH_EPISODES = 16
_BATCH_STEPS = 400_000  # Each member's steps count. About 80 MB.


def trajectories(
    policy: BehaviourPolicy,
    game: Game,
    options: Options,
    episodes: Episodes,
    numbers: IntArray,
    more_info: Callable[[Engine], Info],
) -> Iterator[Trajectory]:
    """Play `episodes[numbers]` under the policy's `options`, and yield them in order."""
    num_steps = math.ceil(game.scenario.horizon / options.rounds_per_step)
    most = min(game.batch_size(options.settings()), _BATCH_EPISODES)
    batch_size = min(max(_BATCH_STEPS // (num_steps * game.size), 1), most)
    buffers: list[_Buffer] = []  # At most one, since a batch is large.

    def keep(engine: Engine, actions: Any, observations: FloatArray, info: Info) -> None:
        info = {key: info[key] for key in engine.info_keys} | more_info(engine)
        if actions is None:
            if engine.options != options:
                raise InputError("the policy's options differ between episodes; a data set has one")
            policy.start_noise(engine, num_steps)
            buffers.append(_Buffer(engine, observations, info, num_steps))
        buffers[0].add(engine, actions, observations, info)

    for first in range(0, len(numbers), batch_size):
        batch = numbers[first : first + batch_size]
        rollout(policy, game, episodes[batch], on_step=keep)
        policy.warn_if_drowned()
        yield from buffers.pop().split(batch, game.own_members)


class _Buffer:
    """A batch of episodes. Each array is shaped (steps or steps + 1, episodes, members, ...)."""

    def __init__(self, engine: Engine, first: FloatArray, info: Info, num_steps: int) -> None:
        shape = first.shape[:2]
        space = engine.encoding.space()
        self._observations = np.empty((num_steps + 1, *first.shape), first.dtype)
        self._infos = {key: np.empty((num_steps + 1, *shape)) for key in info}
        self._actions: Any = np.empty((num_steps, *shape, *(space.shape or ())), space.dtype)
        self._rewards = np.empty((num_steps, *shape))
        self._step = 0

    def add(
        self, engine: Engine, actions: FloatArray | None, observations: FloatArray, info: Info
    ) -> None:
        if actions is not None:
            self._actions[self._step] = actions.reshape(self._actions.shape[1:])
            self._rewards[self._step] = engine.rewards(info)
            self._step += 1
        self._observations[self._step] = observations
        for key, history in self._infos.items():
            history[self._step] = info[key]

    def split(self, numbers: IntArray, members: list[int]) -> Iterator[Trajectory]:
        # Copies, or a trajectory that is still held would keep its batch alive during the next.
        for episode, member in np.ndindex(self._rewards.shape[1:]):
            part = np.s_[:, episode, member]
            yield Trajectory(
                episode=int(numbers[episode]),
                member=members[member],
                observations=self._observations[part].copy(),
                actions=self._actions[part].copy(),
                rewards=self._rewards[part].copy(),
                infos={key: history[part].copy() for key, history in self._infos.items()},
            )
