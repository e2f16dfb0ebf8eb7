"""RLlib's multi-agent env runner, with one policy for all members. It needs no Ray cluster."""

from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

from copace.envs import load_scenario, parallel_env

scenario = load_scenario("symmetric", horizon=1000)
register_env("copace", lambda options: ParallelPettingZooEnv(parallel_env(scenario, **options)))
config = (
    PPOConfig()
    .environment("copace", env_config={"rotation": True, "rounds_per_step": 50})
    .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
    .env_runners(num_env_runners=0)
)
episodes = MultiAgentEnvRunner(config).sample(num_episodes=2)
welfare = sum(episode.get_return() for episode in episodes) / len(episodes) / scenario.horizon
print(f"welfare per round: {welfare:.3f}")
