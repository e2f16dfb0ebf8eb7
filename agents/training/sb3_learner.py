"""Stable-Baselines3's PPO and SAC, as learners."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.vec_env import VecNormalize

from copace.agents.inference.network import CLIP, Network
from copace.agents.sb3 import SB3VecEnv
from copace.agents.training.config import TrainSettings
from copace.agents.training.learner import Learner
from copace.agents.training.reward_wrapper import RewardWrapper
from copace.envs import limits
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.sampling.episodes import TRAINING_EPISODES

_REPLAY_SIZE = 200_000
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_LONGEST_ROLLOUT, _LARGEST_ROLLOUT = 2048, 20_000_000
# With less, a feature that barely varies in training would be blown up in a longer episode.
_VARIANCE_FLOOR = 1e-3


def rollout_length(envs: CoalitionVectorEnv, settings: TrainSettings) -> int:
    """Whole episodes where they fit, so that a return needs no guess from the critic."""
    longest = limits.HORIZON if settings.algorithm == "mappo" else _LONGEST_ROLLOUT
    length = max(min(math.ceil(envs.scenario.horizon / envs.options.rounds_per_step), longest), 2)
    limits.check_count(
        "copies × members × steps an episode",
        envs.num_envs * envs.scenario.size * length,
        _LARGEST_ROLLOUT,
    )
    return length


class SB3Learner(Learner):
    def __init__(self, envs: CoalitionVectorEnv, settings: TrainSettings, log_folder: Path) -> None:
        super().__init__(settings, log_folder)
        self.objective = RewardWrapper(SB3VecEnv(envs, infos=False), envs.scenario, settings)
        self._normalised = VecNormalize(
            self.objective,
            gamma=settings.gamma,
            clip_obs=CLIP,
            epsilon=_VARIANCE_FLOOR,
            norm_reward=settings.algorithm == "ppo",
        )
        rollout = rollout_length(envs, settings)
        self.rollout_steps = rollout * self.objective.num_envs
        self.model = self._make_ppo(rollout) if settings.algorithm == "ppo" else self._make_sac()
        self.model.set_logger(self.logger)

    def _shared_arguments(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "policy": "MlpPolicy",
            "env": self._normalised,
            "learning_rate": lambda _: settings.learning_rate * max(1 - self._progress(), 0.02),
            "gamma": settings.gamma,
            "seed": settings.seed,
            "device": "cpu",
        }

    def _progress(self) -> float:
        return self.model.num_timesteps / self.settings.steps if hasattr(self, "model") else 0.0

    def _make_ppo(self, rollout: int) -> PPO:
        settings = self.settings
        # The nearest size that divides the rollout, so that no batch is a noisy remnant.
        sizes = [
            size for size in range(2, self.rollout_steps + 1) if self.rollout_steps % size == 0
        ]
        return PPO(
            **self._shared_arguments(),
            n_steps=rollout,
            batch_size=min(sizes, key=lambda size: abs(size - settings.batch_size)),
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            policy_kwargs={
                "net_arch": [settings.hidden] * 2,
                "log_std_init": math.log(settings.initial_noise),
            },
        )

    def _make_sac(self) -> SAC:
        settings = self.settings
        return SAC(
            **self._shared_arguments(),
            buffer_size=max(_REPLAY_SIZE, self.objective.num_envs),
            learning_starts=self.rollout_steps,
            batch_size=settings.batch_size,
            gradient_steps=settings.epochs,
            ent_coef="auto_0.01",
            target_entropy=-2.0 * math.prod(self.objective.action_space.shape or ()),
            tau=0.02,
            policy_kwargs={"net_arch": [settings.hidden] * 2, "activation_fn": torch.nn.Tanh},
        )

    def train_until(self, steps: int, on_step: Callable[[int], None]) -> None:
        model, done = self.model, self.model.num_timesteps
        model.set_random_seed(self.stretch_seed(done))
        self.objective.start_at(TRAINING_EPISODES + done)
        model._last_obs = None  # Makes SB3 start new episodes.

        def report(*_: Any) -> bool:
            on_step(model.num_timesteps)
            return True

        model.learn(
            steps - done,
            ConvertCallback(report),
            log_interval=1 if isinstance(model, PPO) else None,  # type: ignore[arg-type]
            reset_num_timesteps=False,
        )
        self.steps_done, self.cost_price = model.num_timesteps, self.objective.cost_prices.mean()
        self.environment_seconds += self.objective.seconds
        self.objective.seconds = 0.0

    def network(self) -> Network:
        model = self.model
        if isinstance(model, SAC):
            modules = [*model.actor.latent_pi, model.actor.mu]
        else:
            modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
        statistics: Any = self._normalised.obs_rms
        std = np.sqrt(statistics.var + _VARIANCE_FLOOR)
        return self.as_network(modules, statistics.mean, std, squash=isinstance(model, SAC))

    def loose_state(self) -> dict[str, tuple[Any, str]]:
        places: dict[str, tuple[Any, str]] = {
            "steps": (self.model, "num_timesteps"),
            "usual_reward": (self.objective, "usual_reward"),
            "cost_prices": (self.objective, "cost_prices"),
        }
        for name in ("mean", "var", "count"):
            places[f"observation_{name}"] = (self._normalised.obs_rms, name)
            places[f"return_{name}"] = (self._normalised.ret_rms, name)
        if isinstance(self.model, SAC):
            for name in (*_REPLAY_ARRAYS, "pos", "full"):
                places[f"replay_{name}"] = (self.model.replay_buffer, name)
        return places

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"parameters": self.model.get_parameters()}
        if isinstance(self.model, SAC):
            state["log_entropy_price"] = self.model.log_ent_coef.detach()  # type: ignore[union-attr]
        return state

    def load(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])
        if isinstance(self.model, SAC):
            self.model.log_ent_coef.data.copy_(state["log_entropy_price"])  # type: ignore[union-attr]
