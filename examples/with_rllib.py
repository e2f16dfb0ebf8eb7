"""RLlib's PPO, with one policy for all members. Its runner and learner need no Ray cluster."""

import os

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # Before the import: Ray must not start by itself.

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

from copace.agents import from_model
from copace.envs import load_scenario, parallel_env
from copace.experiments import compare

OPTIONS = {"reward": "team", "rotation": True, "rounds_per_step": 100}
scenario = load_scenario("symmetric", horizon=2000)
register_env("copace", lambda options: ParallelPettingZooEnv(parallel_env(scenario, **options)))
config = (
    PPOConfig()
    .environment("copace", env_config=OPTIONS)
    .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
    .env_runners(num_env_runners=0)
    .training(gamma=0.9, lr=1e-3)
    .rl_module(model_config={"fcnet_hiddens": [32]})
    .debugging(seed=0)
)
runner = MultiAgentEnvRunner(config)
learner = config.build_learner(spaces=runner.get_spaces())
for _ in range(8):
    runner.module.set_state(learner.module.get_state(inference_only=True))
    learner.update(episodes=runner.sample(num_episodes=8), num_epochs=4, minibatch_size=200)
module = learner.module["shared"]


def act(rows):
    """The mean of the Gaussian. RLlib's own range for actions, -1 to 1, is a shade's too."""
    return module.forward_inference({"obs": torch.as_tensor(rows)})["action_dist_inputs"][:, 0]


learned = from_model(act, parallel_env(scenario, **OPTIONS))
table = compare(scenario, {"learned": learned, "constant": "constant-rotated"})
print(table)
