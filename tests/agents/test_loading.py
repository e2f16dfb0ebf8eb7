"""A run folder plays alike wherever a policy is taken."""

import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from copace.agents import Team, from_model
from copace.agents.inference import pretrained
from copace.baselines import make_policy
from copace.envs import InputError, NotApplicable, Task, load_scenario, parallel_env, vector_env
from copace.experiments import compare

from helpers import ROOT

RUN = ROOT / "tests/stored/v1.1/run"


@pytest.fixture(scope="module")
def scenario():
    return load_scenario(RUN / "scenario.toml")


def team_utilities(policy, env):
    team = Team(policy, env)
    observations, infos = env.reset(seed=0)
    total = 0
    while env.agents:
        observations, _, _, _, infos = env.step(team.act(observations, infos))
        total += np.array([info["utility"] for info in infos.values()])
    assert total.any()
    return pytest.approx(total / env.scenario.horizon, rel=1e-5)


def table_utilities(policy, scenario, **more):
    return compare(scenario, {"it": policy}, episodes=1, **more).summary["policies"]["it"][
        "utility"
    ]


def edited_run(folder, **settings):
    shutil.copytree(RUN, folder)
    record = json.loads((RUN / "run.json").read_text())
    record["settings"] |= settings
    Path(folder, "run.json").write_text(json.dumps(record))
    return folder


@pytest.mark.parametrize("learner", ["shared", "seat"])
def test_team_and_from_model_play_a_run_as_compare_does(learner, scenario):
    run = edited_run("run", learner=learner, others="truthful")
    expected = table_utilities(run, scenario)
    env = parallel_env(scenario, **make_policy(run, scenario).options)
    assert team_utilities(run, env) == expected
    assert team_utilities(Path(run), env) == expected
    envs = vector_env(scenario, **make_policy(RUN, scenario).options)
    assert table_utilities(from_model(run, envs), scenario, split="train") == expected


def test_a_run_is_not_played_under_other_options_without_a_word(scenario):
    with pytest.raises(InputError, match="this policy plays under rotation=True"):
        Team(RUN, parallel_env(scenario))
    with pytest.warns(UserWarning, match="was trained with rotation=True"):
        from_model(RUN, vector_env(scenario))


def test_pretrained_is_the_tasks_first_run_unless_a_folder_has_that_name(scenario, monkeypatch):
    options = make_policy(RUN, scenario).options
    task = Task("mine", scenario, {"rotation": True, "rounds_per_step": 2, "messages": 2})
    env = parallel_env(task=task, levels=options["levels"], max_shade=options["max_shade"])
    with pytest.raises(NotApplicable, match="no pretrained runs"):
        Team("pretrained", env)
    with pytest.raises(InputError, match="no task was given"):
        make_policy("pretrained", scenario)

    def seat_rewards(others):
        envs = gymnasium.make_vec("copace/Seat-v0", 2, task=task, others=others)
        envs.reset(seed=0)
        return [envs.step(np.zeros((2, 2)))[1].tolist() for _ in range(50)]

    monkeypatch.setattr(pretrained, "PRETRAINED_FOLDER", Path("shipped").absolute())
    edited_run("shipped/mine/seed-0")
    expected = table_utilities(RUN, scenario)
    assert team_utilities("pretrained", env) == expected
    assert table_utilities(from_model("pretrained", env), scenario, split="train") == expected
    assert seat_rewards("pretrained") == seat_rewards(RUN) != seat_rewards("ip")

    edited_run("pretrained", max_shade=0.5)
    assert make_policy("pretrained", scenario).options["max_shade"] == 0.5
    with pytest.raises(InputError, match=r"max_shade=0\.5"):
        Team("pretrained", env)
