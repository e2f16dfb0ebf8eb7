"""Our MAPPO with each member's own reward, and with a network for each."""

import json

import numpy as np
import pytest
import torch

from copace.agents.inference.network import read_network
from copace.agents.training.config import MAPPOConfig
from copace.agents.training.mappo import MAPPOLearner
from copace.envs import InputError, NotApplicable, Task, vector_env
from copace.experiments import compare, evaluate, train

from helpers import constant, market, short

TINY = {"steps": 800, "copies": 4, "checkpoints": 2, "validation_episodes": 2, "hidden": 8}
TALK = Task("talks", short(horizon=20), {"observe": "own", "messages": 2}, True, episodes=2)


def test_each_member_gets_the_advantage_of_its_own_rewards(tmp_path):
    """With a blank critic and lambda 0, that is its reward less the mean of its twins'."""
    config = MAPPOConfig(reward="own", copies=4, twins=2, gae_lambda=0, rounds_per_step=1)
    envs = vector_env(short("generous", 6, outside=constant(0)), 4, **config.options())
    rewards = []
    step = envs.step
    envs.step = lambda actions: (result := step(actions), rewards.append(result[1]))[0]
    learner = MAPPOLearner(envs, config, tmp_path)
    for parameter in learner.critic.parameters():
        torch.nn.init.zeros_(parameter)
    advantages = learner.collect_rollout().advantages[..., 0].numpy()
    learner.close()
    grouped = np.reshape(rewards, (6 * 2, 2, 5))
    centred = grouped - grouped.mean(axis=1, keepdims=True)
    assert advantages == pytest.approx(centred / centred.std(ddof=1), abs=1e-4)


def test_independent_learners_each_find_their_own_best_bid():
    """At the first price, member 0 must beat 0.55 with a value of 1, and member 1 can only lose."""
    members = [{"rho": 9, "values": constant(1)}, {"rho": 9, "values": constant(0.5)}]
    scenario = market(outside=constant(0.55), horizon=10, auction="first").replace(members=members)
    settings = {"rotation": False, "rounds_per_step": 1, "levels": 6, "max_shade": 1.5}
    settings |= {"steps": 40_000, "copies": 64, "batch_size": 320, "checkpoints": 1, "hidden": 8}
    run = train(scenario, out="run", learner="independent", reward="own", **settings)
    first, second = read_network(run / "policy.npz").separate()
    assert not np.allclose(first.weights[0], second.weights[0], atol=0.01)
    # Of the shades 0, 0.3, ... 1.5, member 0's best is 0.6.
    for apart in (False, True):
        row = compare(scenario, [run], episodes=2, apart=apart).summary["policies"]["run"]
        assert row["utility"] == pytest.approx([0.4, 0])
    assert json.loads((run / "run.json").read_text())["settings"]["keep"] == "last"


@pytest.mark.parametrize("reward", ["own", "team"])
def test_independent_seats_train_in_a_task_resume_and_keep_their_seats(reward):
    settings = TINY | {"task": TALK, "learner": "independent", "reward": reward, "levels": 3}
    settings |= {"seats": [3, 1], "others": "ip"}
    whole = train(out="whole", **settings | {"steps": 320})
    train(out="whole", resume=True, steps=480)
    policies = {"it": whole}
    table = compare(task=TALK, policies=policies, seats=[1, 3], episodes=2).summary["policies"]
    assert table["it"]["label"] == "MAPPO, independent learner"
    with pytest.raises(NotApplicable, match="but not member 0"):
        evaluate(whole, TALK)


def test_stable_baselines_has_no_independent_learner():
    with pytest.raises(InputError, match='"independent" needs algorithm="mappo"'):
        train(out="run", algorithm="ppo", learner="independent")
