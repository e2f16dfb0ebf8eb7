"""Does each task test what it claims? python -m benchmarks.studies.ablations RUNS

Each ablation changes one thing in our learner's training, trains seed 0 into RUNS/ablations, and
scores it on the task beside the shipped seed 0.
"""

import sys
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from copace.agents.inference.pretrained import pretrained_runs
from copace.agents.inference.trained_policy import RUN_FILE
from copace.envs import Scenario
from copace.envs.core.actions import ActionEncoding
from copace.envs.tasks.builtin import TASKS
from copace.experiments import train
from copace.experiments.scoring.evaluation import evaluate
from copace.experiments.training.plan import plan_new_run

from benchmarks import tables

COMMAND = "python -m benchmarks.studies.ablations RUNS"
MAX_EPISODES = 1024  # The first of the task's test episodes.
COLUMNS = {
    "Task": "`{task}`",
    "Ablation": "{change}",
    "Whole": "{whole[0]:.1%} ± {whole[1]:.1%}",
    "Ablated": "{ablated[0]:.1%} ± {ablated[1]:.1%}",
}


def scramble_messages() -> Any:
    """Return a context in which a random symbol is heard, whatever a member sends."""
    decode = ActionEncoding.decode
    random = np.random.default_rng(0)

    def decode_scrambled(encoding: ActionEncoding, actions: Any) -> Any:
        amounts, symbols = decode(encoding, actions)
        return amounts, None if symbols is None else random.integers(4, size=symbols.shape)

    return mock.patch.object(ActionEncoding, "decode", decode_scrambled)


def middle_market() -> Scenario:
    """Return one fixed market, in the middle of the family of `unseen`."""
    family = TASKS["unseen"].scenario
    assert family.outside is not None
    assert family.members[0].values is not None
    return family.replace(
        outside=family.outside.replace(factor=None),
        outside_drift={"kind": "cycle", "amplitude": 0.65},
        members=[
            {"count": 5, "rho": 0.0063, "values": family.members[0].values.replace(factor=0.63)}
        ],
    )


def train_on(scenario: Scenario, task: str, runs: Path) -> Path:
    """Train with a task's options and settings, but on `scenario`. Return the run folder."""
    folder = runs / "ablations" / task
    settings = plan_new_run(None, {"task": task}).config.settings()
    return train(scenario, out=folder, resume=(folder / RUN_FILE).exists(), **settings)


def score(run: Path, task: str) -> list[float]:
    """Return a run's test score, and the half-width of its 95% interval."""
    episodes = min(TASKS[task].episodes, MAX_EPISODES)
    result = evaluate(run, task, split="test", episodes=episodes)
    return [result["score"], result["ci95"]]


def main(runs: Path) -> None:
    """Run the ablations, and store their table."""
    ablations = {
        "talk": ("Symbols are scrambled, in training and in the test", TASKS["talk"].scenario),
        "unseen": ("Trained on one market, the family's middle", middle_market()),
        "fair": ("Trained for welfare", TASKS["fair"].scenario.replace(objective="utility")),
    }
    rows = []
    for task, (change, scenario) in ablations.items():
        with scramble_messages():  # It affects only the task with messages.
            ablated = score(train_on(scenario, task, runs), task)
        whole = score(pretrained_runs(task)[0], task)
        rows.append({"task": task, "change": change, "whole": whole, "ablated": ablated})
    tables.store("tasks-ablations", COMMAND, COLUMNS, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
