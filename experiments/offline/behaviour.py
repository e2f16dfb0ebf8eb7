"""The behaviour policy of a data set: the recorded policy, with noise on its actions."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from copace.agents.policy import Policy, PolicyWrapper, check_actions
from copace.agents.wrappers.decentralised import GamePolicy, innermost, under_rules
from copace.baselines.entrants import Source, build_entrant
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import with_symbols
from copace.envs.errors import InputError
from copace.envs.game import Engine, Game
from copace.envs.tasks.builtin import task_rows

_MOST_NOISE = 0.5  # As a share of the mean bid. Above it, little of the policy is left.


def default_policy(game: Game) -> str:
    """Return the name of the task's scripted policy, or of the pace rule if it has none."""
    rows = task_rows(game) if game.task else {}
    scripted = [name for name, role in rows.items() if role == "scripted"]
    return scripted[0] if scripted else "pace-rule"


def recorded_policy(source: Source, game: Game) -> Policy:
    """Build a policy as a table does, but with no exception from a task's rules.

    So every data set of a task has that task's observations.
    """
    built = build_entrant(source, game)
    if not game.task or isinstance(built, GamePolicy):
        return built
    try:
        return under_rules(_Reference(innermost(built), game.task.options.get("messages")), game)
    except InputError as error:
        raise InputError(
            f"{source.baseline} cannot play under this task's rules ({error}). Record another "
            f"policy, such as {default_policy(game)}, or record it in the market without the task"
        ) from None


class _Reference(PolicyWrapper):
    """A baseline that was not made for the task. If it has no messages, it sends symbol 0."""

    def __init__(self, policy: Policy, symbols: int | None) -> None:
        super().__init__(policy)
        self._added_symbols = None if policy.options.get("messages") else symbols

    @property
    def label(self) -> str:  # type: ignore[override]
        note = "under the task's rules, unlike its row in the task's table"
        return "; ".join(filter(None, [self.inner.label, note]))

    def act(self, observations: FloatArray, info: Info) -> Any:
        actions = np.asarray(self.inner.act(observations, info))
        return with_symbols(actions, 0, self._added_symbols) if self._added_symbols else actions


class BehaviourPolicy(PolicyWrapper):
    """Adds noise to a policy's actions, and clips them to their space.

    The noise follows from each episode's key, so it is the same in a batch of any size.

    Args:
        policy: The policy to record.
        noise: The standard deviation of what is added to a continuous action, in halves of its
            range, or the probability that a discrete action is replaced by a random one.
        relative_noise: Instead, the standard deviation of each bid, as a share of that bid.
    """

    def __init__(self, policy: Policy, noise: float, relative_noise: float) -> None:
        super().__init__(policy)
        self._noise = noise
        self._relative_noise = relative_noise
        self._has_warned = False

    @property
    def options(self) -> Mapping[str, Any]:  # type: ignore[override]
        """The policy's options, with each member's own reward. The team's is their sum."""
        return {**self.inner.options, "reward": "own"}

    def start_noise(self, engine: Engine, num_steps: int) -> None:
        """Draw the noise of a batch of episodes. Call it after the engine's reset."""
        episodes = engine.episodes
        self._encoding = engine.encoding
        self._engine_options = engine.options
        self._space: Any = engine.encoding.space()
        self._shape = (len(episodes), engine.members, *engine.encoding.shape)
        self._total_amount = 0.0
        self._num_bids = 0
        if not (self._noise or self._relative_noise):
            return
        shape = (num_steps, *self._shape[1:])
        generators = [np.random.default_rng(key) for key in episodes["key"]]
        if isinstance(self._space, Box):
            draws = [generator.standard_normal(shape) for generator in generators]
        elif self._relative_noise:
            raise InputError("relative_noise needs continuous actions; with levels, use noise")
        else:
            draws = [generator.random(shape) for generator in generators]
        self._draws = iter(np.stack(draws, axis=1))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the policy's actions as they are played and stored."""
        actions = check_actions(
            self.inner.act(observations, info), self._shape, self._engine_options
        )
        return self._add_noise(actions).astype(self._engine_options.dtype, copy=False)

    def _add_noise(self, actions: FloatArray) -> FloatArray:
        self._encoding.check(actions)  # Clipping would hide an infinite one.
        space = self._space
        if not isinstance(space, Box):
            return self._randomise(actions) if self._noise else actions
        actions = np.clip(actions, space.low, space.high)
        if not (self._noise or self._relative_noise):
            return actions

        # The lowest action bids 0, and a bid is in proportion to the distance from it.
        amounts = actions - space.low
        if self._encoding.shape:
            amounts[..., 1] = 0  # That is the message.
        self._total_amount += amounts.sum()
        self._num_bids += int(np.count_nonzero(amounts))
        if self._relative_noise:
            std = self._relative_noise * amounts
        else:
            std = self._noise * (space.high - space.low) / 2
        return np.clip(actions + std * next(self._draws), space.low, space.high)

    def _randomise(self, actions: FloatArray) -> FloatArray:
        # A uniform draw that falls below the probability is uniform there too.
        scaled_draws = next(self._draws) / self._noise
        return np.where(scaled_draws < 1, np.floor(scaled_draws * self._space.n), actions)

    def warn_if_drowned(self) -> None:
        """Warn, once, if the noise of the batch just played was large beside the policy's bids."""
        if self._has_warned or not self._noise or not self._num_bids:
            return
        std = self._noise * float(self._space.high[0] - self._space.low[0]) / 2
        share = std / (self._total_amount / self._num_bids)
        if share > _MOST_NOISE:
            self._has_warned = True
            warnings.warn(
                f"noise {self._noise:g} is measured in halves of the action's range, and so is "
                f"{share:,.0%} of this policy's mean bid, with max_shade="
                f"{self._engine_options.max_shade:g}. For noise in proportion to each bid, use "
                "--relative-noise, or relative_noise=",
                stacklevel=2,
            )
