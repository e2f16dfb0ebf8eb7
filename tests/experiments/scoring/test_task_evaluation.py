import random
from functools import partial

import numpy as np
import pytest
import torch

from copace.agents import from_model
from copace.envs import InputError, Task, vector_env
from copace.envs.tasks.task import SEED
from copace.experiments import evaluate

from helpers import short


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


@pytest.mark.parametrize("split", ["validation", "test"])
def test_the_result_is_that_of_the_tasks_environment_on_that_split(split):
    envs = vector_env(task="unseen", num_envs=6, split=split)
    envs.reset(seed=SEED)
    total = sum(envs.step(np.full(envs.action_space.shape, 0.25))[1] for _ in range(96))
    scores = evaluate(partial(shade, action=0.25), task="unseen", split=split, episodes=6)
    assert scores["result"] == pytest.approx(total.mean() / 4800)
    assert scores["score"] == pytest.approx(scores["result"] / scores["ceiling"])


def test_a_list_of_seeds_is_one_entrant():
    task = Task("mine", short())
    seeds = [partial(shade, action=action) for action in (0.0, 0.5)]
    first, second = (evaluate(seed, task) for seed in seeds)
    both = evaluate(seeds, task)
    assert both["score"] == pytest.approx((first["score"] + second["score"]) / 2)
    assert both["ci95"] > max(first["ci95"], second["ci95"])


def test_the_callers_random_state_is_left_alone():
    def draw():
        return random.random(), np.random.rand(), torch.rand(1).item()

    def seed():
        random.seed(0)
        np.random.seed(0)
        torch.manual_seed(0)

    seed()
    expected = draw()
    seed()
    evaluate(lambda observations, info: 0 * info["value"] + sum(draw()) / 3, Task("mine", short()))
    assert draw() == expected


def test_more_episodes_than_the_test_has_are_refused():
    with pytest.raises(InputError, match="between 1 and 128"):
        evaluate("hp", task="talk", split="test", episodes=129)


@pytest.mark.parametrize("apart", [False, True])
def test_the_callers_network_and_memory_are_left_alone(apart):
    network = torch.nn.Sequential(torch.nn.Linear(12, 1), torch.nn.BatchNorm1d(1))
    calls = 0

    def act(observations, info):
        nonlocal calls
        calls += 1
        with torch.no_grad():
            actions = network.eval()(torch.tensor(observations).flatten(0, 1))
        return actions.reshape(observations.shape[:2]).numpy() + calls / 100

    task = Task("mine", short(), apart=apart)
    frozen = from_model(network, vector_env(task=task))
    for policy in (act, frozen):
        assert evaluate(policy, task) == evaluate(policy, task)
    assert (network.training, calls) == (True, 0)
    assert network[1].num_batches_tracked == 0


def test_a_score_that_the_table_would_not_rank_comes_with_a_warning():
    with pytest.warns(UserWarning, match="overspends"):
        evaluate(partial(shade, action=1), Task("mine", short(), {"budget": "soft"}))
    with pytest.warns(UserWarning, match="it is a reference"):
        evaluate("hp", Task("mine", short()))
