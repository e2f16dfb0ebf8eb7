import hashlib
import json
import re
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo
import pytest

from copace.envs import InputError, Task, load_scenario, parallel_env, vector_env
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import fingerprint
from copace.envs.tasks.builtin import TASKS
from copace.envs.tasks.task import SEED
from copace.envs.theory.ip_utility import ip_equilibrium_utility

from helpers import copace, replay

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
    rules = (
        fingerprint(task.scenario),
        task.scenario.horizon,
        task.options,
        task.apart,
        task.episodes,
        SEED,
    )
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


FILE = """
horizon = 20
outside = { kind = "uniform", low = 0, high = 1 }
members = [{ count = 2, rho = 0.1, values = { kind = "uniform", low = 0, high = 1 } }]
"""


def test_a_users_task_is_the_same_from_python_and_from_a_file():
    Path("mine.toml").write_text(FILE + "[task]\napart = true\n[task.options]\nmessages = 3\n")
    task = Task("mine", "mine.toml", {"messages": 3}, apart=True)
    for source in (task, "mine.toml", Path("mine.toml")):
        env = parallel_env(task=source, levels=5)
        assert (env.task, env.action_space("bidder_0").n) == (task, 15)
    assert parallel_env("mine.toml").options.messages is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", r"add a table \[task\]"),
        ("[task]\nepisode = 3", "did you mean 'episodes'"),
        ("[task]\nepisodes = 0", "mine.toml: task: episodes must be between"),
        ("[task]\napart = 'no'", "apart: must be true or false"),
        ("[task]\nname = ''", "name: must be text"),
        ("[task]\nname = 'Talk'", "is a built-in task's"),
        ("[task]\noptions = 3", "options: must be a table"),
        ("[task.options]\nmesages = 2", "did you mean 'messages'"),
        ("[task.options]\nlevels = 2", "each entrant chooses"),
    ],
)
def test_a_faulty_task_file_is_refused_by_its_key(table, message):
    Path("mine.toml").write_text(FILE + table)
    with pytest.raises(InputError, match=message):
        parallel_env(task="mine.toml")


def test_the_advice_on_shorter_episodes_gives_the_tasks_observations_and_budget_rate():
    with pytest.raises(InputError, match="fixes its market's horizon") as caught:
        vector_env(task="talk", horizon=200)
    call = str(caught.value).partition("and make ")[2].replace("...", "200")
    envs = vector_env(task="talk")
    names = {"envs": envs, "num_envs": 1, "vector_env": vector_env, "load_scenario": load_scenario}
    shorter = eval(call, names)
    assert shorter.observation_names == envs.observation_names
    assert shorter.reset(seed=0)[1]["remaining_budget"] == pytest.approx(200 * 0.05)


def test_a_replay_is_a_task_only_if_it_has_test_episodes():
    with pytest.raises(InputError, match="this trace has none"):
        Task("mine", replay([[1, 0.5]], [1]))


def test_the_list_of_tasks_is_brief_and_keeps_the_rest_for_details():
    brief = copace("tasks").out
    assert re.search(r"talk +Invent a language that picks the bidder +self +messages", brief)
    assert ("hard budget" in brief, "hard budget" in copace("tasks", "--details").out) == (
        False,
        True,
    )
    assert max(map(len, brief.splitlines())) <= 80
