"""Tables of tasks that are not among the six: a user's."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from copace.agents import Policy
from copace.agents.inference import pretrained
from copace.envs import InputError, Task, load_scenario
from copace.envs.scenarios.loading import to_toml
from copace.envs.tasks.task import task_table
from copace.experiments import benchmark, compare, evaluate, train
from copace.experiments.benchmarking.task_publishing import task_tables
from copace.experiments.output import file_names, terminal

from helpers import ROOT, TINY_TRAINING, copace, short

REPLAY = ROOT / "tests/stored/v1.1/replay.toml"
SHADE = 0.0


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


def write_task(task, path):
    Path(path).write_text(to_toml(task.scenario.settings() | {"task": task_table(task)}))


@pytest.mark.slow
def test_a_task_from_a_file_goes_to_workers_and_its_table_is_what_evaluate_gives():
    market = short("fair", horizon=60)
    task = Task("mine", market, {"observe": "own", "messages": 2}, apart=True, episodes=5)
    write_task(task, "mine.toml")
    Path("talker.py").write_text(
        "import numpy\ndef act(observations, info):\n    return numpy.full((5, 1, 2), 0.2)\n"
    )
    run = copace("benchmark", "--tasks=mine.toml", "--policies=talker:act", "--workers=1", "--json")
    table = run.json()["tasks"]["mine"]
    row = table["policies"]["talker:act"]
    assert (row["apart"], row["options"]["messages"], row["role"]) == (True, 2, "entrant")
    for name in ("talker:act", "pace-rule"):
        expected = {key: table["policies"][name][key] for key in ("score", "ci95", "result")}
        assert evaluate(name, task, split="test") == expected | {"ceiling": table["ceiling"]}


def test_a_changed_task_of_the_same_name_reuses_no_result():
    def score(**changes):
        task = Task("mine", **{"scenario": short(), "episodes": 3} | changes)
        table = benchmark(tasks=task, out="out")["tasks"]["mine"]
        return table["policies"]["constant"]["score"]

    changes = [{}, {"options": {"rotation": True}}, {"scenario": short(reserve=0.4)}]
    assert len({score(**change) for change in changes}) == 3


def test_a_replay_has_no_ceiling_and_plays_each_test_episode_once():
    task = Task("=replay/../$x$", REPLAY)
    result = benchmark(
        {"mine": partial(shade, action=0), "pretrained": "pretrained"}, tasks=task, out="out"
    )
    table = result["tasks"][task.name]
    row = table["policies"]["mine"]
    assert (table["ceiling"], table["episodes"]) == (None, load_scenario(REPLAY).trace.tests)
    assert row["score"] == row["result"] > 0
    assert "no pretrained runs" in table["skipped"]["pretrained"]
    assert "test episodes" in " ".join(table["notes"])
    assert "%" not in terminal.as_text(task_tables(result)[:1])
    written = {path.name for path in Path("out").iterdir()} - {".tasks"}
    assert written < set(file_names.task_file_names(task.name))
    assert "'=replay" in Path("out/tasks.csv").read_text()


def test_the_users_class_is_not_changed_by_being_played(monkeypatch):
    class Local(Policy):
        def act(self, observations, info):
            return shade(observations, info, SHADE)

    benchmark([Local], only=["symmetric"], quick=True)
    monkeypatch.setitem(globals(), "SHADE", 0.5)
    assert Local().act(np.zeros((1, 1, 1)), {}) == 0.5


def test_pretrained_is_one_ranked_entrant_unless_a_folder_has_that_name(monkeypatch, tmp_path):
    task = Task("mine", short(horizon=100), {"rotation": True, "rounds_per_step": 10}, episodes=3)
    settings = TINY_TRAINING | dict(task.options) | {"steps": 200, "checkpoints": 1}
    monkeypatch.setattr(pretrained, "PRETRAINED_FOLDER", tmp_path / "shipped")
    runs = [train(task.scenario, out=f"shipped/mine/seed-{n}", seed=n, **settings) for n in (0, 1)]
    scores = [evaluate(run, task, split="test")["score"] for run in runs]
    row = benchmark("pretrained", tasks=task)["tasks"]["mine"]["policies"]["pretrained"]
    assert (row["seeds"], row["role"], bool(row["rank"])) == (scores, "entrant", True)
    assert evaluate("pretrained", task, split="test")["score"] == row["score"]
    compared = compare(task=task, policies="pretrained", split="test", seed=2306, episodes=3)
    assert compared.summary["policies"]["pretrained"]["score"] == row["score"]
    shutil.copytree(runs[1], "pretrained")
    assert evaluate("pretrained", task, split="test")["score"] == scores[1]


def test_two_tasks_cannot_share_a_name():
    with pytest.raises(InputError, match="two tasks are called 'Mine'"):
        benchmark(tasks=[Task("mine", short()), Task("Mine", short())])
