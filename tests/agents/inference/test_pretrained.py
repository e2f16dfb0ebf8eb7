import json

import pytest

from copace.agents.inference.pretrained import PRETRAINED_FOLDER, pretrained_runs
from copace.agents.inference.trained_policy import load_run, read_run
from copace.baselines import make_policy
from copace.envs.errors import NotApplicable
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS
from copace.envs.tasks.lookup import find_task
from copace.experiments.scoring.learning_curve import LearningCurve
from copace.experiments.training.plan import plan_new_run

from helpers import ROOT

RUNS = sorted(PRETRAINED_FOLDER.glob("*/seed-*"))


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_shipped_run_is_what_the_command_trains_and_what_the_results_report(run):
    task = run.parent.name
    seed = int(run.name.removeprefix("seed-"))
    assert pretrained_runs(task)[seed] == run
    record, _ = read_run(run)
    plan = plan_new_run(None, {"task": task, "seed": seed})
    newer = {"record_input": True}  # It needs public feedback, which earlier runs lack.
    assert plan.settings().items() <= (newer | record["settings"]).items()
    assert record["steps_done"] >= plan.config.steps
    assert make_policy(run, find_task(task).scenario).label.startswith(load_run(run).label)
    result = ROOT / f"docs/results/standard-baselines/{task}/copace-seed{seed}.json"
    curve = LearningCurve.load(run / "curve.json", task)
    assert curve.points == json.loads(result.read_bytes())["curve"]


@pytest.mark.parametrize("task", TASKS | OTHER_TASKS)
def test_every_built_in_task_has_three_runs(task):
    assert [run.name for run in pretrained_runs(task)] == ["seed-0", "seed-1", "seed-2"]


def test_the_shipped_runs_take_little_room():
    assert 0 < sum(file.stat().st_size for run in RUNS for file in run.iterdir()) < 1_500_000


@pytest.mark.parametrize("name", ["mine", "*", ".."])
def test_only_a_built_in_task_has_runs(name):
    with pytest.raises(NotApplicable, match="no pretrained runs"):
        pretrained_runs(name)
