"""Recording a data set."""

import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from copace.agents.policy import Policy
from copace.agents.rollout import reset_for_episodes
from copace.agents.wrappers.decentralised import is_decentralised
from copace.baselines.registry import make_policy
from copace.envs.core.engine import Engine
from copace.envs.errors import InputError
from copace.envs.interfaces.base import DEFAULT_SCENARIO
from copace.envs.interfaces.game import game_of
from copace.envs.scenarios.advice import scale_advice
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario, describe
from copace.envs.storage import prepare_folder, stamp, to_json, write_files
from copace.envs.tasks.builtin import TaskLike, find_task, full_name, refuse_task_as_scenario
from copace.envs.tasks.task import Task
from copace.experiments.offline import writers
from copace.experiments.offline.auctionnet_file import StateEngine, write_trajectory_file
from copace.experiments.offline.behaviour import BehaviourPolicy
from copace.experiments.offline.minari_metadata import environment_spec, make_metadata
from copace.experiments.offline.task_policies import default_policy, make_recorded_policy
from copace.experiments.offline.trajectories import Trajectory, trajectories
from copace.experiments.scoring.evaluation import DEFAULT_EPISODES, EvaluationSet
from copace.experiments.scoring.naming import name_policies
from copace.experiments.scoring.notes import task_name_note, uses_scenario_step
from copace.experiments.training.run_folder import scenario_files

RECORDING_FORMAT = 1
_HDF5_OVERHEAD = 1 << 16  # Bytes for each trajectory.


class _DefaultPolicy(str):
    """The default policy, told apart from one that was asked for."""


DEFAULT_POLICY = _DefaultPolicy("hp")


def record(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policy: Any = DEFAULT_POLICY,
    *,
    out: str | os.PathLike[str],
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    split: str = "train",
    noise: float = 0.0,
    format: str = "minari",
    progress: Callable[[int, int], None] | None = None,
    task: TaskLike | None = None,
    relative_noise: float = 0.0,
) -> dict[str, Any]:
    """Write a policy's episodes as a data set for offline RL.

    Each member's part of each episode is one trajectory, with that member's own rewards.

    Args:
        scenario: A built-in name, a TOML file, a dict of its keys, or a `Scenario`.
        policy: Named as for `compare`. It plays under its own options. In a task the default is
            the task's scripted policy, or "pace-rule" if it has none.
        out: The data set becomes a new folder inside this one.
        episodes: How many to play. They are those that `compare` plays with the same seed and
            split. In a replay of several episodes, the default is each of the split's, once.
        seed: Picks the auctions and the noise.
        split: "train", "validation" or "test".
        noise: From 0 to 1. The standard deviation of what is added to a continuous action, in
            halves of its range, or the probability that a discrete action is a random one.
        format: "minari"; "arrays" for .npy files; or, in the task `auctionnet`, "auctionnet" for
            the trajectory file that AuctionNet's trainers read.
        progress: Called with (trajectories written, trajectories in all).
        task: Instead of a scenario: a built-in task's name, a `Task`, or the path of a task's file.
            The policy then plays its market under its options and decentralisation.
        relative_noise: Instead of `noise`, from 0 to 1: the standard deviation of each bid, as a
            share of that bid. It needs continuous actions.

    Returns:
        What `copace record --json` prints: the folder's "path", its Minari ID as "dataset", the
        "options" and "observation_names", counts of "trajectories" and "steps", and more.

    Raises:
        InputError: If an argument cannot be used, the policy conflicts with the task, or the disk
            is too small. Nothing is then left behind.

    Examples:
        >>> from copace.envs import load_scenario
        >>> from copace.experiments import record
        >>> market = load_scenario("symmetric", horizon=100)
        >>> recording = record(market, "hp", episodes=2, out="datasets", format="arrays")
        >>> recording["trajectories"], recording["steps"]
        (10, 1000)
    """
    if format not in ("minari", "arrays", "auctionnet"):
        raise InputError(f'format must be "minari", "arrays" or "auctionnet", not {format!r}')
    _check_noise(noise, relative_noise)
    if format == "minari":
        writers.require_minari()
    if task is None:
        refuse_task_as_scenario(scenario)
        market = load_scenario(scenario)
    else:
        task = find_task(task)
        if scenario is not DEFAULT_SCENARIO:
            raise InputError(f"the task {task.name} has its own scenario: give one or the other")
        market = task.scenario
        if policy is DEFAULT_POLICY:
            policy = default_policy(task)
    game = game_of(market)
    if format == "auctionnet" and game.name != "auctionnet":
        raise InputError('format "auctionnet" is for the task auctionnet alone')
    ((name, policy),) = name_policies([policy]).items()
    evaluation_set = EvaluationSet.of(market, episodes, seed, split)
    root = Path(out).expanduser().absolute()
    prepare_folder(root)

    built = make_policy(policy, market) if task is None else make_recorded_policy(policy, task)
    behaviour = BehaviourPolicy(built, noise, relative_noise)
    options = reset_for_episodes(behaviour, market, evaluation_set.episodes[:1])
    make_engine: Any = partial(StateEngine, market) if format == "auctionnet" else game.make_engine
    engine = make_engine(options)
    folder = _unused_folder(root, f"task-{task.name}" if task else market.name, name)
    summary: dict[str, Any] = stamp("recording", RECORDING_FORMAT) | {
        "dataset": folder.name,
        "storage": format,
        "policy": str(name),
        "noise": noise,
        "relative_noise": relative_noise,
        "task": full_name(task) if task else None,
        "notes": _notes(market, policy, task),
        **_describe_play(behaviour, engine, evaluation_set),
    }
    played = trajectories(behaviour, engine, evaluation_set.episodes)
    played = _tally(played, summary, root, progress)

    # Under another name until it is whole, and hidden, so that Minari does not list it.
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as scratch:
        staged = Path(scratch) / folder.name
        staged.mkdir()
        if format == "arrays":
            writers.write_arrays(staged, played, summary["trajectories"])
        elif format == "auctionnet":
            write_trajectory_file(staged, played)
        else:
            spec = environment_spec(engine, policy, evaluation_set.split, folder)
            metadata = make_metadata(summary, market, spec)
            writers.write_minari(staged, played, engine, spec, int(seed), metadata)
        write_files(staged, scenario_files(market, task) | {"recording.json": to_json(summary)})
        if folder.exists():
            raise InputError(f"{folder} was made by something else while this was recorded")
        staged.rename(folder)
    return summary | {"path": str(folder)}  # Not stored, since the folder may be moved or shared.


def _check_noise(noise: float, relative_noise: float) -> None:
    for name, amount in {"noise": noise, "relative_noise": relative_noise}.items():
        if not (isinstance(amount, int | float) and 0 <= amount <= 1):
            raise InputError(f"{name} must be from 0 to 1, not {amount!r}")
    if noise and relative_noise:
        raise InputError("give noise or relative_noise, not both")


def _notes(market: Scenario, policy: Any, task: Task | None) -> list[str]:
    if not isinstance(market, Scenario):
        return []
    notes = [scale_advice(market, uses_scenario_step(policy))]
    if task is None:
        notes.append(task_name_note(market))
    return [note for note in notes if note]


def _describe_play(policy: Policy, engine: Engine, evaluation_set: EvaluationSet) -> dict[str, Any]:
    """`_tally` fills in the steps and the mean return."""
    return {
        "label": str(policy.label),
        "apart": is_decentralised(policy),
        "seed": int(evaluation_set.seed),
        "split": evaluation_set.split,
        "episodes": len(evaluation_set.episodes),
        "trajectories": len(evaluation_set.episodes) * engine.members,
        "steps": 0,
        "mean_return": 0.0,
        "options": engine.options.settings(),
        "observation_names": list(engine.observation_names),
        "scenario": describe(engine.scenario),
    }


def _tally(
    played: Iterator[Trajectory],
    summary: dict[str, Any],
    root: Path,
    progress: Callable[[int, int], None] | None,
) -> Iterator[Trajectory]:
    """Pass the trajectories on, while adding them to the summary and watching the disk."""
    total = summary["trajectories"]
    for index, trajectory in enumerate(played):
        _require_room(root, trajectory, total - index)
        summary["steps"] += len(trajectory.rewards)
        summary["mean_return"] += float(trajectory.rewards.sum()) / total
        yield trajectory
        if progress:
            progress(index + 1, total)


def _require_room(folder: Path, trajectory: Trajectory, count: int) -> None:
    """For `count` more like it. HDF5 does not fail cleanly on a full disk: it crashes."""
    arrays = [trajectory.observations, trajectory.actions, trajectory.rewards]
    arrays += trajectory.infos.values()
    needed = count * (1.25 * sum(array.nbytes for array in arrays) + _HDF5_OVERHEAD)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"cannot write to {folder}: the data set needs about {needed / 2**20:,.0f} MB more, "
            f"and {free / 2**20:,.0f} MB is free; record fewer episodes"
        )


def _unused_folder(root: Path, *names: str) -> Path:
    """Its name is a Minari ID, with the first version that is free."""
    words = (re.sub(r"\W+", "-", name, flags=re.ASCII)[-60:].strip("-") for name in names)
    stem = "-".join(["copace", *filter(None, words)])
    folders = (root / f"{stem}-v{version}" for version in itertools.count())
    return next(folder for folder in folders if not folder.exists())
