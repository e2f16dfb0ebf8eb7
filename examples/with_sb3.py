"""One Stable-Baselines3 network for all members, and then a fair score for it."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from copace.agents import from_model
from copace.agents.sb3 import SB3VecEnv
from copace.envs import load_scenario, vector_env
from copace.experiments import compare

scenario = load_scenario("symmetric", horizon=2000)

# For one learner that acts for all, or for one seat, wrap gymnasium.make_vec("copace/Agency-v0",
# 16) or "copace/Seat-v0" instead.
envs = vector_env(scenario, num_envs=16, rotation=True, rounds_per_step=100)
envs = VecNormalize(SB3VecEnv(envs, infos=False))
settings = {"n_steps": 20, "batch_size": 400, "learning_rate": 2e-3, "gamma": 0.9}
settings["policy_kwargs"] = {"log_std_init": -1}
model = PPO("MlpPolicy", envs, **settings, seed=0, device="cpu")
model.learn(20_000)

# The options and the normalisation come from `envs`. The table is of the test split.
table = compare(scenario, {"learned": from_model(model, envs), "constant": "constant-rotated"})
print(table)
