"""Tianshou's PPO on discrete shades. Each member is one environment, with its own reward."""

import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

from copace.agents import from_model
from copace.agents.tianshou import TianshouVectorEnv
from copace.envs import load_scenario, vector_env
from copace.experiments import compare

scenario = load_scenario("symmetric", horizon=2000)
rows = vector_env(scenario, 16, rows="members", levels=11, rotation=True, rounds_per_step=100)
envs = TianshouVectorEnv(rows)
envs.seed(0)
torch.manual_seed(0)


def body():
    return Net(state_shape=len(rows.observation_names), hidden_sizes=[32])


actor = DiscreteActor(preprocess_net=body(), action_shape=11, softmax_output=False)
algorithm = PPO(
    policy=DiscreteActorPolicy(actor=actor, action_space=rows.single_action_space),
    critic=DiscreteCritic(preprocess_net=body()),
    optim=AdamOptimizerFactory(lr=3e-3),
    return_scaling=True,
)
steps = 20 * len(envs)  # One episode of each.
algorithm.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(steps, len(envs))),
        max_epochs=1,
        epoch_num_steps=12 * steps,
        collection_step_num_env_steps=steps,
        update_step_num_repetitions=4,
        batch_size=400,
        show_progress=False,
    )
)

learned = from_model(lambda seen: actor(seen)[0].argmax(dim=1), envs)
table = compare(scenario, {"learned": learned, "constant": "constant-rotated"})
print(table)
