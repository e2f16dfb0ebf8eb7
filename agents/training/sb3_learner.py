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

from copace.agents.inference.network import INPUT_CLIP, Network
from copace.agents.sb3 import SB3VecEnv
from copace.agents.training.config import PPOConfig, SB3Config
from copace.agents.training.learner import Learner, annealing_factor, export_network, seed_after
from copace.agents.training.reward_wrapper import RewardWrapper
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.sampling.episodes import TRAINING_EPISODES

_REPLAY_SIZE = 200_000
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
# With less, a feature that barely varies in training would be blown up in a longer episode.
_VARIANCE_FLOOR = 1e-3


class SB3Learner(Learner):
    """Trains PPO or SAC, as the config says, on normalised observations and shaped rewards."""

    max_rollout_length = 2048

    def __init__(self, envs: CoalitionVectorEnv, config: SB3Config, log_folder: Path) -> None:
        super().__init__(log_folder)
        self.config = config
        self._shaped_envs = RewardWrapper(SB3VecEnv(envs, infos=False), envs.game, config)
        self._normalised_envs = VecNormalize(
            self._shaped_envs,
            gamma=config.gamma,
            clip_obs=INPUT_CLIP,
            epsilon=_VARIANCE_FLOOR,
            norm_reward=isinstance(config, PPOConfig),
        )
        rollout_length = self.rollout_length(envs)
        self.steps_per_rollout = rollout_length * self._shaped_envs.num_envs
        self.model: PPO | SAC
        if isinstance(config, PPOConfig):
            self.model = self._make_ppo(config, rollout_length)
        else:
            self.model = self._make_sac()
        self.model.set_logger(self.logger)

    def _shared_arguments(self) -> dict[str, Any]:
        return {
            "policy": "MlpPolicy",
            "env": self._normalised_envs,
            "learning_rate": self._learning_rate,
            "gamma": self.config.gamma,
            "seed": self.config.seed,
            "device": "cpu",
        }

    def _learning_rate(self, _progress_remaining: float) -> float:
        """SB3's own progress starts again at each checkpoint, so this uses the whole run's."""
        steps_done = self.model.num_timesteps if hasattr(self, "model") else 0
        return self.config.learning_rate * annealing_factor(steps_done, self.config)

    def _make_ppo(self, config: PPOConfig, rollout_length: int) -> PPO:
        # The nearest size that divides the rollout, so that no minibatch is a noisy remnant.
        total = self.steps_per_rollout
        divisors = [size for size in range(2, total + 1) if total % size == 0]
        return PPO(
            **self._shared_arguments(),
            n_steps=rollout_length,
            batch_size=min(divisors, key=lambda size: abs(size - config.batch_size)),
            n_epochs=config.epochs,
            gae_lambda=config.gae_lambda,
            policy_kwargs={
                "net_arch": [config.hidden] * 2,
                "log_std_init": math.log(config.initial_noise),
            },
        )

    def _make_sac(self) -> SAC:
        config = self.config
        return SAC(
            **self._shared_arguments(),
            buffer_size=max(_REPLAY_SIZE, self._shaped_envs.num_envs),
            learning_starts=self.steps_per_rollout,
            batch_size=config.batch_size,
            gradient_steps=config.epochs,
            ent_coef="auto_0.01",
            target_entropy=-2.0 * math.prod(self._shaped_envs.action_space.shape or ()),
            tau=0.02,
            policy_kwargs={"net_arch": [config.hidden] * 2, "activation_fn": torch.nn.Tanh},
        )

    def train_until(self, steps: int, on_step: Callable[[int], None]) -> None:
        """Train on new episodes until `steps_done` reaches `steps`."""
        model = self.model
        model.set_random_seed(seed_after(model.num_timesteps, self.config))
        self._shaped_envs.start_at(TRAINING_EPISODES + model.num_timesteps)
        model._last_obs = None  # Makes SB3 start new episodes.

        def report(*_: Any) -> bool:
            on_step(model.num_timesteps)
            return True

        model.learn(
            steps - model.num_timesteps,
            ConvertCallback(report),
            log_interval=1 if isinstance(model, PPO) else None,  # type: ignore[arg-type]
            reset_num_timesteps=False,
        )
        self.steps_done = model.num_timesteps
        self.cost_price = self._shaped_envs.cost_prices.mean()
        self.environment_seconds += self._shaped_envs.seconds
        self._shaped_envs.seconds = 0.0

    def network(self) -> Network:
        """Return a NumPy copy of the layers that give the mean action."""
        model = self.model
        if isinstance(model, SAC):
            modules = [*model.actor.latent_pi, model.actor.mu]
        else:
            modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
        statistics: Any = self._normalised_envs.obs_rms
        std = np.sqrt(statistics.var + _VARIANCE_FLOOR)
        return export_network(modules, statistics.mean, std, squash=isinstance(model, SAC))

    def numpy_state(self) -> dict[str, tuple[Any, str]]:
        """Return where the step count, the running statistics and any replay buffer are."""
        places: dict[str, tuple[Any, str]] = {
            "steps": (self.model, "num_timesteps"),
            "usual_reward": (self._shaped_envs, "reward_baseline"),
            "cost_prices": (self._shaped_envs, "cost_prices"),
        }
        for name in ("mean", "var", "count"):
            places[f"observation_{name}"] = (self._normalised_envs.obs_rms, name)
            places[f"return_{name}"] = (self._normalised_envs.ret_rms, name)
        if isinstance(self.model, SAC):
            for name in (*_REPLAY_ARRAYS, "pos", "full"):
                places[f"replay_{name}"] = (self.model.replay_buffer, name)
        return places

    def state_dict(self) -> dict[str, Any]:
        """Return SB3's parameters, and SAC's entropy coefficient, which they leave out."""
        state: dict[str, Any] = {"parameters": self.model.get_parameters()}
        if isinstance(self.model, SAC):
            state["log_entropy_price"] = self.model.log_ent_coef.detach()  # type: ignore[union-attr]
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self.model.set_parameters(state["parameters"])
        if isinstance(self.model, SAC):
            self.model.log_ent_coef.data.copy_(state["log_entropy_price"])  # type: ignore[union-attr]
