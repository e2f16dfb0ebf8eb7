"""Recording a data set."""

import heapq
import itertools
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.policy import reset_for_episodes
from copace.agents.wrappers.decentralised import is_decentralised
from copace.baselines.entrants import Source, find_policy
from copace.envs.auctionnet.observations import AUCTIONNET
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.results import Trajectory
from copace.envs.sampling.hashing import RECORDED_POOL
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.scenarios.scenario import describe
from copace.envs.seating import Pool, SeatsLike, draw_from
from copace.envs.storage import prepare_folder, stamp, to_json, write_files
from copace.envs.tasks.builtin import task_title
from copace.envs.tasks.lookup import DEFAULT_SCENARIO, TaskLike, bare_market_note, find_game
from copace.experiments.auctionnet.trajectory_file import state_info, write_trajectory_file
from copace.experiments.offline import minari_data
from copace.experiments.offline.arrays import write_arrays
from copace.experiments.offline.behaviour import BehaviourPolicy, default_policy, recorded_policy
from copace.experiments.offline.trajectories import trajectories
from copace.experiments.output.folders import FolderInUse, hold_folder
from copace.experiments.scoring.entrants import group_by_name
from copace.experiments.scoring.play import DEFAULT_EPISODES, EvaluationSet, has_default_pacer
from copace.experiments.scoring.summary import seating_keys
from copace.experiments.training.run_folder import scenario_files

RECORDING_FORMAT = 1
_GAME_OF_FORMAT = {"minari": None, "arrays": None, "auctionnet": "auctionnet"}  # None: any game.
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
    seats: SeatsLike | None = None,
    others: Any = None,
) -> dict[str, Any]:
    """Write a policy's episodes as a data set for offline RL.

    Each member's part of each episode is one trajectory, with that member's own rewards.

    Args:
        scenario: A built-in name, a TOML file, a dict of its keys, or a `Scenario`.
        policy: Named as for `compare`. It plays under its own options. In a task the default is
            the task's scripted policy, or "pace-rule" if it has none. Of a `Pool`, one policy is
            drawn for each episode, and "played_by" lists their names.
        out: The data set becomes a new folder inside this one.
        episodes: How many to play. They are those that `compare` plays with the same seed and
            split. In a replay of several episodes, the default is each of the split's, once.
        seed: Picks the auctions and the noise.
        split: "train", "validation" or "test".
        noise: From 0 to 1. The standard deviation of what is added to a continuous action, in
            halves of its range, or the probability that a discrete action is a random one.
        format: "minari"; "arrays" for .npy files; or, in AuctionNet's game, "auctionnet" for
            the trajectory file that AuctionNet's trainers read.
        progress: Called with (trajectories written, trajectories in all).
        task: Instead of a scenario: a built-in task's name, a `Task`, or the path of a task's file.
            The policy then plays its market under its options and decentralisation.
        relative_noise: Instead of `noise`, from 0 to 1: the standard deviation of each bid, as a
            share of that bid. It needs continuous actions.
        seats: The members that the policy plays, decentralised. Only theirs are recorded.
        others: With `seats`, who plays the rest, as for `compare`.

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
    if format not in _GAME_OF_FORMAT:
        raise InputError(f'format must be "minari", "arrays" or "auctionnet", not {format!r}')
    _check_noise(noise, relative_noise)
    if format == "minari":
        minari_data.require_minari()
    game = find_game(scenario, task, seats, others)
    if _GAME_OF_FORMAT[format] not in (None, game.name):
        raise InputError(f'format "{format}" is for the task {_GAME_OF_FORMAT[format]} alone')
    if policy is DEFAULT_POLICY and (game.task or not game.yardstick):
        policy = default_policy(game)
    pool = policy if isinstance(policy, Pool) else Pool([policy])
    names, sources = [], []
    for entry in pool.policies:
        ((name, named),) = group_by_name([entry]).items()
        names.append(name)
        sources.append(find_policy(named, game))
    chosen = EvaluationSet.of(game, episodes, seed, split)
    root = Path(out).expanduser().absolute()
    prepare_folder(root)

    behaviours = [
        BehaviourPolicy(recorded_policy(one, game), noise, relative_noise) for one in sources
    ]
    all_options = [reset_for_episodes(one, game, chosen.episodes[:1]) for one in behaviours]
    options = all_options[0]
    if format != "auctionnet":  # That file has its own features, and alphas.
        _require_same_options(names, all_options)
    players = draw_from(pool.weights, chosen.episodes["key"], RECORDED_POOL)
    name = "pool" if pool is policy else names[0]
    market = game.scenario
    summary: dict[str, Any] = stamp("recording", RECORDING_FORMAT) | {
        "dataset": None,  # Until a name is reserved.
        "storage": format,
        "policy": name,
        "noise": noise,
        "relative_noise": relative_noise,
        "task": task_title(game) if game.task else None,
        "notes": game.advice(options, has_default_pacer(behaviours, game)) + bare_market_note(game),
        "label": "; ".join(filter(None, dict.fromkeys(str(one.label) for one in behaviours))),
        "apart": all(map(is_decentralised, behaviours)),
        "seed": int(chosen.seed),
        "split": chosen.split,
        "episodes": len(chosen.episodes),
        "trajectories": len(chosen.episodes) * game.size,
        "steps": 0,  # `_tally` fills in these two.
        "mean_return": 0.0,
        "options": options.settings(),
        "observation_names": list(game.observation_names(options)),
        "scenario": describe(market),
        **seating_keys(game),
    }
    if pool is policy:
        summary["played_by"] = [names[player] for player in players]
    more_info: Any = lambda engine: {}  # noqa: E731
    if format == "auctionnet":
        more_info = state_info
        summary["observation_names"] = list(AUCTIONNET)
    by_player = [
        trajectories(one, game, own, chosen.episodes, np.flatnonzero(players == index), more_info)
        for index, (one, own) in enumerate(zip(behaviours, all_options, strict=True))
    ]
    played = _tally(heapq.merge(*by_player, key=attrgetter("episode")), summary, root, progress)

    market_name = f"task-{game.task.name}" if game.task else market.name
    with _staged_folder(root, market_name, name) as staged:
        folder = root / staged.name
        summary["dataset"] = folder.name
        if format == "arrays":
            write_arrays(staged, played, summary["trajectories"])
        elif format == "auctionnet":
            conversions = write_trajectory_file(staged, played) / summary["trajectories"]
            summary |= {"mean_return": conversions, "mean_score": summary["mean_return"]}
        else:
            source = Source() if pool is policy else sources[0]
            spec = minari_data.environment_spec(game, options, source, chosen.split, folder)
            minari_data.write_minari(staged, played, game, spec, summary)
        write_files(
            staged, scenario_files(market, game.task) | {"recording.json": to_json(summary)}
        )
        if folder.exists():
            raise InputError(f"{folder} was made by something else while this was recorded")
        staged.rename(folder)
    return summary | {"path": str(folder)}  # Not stored, since the folder may be moved or shared.


def _require_same_options(names: list[str], all_options: list[Options]) -> None:
    for name, options in zip(names, all_options, strict=True):
        if differing := [key for key, value in options if value != getattr(all_options[0], key)]:
            raise InputError(
                f"a data set has one set of options, but {names[0]} and {name} differ in "
                f"{', '.join(differing)}"
            )


def _check_noise(noise: float, relative_noise: float) -> None:
    for name, amount in {"noise": noise, "relative_noise": relative_noise}.items():
        if not (isinstance(amount, int | float) and 0 <= amount <= 1):
            raise InputError(f"{name} must be from 0 to 1, not {amount!r}")
    if noise and relative_noise:
        raise InputError("give noise or relative_noise, not both")


def _tally(
    played: Iterable[Trajectory],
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


@contextmanager
def _staged_folder(root: Path, *names: str) -> Iterator[Path]:
    """Yield a folder to fill and then move to `root`. Until then, Minari does not list it.

    Its name is a Minari ID, with the first version that is neither there nor being recorded.
    """
    words = (re.sub(r"\W+", "-", name, flags=re.ASCII)[-60:].strip("-") for name in names)
    stem = "-".join(["copace", *filter(None, words)])
    for version in itertools.count():
        name = f"{stem}-v{version}"
        staged = root / f".partial-{name}" / name
        with ExitStack() as stack:
            try:
                stack.enter_context(hold_folder(staged.parent))
            except FolderInUse:
                continue
            shutil.rmtree(staged, ignore_errors=True)  # What a killed recording left.
            if not (root / name).exists():
                stack.callback(shutil.rmtree, staged, ignore_errors=True)
                staged.mkdir()
                yield staged
                return
