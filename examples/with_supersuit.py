"""The usual SuperSuit route from PettingZoo to Stable-Baselines3."""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

from copace.agents import from_model
from copace.envs import load_scenario, parallel_env
from copace.experiments import compare

scenario = load_scenario("symmetric", horizon=2000)
env = parallel_env(scenario, rotation=True, rounds_per_step=100)
envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
envs = supersuit.concat_vec_envs_v1(envs, 8, num_cpus=0, base_class="stable_baselines3")

# SuperSuit's vector env has no seed(), so PPO(seed=0) would crash. with_sb3.py has no such gap.
set_random_seed(0)
envs.venv.reset(seed=0)
envs = VecNormalize(envs, norm_obs=False)  # Rewards in money need scaling.
settings = {"n_steps": 20, "batch_size": 400, "learning_rate": 2e-3, "gamma": 0.9}
settings["policy_kwargs"] = {"log_std_init": -1}
model = PPO("MlpPolicy", envs, **settings, device="cpu")
model.learn(20_000)

table = compare(scenario, {"learned": from_model(model, envs), "constant": "constant-rotated"})
print(table)
