"""The usual SuperSuit route from PettingZoo to Stable-Baselines3."""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from copace.envs import load_scenario, parallel_env

scenario = load_scenario("symmetric", horizon=1000)
env = parallel_env(scenario, reward="team", rotation=True, rounds_per_step=50)
envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
envs = supersuit.concat_vec_envs_v1(envs, 4, num_cpus=0, base_class="stable_baselines3")

# SuperSuit's vector env has no seed(), so PPO(seed=0) would crash. with_sb3.py has no such gap.
model = PPO("MlpPolicy", VecMonitor(envs), n_steps=20, batch_size=200, gamma=1, device="cpu")
model.learn(2000)
returns = [episode["r"] for episode in model.ep_info_buffer or []]
print(f"welfare per round: {sum(returns) / len(returns) / scenario.horizon:.3f}")
