"""One Stable-Baselines3 network for all members, and then a fair score for it."""

import numpy as np
from stable_baselines3 import PPO

from copace.agents import Policy
from copace.agents.sb3 import SB3VecEnv
from copace.envs import load_scenario, vector_env
from copace.experiments import compare

OPTIONS = {"reward": "team", "rotation": True, "rounds_per_step": 50}
scenario = load_scenario("symmetric", horizon=2000)

# For one learner that acts for all, or for one seat, wrap gymnasium.make_vec("copace/Agency-v0",
# 16) or "copace/Seat-v0" instead.
envs = SB3VecEnv(vector_env(scenario, num_envs=16, **OPTIONS))
model = PPO("MlpPolicy", envs, n_steps=40, batch_size=800, gamma=1, seed=0, device="cpu")
model.learn(10_000)


class Trained(Policy):
    options = OPTIONS

    def act(self, observations: np.ndarray, info: dict[str, np.ndarray]) -> np.ndarray:
        rows = observations.reshape(-1, observations.shape[-1])
        return model.predict(rows, deterministic=True)[0].reshape(observations.shape[:2])


# Another seed than training's, or the policy would be scored on auctions it has seen.
result = compare(scenario, ["hp-tuned", Trained()], seed=1)
print(result)
print(f"welfare per round: {result.summary['policies']['Trained']['welfare']:.3f}")
