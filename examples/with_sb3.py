"""One Stable-Baselines3 network for all members, and then a fair score for it."""

from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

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

# SB3 counts each member's episode as one, so a default of 5 or 10 is one or two markets. Here and
# in EvalCallback, ask for a multiple of num_envs.
markets = vector_env(scenario, num_envs=16, rotation=True, rounds_per_step=100, split="validation")
validation = VecNormalize(VecMonitor(SB3VecEnv(markets)), training=False)
validation.obs_rms = envs.obs_rms
validation.seed(0)
mean_return, _ = evaluate_policy(model, validation, n_eval_episodes=validation.num_envs)
print(f"A member's mean return in 16 validation markets: {mean_return:.1f}")

# The options and the normalisation come from `envs`. The table is of the test split.
table = compare(scenario, {"learned": from_model(model, envs), "constant": "constant-rotated"})
print(table)
