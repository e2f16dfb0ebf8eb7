"""Playing a policy, and keeping every step of a few episodes at a time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from copace.agents.rollout import reset_for_episodes, run_episodes
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.engine import Engine
from copace.envs.errors import InputError
from copace.envs.interfaces.game import game_of
from copace.experiments.offline.behaviour import BehaviourPolicy

_BATCH_EPISODES = 16
_BATCH_STEPS = 400_000  # Each member's steps count. About 80 MB.


class Trajectory(NamedTuple):
    """One member's episode. Observations and infos have one entry more than there are steps."""

    episode: int
    member: int
    observations: FloatArray
    actions: FloatArray
    rewards: FloatArray
    infos: Info

    @property
    def terminations(self) -> FloatArray:
        """Shaped (steps,), and true in the last step alone."""
        return np.arange(len(self.rewards)) == len(self.rewards) - 1


def trajectories(
    policy: BehaviourPolicy, engine: Engine, episodes: Episodes
) -> Iterator[Trajectory]:
    """Play episodes, and yield them by episode and member. The engine has the policy's options."""
    num_steps = math.ceil(engine.horizon / engine.options.rounds_per_step)
    batch_size = min(max(_BATCH_STEPS // (num_steps * engine.members), 1), _BATCH_EPISODES)
    for first in range(0, len(episodes), batch_size):
        batch = episodes[first : first + batch_size]
        if reset_for_episodes(policy, engine.scenario, batch) != engine.options:
            raise InputError("the policy's options differ between episodes; a data set has one set")
        policy.start_noise(engine, batch, num_steps)
        buffer = _Buffer(engine, len(batch), num_steps)
        run_episodes(policy, engine, batch, on_step=buffer.add)
        policy.warn_if_drowned()
        yield from buffer.split(first)
        del buffer  # Before the next is made.


class _Buffer:
    """A batch of episodes. Each array is shaped (steps or steps + 1, episodes, members, ...)."""

    def __init__(self, engine: Engine, num_episodes: int, num_steps: int) -> None:
        shape = (num_episodes, engine.members)
        space = engine.encoding.space()
        features = len(engine.observation_names)
        self._observations = np.empty((num_steps + 1, *shape, features), engine.options.dtype)
        self._infos = {key: np.empty((num_steps + 1, *shape)) for key in engine.info_keys}
        self._actions: Any = np.empty((num_steps, *shape, *(space.shape or ())), space.dtype)
        self._rewards = np.empty((num_steps, *shape))
        self._step = 0

    def add(
        self, engine: Engine, actions: FloatArray | None, observations: FloatArray, info: Info
    ) -> None:
        if actions is None:
            self._reward_function = game_of(engine.scenario).make_rewards(engine, team=False)
        else:
            self._actions[self._step] = actions.reshape(self._actions.shape[1:])
            self._rewards[self._step] = self._reward_function.of(info)
            self._step += 1
        self._observations[self._step] = observations
        for key, history in self._infos.items():
            history[self._step] = info[key]

    def split(self, first_episode: int) -> Iterator[Trajectory]:
        # Copies, or a trajectory that is still held would keep its batch alive during the next.
        for episode, member in np.ndindex(self._rewards.shape[1:]):
            part = np.s_[:, episode, member]
            yield Trajectory(
                episode=first_episode + episode,
                member=member,
                observations=self._observations[part].copy(),
                actions=self._actions[part].copy(),
                rewards=self._rewards[part].copy(),
                infos={key: history[part].copy() for key, history in self._infos.items()},
            )
