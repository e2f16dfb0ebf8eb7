"""Playing a policy, and keeping every step of a few episodes at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from copace.agents.policy import Policy, options_of
from copace.agents.rollout import reset_for_episodes
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.actions import as_actions
from copace.envs.core.engine import Engine
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.interfaces.rewards import Rewards
from copace.envs.scenarios.scenario import Scenario

_BATCH_EPISODES, _BATCH_STEPS = 16, 400_000  # The steps count each member's. About 80 MB.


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
        return np.arange(len(self.rewards)) == len(self.rewards) - 1


def start_recording(policy: Policy, scenario: Scenario, episodes: Episodes) -> Options:
    """Reset a policy, and return the options of a recording of it."""
    return reset_for_episodes(policy, scenario, episodes).replace(
        reward="own"
    )  # The team's is their sum.


def trajectories(
    policy: Policy, engine: Engine, episodes: Episodes, noise: float
) -> Iterator[Trajectory]:
    """In the order of episodes, and then of members."""
    steps = -(-engine.horizon // engine.options.rounds_per_step)
    lanes = min(max(_BATCH_STEPS // (steps * engine.members), 1), _BATCH_EPISODES)
    for first in range(0, len(episodes), lanes):
        yield from _play(policy, engine, episodes[first : first + lanes], first, steps, noise)


def _play(
    policy: Policy, engine: Engine, episodes: Episodes, first: int, steps: int, noise: float
) -> Iterator[Trajectory]:
    options, encoding, space = engine.options, engine.encoding, engine.encoding.space()
    if start_recording(policy, engine.scenario, episodes) != options:
        raise InputError("the policy's options differ between episodes; a data set has one set")
    (seen, block), rewarding = engine.reset(episodes), Rewards(engine, team=False)
    rows = len(episodes), engine.members
    observations = np.empty((steps + 1, *seen.shape), seen.dtype)
    infos, rewards = np.empty((steps + 1, *block.shape)), np.empty((steps, *rows))
    actions: Any = np.empty((steps, *rows, *(space.shape or ())), space.dtype)
    blur = _Noise(space, noise, episodes, actions.shape)
    for step in range(steps):
        observations[step], infos[step] = seen, block
        chosen = policy.act(seen, engine.info_dict(block))
        chosen = as_actions(chosen, (*rows, *encoding.shape), "the policy's actions")
        encoding.check(chosen)
        actions[step] = blur(chosen.reshape(actions.shape[1:]), step)
        seen, block = engine.step(actions[step].reshape(chosen.shape))
        rewards[step] = rewarding.of(engine.info_dict(block))
    observations[steps], infos[steps] = seen, block
    if options_of(policy).replace(reward="own") != options:
        raise InputError("the policy changed its options in mid-episode; set them in reset")
    for lane, member in np.ndindex(rows):
        # Copies, or a trajectory that is still held would keep its batch alive during the next.
        saw, did, got = (one[:, lane, member].copy() for one in (observations, actions, rewards))
        entries = dict(zip(engine.info_keys, infos[..., member, lane].T.copy(), strict=True))
        yield Trajectory(first + lane, member, saw, did, got, entries)


class _Noise:
    """Makes actions noisy, and puts them in their space. Its draws follow from the episode."""

    def __init__(self, space: Any, size: float, episodes: Episodes, shape: tuple[int, ...]) -> None:
        self._space, self._size = space, size
        if size:
            each, streams = (shape[0], *shape[2:]), map(np.random.default_rng, episodes["key"])
            is_box = isinstance(space, Box)
            draws = [one.standard_normal(each) if is_box else one.random(each) for one in streams]
            self._draws = np.stack(draws, axis=1)

    def __call__(self, actions: FloatArray, step: int) -> FloatArray:
        space, size = self._space, self._size
        if not isinstance(space, Box):
            if not size:
                return actions
            # A uniform draw that falls below `size` is uniform there too.
            share = self._draws[step] / size
            return np.where(share < 1, np.floor(share * space.n), actions)
        actions = np.clip(actions, space.low, space.high)
        if not size:
            return actions
        spread = size * (space.high - space.low) / 2
        return np.clip(actions + spread * self._draws[step], space.low, space.high)
