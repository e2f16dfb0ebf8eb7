"""What the learner is trained on: scaled rewards, less the price of overspend."""

import time

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from copace.agents.inference.features import to_actions
from copace.agents.sb3 import SB3VecEnv
from copace.agents.training.config import TrainSettings
from copace.agents.training.learner import twin_seeds
from copace.envs.arrays import FloatArray
from copace.envs.scenarios.scenario import Scenario


class RewardWrapper(VecEnvWrapper):
    """Also gives every learner actions from -1 to 1, and keeps count of the environment's time.

    Under a soft budget, each member has a Lagrange multiplier on its overspend. After every
    episode it moves by the mean overspend, as a share of the budget, less `cost_limit`.
    """

    def __init__(self, envs: SB3VecEnv, scenario: Scenario, settings: TrainSettings) -> None:
        super().__init__(envs, action_space=Box(-1, 1, envs.action_space.shape, np.float32))
        self._envs, self._settings, self._top_value = envs, settings, scenario.top_value
        self.cost_prices = np.zeros(1 if settings.learner == "seat" else scenario.size)
        self.usual_reward, self.seconds = np.nan, 0.0

    def start_at(self, episode: int) -> None:
        """Set the episodes of the next reset."""
        self._envs.seed(twin_seeds(self._settings))
        self._envs.set_options({"episode": episode})

    def reset(self) -> FloatArray:
        self._episode_means: list[float] = []
        return self._envs.reset()

    def step_async(self, actions: FloatArray) -> None:
        self._envs.step_async(to_actions(self._settings, self._top_value, actions, None)[0])

    def step_wait(self) -> VecEnvStepReturn:
        started = time.perf_counter()
        observations, rewards, dones, infos = self._envs.step_wait()
        self.seconds += time.perf_counter() - started
        if self._settings.budget == "soft":
            rewards = rewards - self._penalties(bool(dones[0]))
        rewards = rewards / (self._top_value * self._settings.rounds_per_step)
        return observations, self._centred(rewards, bool(dones[0])), dones, infos

    def _centred(self, rewards: FloatArray, episode_over: bool) -> FloatArray:
        """Less a baseline that the learner's own actions do not move, so no optimum moves either.

        Without one, the value to come is mostly time left, the critic credits some of that to the
        budget left, which falls with it, and the learner concludes that spending is bad. The mean
        over twins, who meet the same auctions, also cancels their luck. (Counting a twin's own
        reward in it only rescales the gradient.)
        """
        if (twins := self._settings.twins) > 1:
            groups = rewards.reshape(self._settings.copies // twins, twins, -1)
            return (groups - groups.mean(axis=1, keepdims=True)).ravel()
        self._episode_means.append(float(rewards.mean()))
        if np.isnan(self.usual_reward):
            self.usual_reward = self._episode_means[0]
        centred = rewards - self.usual_reward
        if episode_over:
            self.usual_reward, self._episode_means = float(np.mean(self._episode_means)), []
        return centred

    def _penalties(self, episode_over: bool) -> FloatArray:
        settings, members = self._settings, len(self.cost_prices)
        cost, spend, remaining = (
            self._envs.last_info[key].reshape(-1, members)
            for key in ("cost", "spend", "remaining_budget")
        )
        penalties = cost * self.cost_prices
        if settings.reward == "team":
            penalties = np.repeat(penalties.sum(axis=1), self.num_envs // len(cost))
        if episode_over:
            overspend = (np.maximum(-remaining, 0) / (spend + remaining)).mean(axis=0)
            # Capped, so that the huge overspend of the first episodes does not wind it up.
            excess = np.minimum(overspend - settings.cost_limit, 0.05)
            self.cost_prices = np.maximum(self.cost_prices + settings.cost_rate * excess, 0)
        return penalties.ravel()
