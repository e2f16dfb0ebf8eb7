"""The rewards on which PPO and SAC train: scaled, centred, and less a penalty on overspend."""

import time

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from copace.agents.inference.features import to_actions
from copace.agents.sb3 import SB3VecEnv
from copace.agents.training.config import SB3Config
from copace.agents.training.learner import env_seeds
from copace.envs.arrays import FloatArray
from copace.envs.game import Game

# So that the huge overspend of the first episodes does not wind the multipliers up.
_MAX_EXCESS = 0.05


class RewardWrapper(VecEnvWrapper):
    """Shapes the rewards, takes actions from -1 to 1, and times the environment.

    Attributes:
        cost_prices: Under a soft budget, each member's Lagrange multiplier. After every episode it
            moves by the mean overspend, as a share of the budget, less `cost_limit`.
        reward_baseline: Without common random numbers, the mean reward of the previous episode.
        seconds: The time spent inside the environment. The caller may reset it.
    """

    def __init__(self, envs: SB3VecEnv, game: Game, config: SB3Config) -> None:
        super().__init__(envs, action_space=Box(-1, 1, envs.action_space.shape, np.float32))
        self._envs = envs
        self._config = config
        self._top_value = game.scenario.top_value
        self.cost_prices = np.zeros(game.size)
        self.reward_baseline = np.nan
        self.seconds = 0.0

    def start_at(self, episode: int) -> None:
        """Set the number of the episode that the next reset starts."""
        self._envs.seed(env_seeds(self._config))
        self._envs.set_options({"episode": episode})

    def reset(self) -> FloatArray:
        """Start new episodes, and return their first observations."""
        self._mean_rewards: list[float] = []
        return self._envs.reset()

    def step_async(self, actions: FloatArray) -> None:
        """Pass on actions from -1 to 1, in the environment's encoding."""
        env_actions, _ = to_actions(self._config, self._top_value, actions, None)
        self._envs.step_async(env_actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Return the step's results, with the shaped rewards."""
        started = time.perf_counter()
        observations, rewards, dones, infos = self._envs.step_wait()
        self.seconds += time.perf_counter() - started
        episode_over = bool(dones[0])
        if self._config.budget == "soft":
            rewards = rewards - self._penalties(episode_over)
        rewards = rewards / (self._top_value * self._config.rounds_per_step)
        return observations, self._subtract_baseline(rewards, episode_over), dones, infos

    def _subtract_baseline(self, rewards: FloatArray, episode_over: bool) -> FloatArray:
        """Subtract a baseline that does not move the optimum.

        Without one, the return mostly measures the time left. The budget left falls with it, so
        the critic credits some of the return to the budget, and the actor learns not to spend. The
        mean over a group that meets the same auctions also cancels their noise. (That an
        environment's own reward is in that mean only rescales the gradient.)
        """
        group_size = self._config.twins
        if group_size > 1:
            groups = rewards.reshape(self._config.copies // group_size, group_size, -1)
            return (groups - groups.mean(axis=1, keepdims=True)).ravel()
        self._mean_rewards.append(float(rewards.mean()))
        if np.isnan(self.reward_baseline):
            self.reward_baseline = self._mean_rewards[0]
        centred = rewards - self.reward_baseline
        if episode_over:
            self.reward_baseline = float(np.mean(self._mean_rewards))
            self._mean_rewards = []
        return centred

    def _penalties(self, episode_over: bool) -> FloatArray:
        """Return each row's penalty for this step, and update the multipliers after an episode."""
        config = self._config
        members = len(self.cost_prices)
        cost, spend, remaining = (
            self._envs.last_info[key].reshape(-1, members)
            for key in ("cost", "spend", "remaining_budget")
        )
        penalties = cost * self.cost_prices
        if config.reward == "team":
            penalties = np.repeat(penalties.sum(axis=1), self.num_envs // len(cost))
        if episode_over:
            overspend = (np.maximum(-remaining, 0) / (spend + remaining)).mean(axis=0)
            excess = np.minimum(overspend - config.cost_limit, _MAX_EXCESS)
            self.cost_prices = np.maximum(self.cost_prices + config.cost_rate * excess, 0)
        return penalties.ravel()
