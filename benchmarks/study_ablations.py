"""Does each task test what it claims? python benchmarks/study_ablations.py RUNS

Each ablation takes one thing from the reference learner, trains seed 0 into RUNS/ablations, and
scores it on the task beside the whole learner's seed 0 in RUNS/TASK.
"""

import sys
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from copace.agents.inference.trained_policy import RUN_FILE
from copace.agents.training.config import TrainSettings
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.baselines import make_policy
from copace.envs import Scenario
from copace.envs.core.actions import ActionEncoding
from copace.envs.sampling.episodes import episode_keys
from copace.envs.tasks.builtin import TASKS
from copace.envs.tasks.task import SEED
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.objective import objective
from copace.experiments import train
from copace.experiments.benchmarking.task_scores import score_row
from copace.experiments.scoring.evaluation import play_policies

import tables

EPISODES = 1024  # At most: the first of the task's test episodes.


def scrambled() -> Any:
    """Whatever a member says, a random symbol is heard."""
    decode, random = ActionEncoding.decode, np.random.default_rng(0)

    def garble(encoding: ActionEncoding, actions: Any) -> Any:
        amounts, symbols = decode(encoding, actions)
        return amounts, None if symbols is None else random.integers(4, size=symbols.shape)

    return mock.patch.object(ActionEncoding, "decode", garble)


def one_market() -> Scenario:
    """The middle of the family of `unseen`."""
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


def trained(name: str, scenario: Scenario, runs: Path) -> Path:
    folder, settings = runs / "ablations" / name, TrainSettings(task=name).settings()
    del settings["task"]
    return train(scenario, out=folder, resume=(folder / RUN_FILE).exists(), **settings)


def results(name: str, run: Path) -> Any:
    task = TASKS[name]
    episodes = episode_keys(SEED, range(min(task.episodes, EPISODES)), "test")
    (ledger,) = play_policies(
        task.scenario, [TaskPolicy(make_policy(run, task.scenario), task)], episodes
    )
    return objective(task.scenario, episodes, ledger.value, ledger.spend)[None], episodes


def main(runs: Path) -> None:
    ablations = {
        "talk": ("Symbols are scrambled, in training and in the test", TASKS["talk"].scenario),
        "unseen": ("Trained on one market, the family's middle", one_market()),
        "fair": ("Trained for welfare", TASKS["fair"].scenario.replace(objective="utility")),
    }
    rows = []
    for name, (change, scenario) in ablations.items():
        with scrambled():  # It touches only the task with messages.
            ablated, episodes = results(name, trained(name, scenario, runs))
        whole, bounds = (
            results(name, runs / name / "seed-0")[0],
            ceilings(TASKS[name].scenario, episodes),
        )
        scores = {"whole": whole, "ablated": ablated}
        scores = {key: score_row(one, whole[0], bounds) for key, one in scores.items()}
        rows.append(
            {"task": name, "change": change}
            | {key: [one["score"], one["ci95"]] for key, one in scores.items()}
        )
    columns = {"Task": "`{task}`", "Ablation": "{change}"}
    columns |= {
        heading: f"{{{key}[0]:.1%}} ± {{{key}[1]:.1%}}"
        for heading, key in (("Whole", "whole"), ("Ablated", "ablated"))
    }
    tables.store("tasks-ablations", "python benchmarks/study_ablations.py RUNS", columns, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
