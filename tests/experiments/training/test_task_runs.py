"""Runs on a task of the user's, and what every run logs."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest
import tomli_w
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from copace.envs import InputError, Task
from copace.envs.coalition.engine import CoalitionEngine
from copace.experiments import train
from copace.experiments.cli import train as train_command
from copace.experiments.scoring.evaluation import evaluate
from copace.experiments.scoring.learning_curve import LearningCurve
from copace.experiments.training.plan import plan_new_run
from copace.experiments.training.run import TrainingRun

from helpers import copace, flags, short

TASK = Task("mine", short(horizon=20), {"observe": "own"}, apart=True, episodes=4)
TINY = {"steps": 400, "copies": 4, "train_horizon": 10, "hidden": 8, "checkpoints": 2}
TINY |= {"validation_episodes": 2, "keep": "last"}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(TrainingRun, "_draw_history", lambda run: None)


def read(path):
    return json.loads(Path(path).read_bytes())


def test_a_run_on_a_users_task_stands_alone_and_resumes_with_its_curve():
    def interrupt(done, total):
        if done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(task=TASK, out="broken", progress=interrupt, **TINY)
    shutil.move("broken", "moved")
    other_rules = Task("mine", TASK.scenario, TASK.options, apart=False, episodes=4)
    with pytest.raises(InputError, match="not started on that task"):
        train(task=other_rules, out="moved", resume=True)
    train(out="moved", resume=True)
    train(task=TASK, out="whole", **TINY)
    for name in ("policy.npz", "curve.json"):
        assert Path("moved", name).read_bytes() == Path("whole", name).read_bytes()
    last_point = LearningCurve.load("moved/curve.json", TASK).points[-1]
    assert last_point == {"steps": 120} | evaluate("moved", TASK, episodes=2)


def test_the_command_trains_and_scores_a_task_from_a_file(monkeypatch):
    monkeypatch.setattr(train_command, "open_executor", lambda *_: nullcontext())
    table = {"name": "mine", "episodes": 4, "options": {"rounds_per_step": 5}}
    Path("mine.toml").write_text(tomli_w.dumps(TASK.scenario.settings() | {"task": table}))
    printed = copace("train", "--task=mine.toml", "--out=run", *flags(TINY), "--json").json()
    score = printed["tasks"]["mine"]["policies"]["learned"]["score"]
    assert score == pytest.approx(evaluate("run", "mine.toml", split="test")["score"])

    Path("mine.toml").unlink()
    train(out="run", resume=True, steps=800)
    assert [path.name for path in Path("run").glob("*.png")] == []  # They showed the old network.


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "mappo"},
        {"algorithm": "mappo", "repeat": 4},
        {"algorithm": "ppo", "repeat": 2},
        {"algorithm": "ppo", "learner": "agency", "steps": 80},
    ],
)
def test_environment_steps_are_those_that_the_engine_played(settings, monkeypatch):
    rounds = []
    step = CoalitionEngine.step

    def count(engine, actions):
        before = engine.round
        result = step(engine, actions)
        if engine.horizon == TINY["train_horizon"]:
            rounds.append((engine.round - before) * len(actions))
        return result

    monkeypatch.setattr(CoalitionEngine, "step", count)
    train(short(horizon=20), out="run", rounds_per_step=1, batch_size=20, **TINY | settings)
    assert read("run/run.json")["env_steps"] == sum(rounds)


def test_mappo_logs_its_losses_entropy_and_kl_at_every_update():
    train(task=TASK, out="run", **TINY | {"batch_size": 20})
    events = EventAccumulator("run/tensorboard").Reload()
    for name in ("policy_loss", "value_loss", "entropy", "approx_kl"):
        assert [event.step for event in events.Scalars(f"train/{name}")] == [200, 400]
    # That of a Gaussian whose standard deviation is still about 0.2.
    assert events.Scalars("train/entropy")[0].value == pytest.approx(-0.19, abs=0.04)
    assert 0 < events.Scalars("train/approx_kl")[0].value < 0.1
    assert [event.step for event in events.Scalars("by_env_steps/task_score")] == [80, 120]


def test_a_tasks_name_given_as_a_market_says_how_to_train_for_the_task():
    assert "--task talk" in copace("train", "talk").err
    with pytest.raises(InputError, match="--task talk"):
        train("talk", out="run")
    with pytest.warns(UserWarning, match="--task unseen"):
        assert plan_new_run("unseen", {}).game.task is None
