import hashlib
import json

import gymnasium
import numpy as np
import pettingzoo
import pytest

from copace.envs import InputError, parallel_env, vector_env
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import fingerprint
from copace.envs.tasks.builtin import TASKS
from copace.envs.tasks.task import SEED
from copace.envs.theory.ip_utility import ip_equilibrium_utility

from helpers import copace

DIGESTS = {
    "private-v0": "922d302f2f20",
    "talk-v0": "7b3183b9abf3",
    "unseen-v0": "6069e2bc66f0",
    "fair-v0": "4045e81c64dd",
    "talk-unseen-v0": "19bea87b9f9e",
    "first-price-v0": "75051f0985be",
}


@pytest.mark.parametrize("name", DIGESTS)
def test_a_task_changes_only_with_its_version(name):
    task = TASKS[name.rpartition("-")[0]]
    rules = fingerprint(task.scenario), task.horizon, task.options, task.apart, task.episodes, SEED
    envs = vector_env(num_envs=2, task=name, split="test")
    played = envs.reset(seed=SEED)[0], envs.step(np.zeros(envs.action_space.shape))[0]
    text = json.dumps([rules, [one.astype(float).round(5).tolist() for one in played]])
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == DIGESTS[name]


def test_every_task_is_listed_pinned_and_registered():
    listed = copace("tasks", "--json").json()["tasks"]
    assert [task["name"] for task in listed.values()] == list(DIGESTS)
    for name, task in listed.items():
        assert gymnasium.make_vec(task["id"], 2).task is TASKS[name]
        if hasattr(pettingzoo, "make"):
            assert pettingzoo.make("parallel", task["id"]).task is TASKS[name]
    assert listed["talk-unseen"]["id"] == "copace/TalkUnseen-v0"


def test_an_entrant_chooses_its_encoding_and_its_reward_and_nothing_else():
    env = parallel_env(task="talk", levels=11, reward="own", messages=4)
    assert (env.action_space("bidder_0").n, env.scenario.horizon) == (44, 2000)
    for key, choice in {
        "rotation": True,
        "observe": "coalition",
        "messages": 8,
        "budget": "soft",
    }.items():
        with pytest.raises(InputError, match=f"{key}=.* conflicts with the task talk"):
            parallel_env(task="talk", **{key: choice})
    with pytest.raises(InputError, match="its own scenario"):
        parallel_env("symmetric", task="unseen")
    with pytest.raises(InputError, match="did you mean 'unseen'"):
        parallel_env(task="unsen")


@pytest.mark.parametrize("reward", ["team", "own"])
def test_the_rewards_of_fair_add_up_to_the_result(reward):
    envs, total, utility = vector_env(num_envs=3, task="fair", reward=reward), 0, 0
    envs.reset(seed=2), envs.action_space.seed(0)
    for _ in range(200):
        _, rewards, _, _, info = envs.step(envs.action_space.sample())
        total, utility = total + rewards, utility + info["utility"]
    gains = utility / 20_000 / ip_equilibrium_utility(envs.scenario, episode_keys(2, range(3))) - 1
    assert total == pytest.approx(gains.min(axis=1) if reward == "team" else gains)
    assert not envs.step(envs.action_space.sample())[1].any()
