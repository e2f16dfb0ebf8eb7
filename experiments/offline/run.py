"""Recording a data set."""

import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from copace.agents.rollout import reset_for_episodes
from copace.baselines.registry import BASELINES, make_policy
from copace.envs.core.engine import Engine
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import describe
from copace.envs.storage import prepare_folder, stamp, to_json, write_files
from copace.experiments.offline import writers
from copace.experiments.offline.behaviour import BehaviourPolicy
from copace.experiments.offline.trajectories import Trajectory, trajectories
from copace.experiments.scoring.comparison import DEFAULT_EPISODES, EvaluationSet
from copace.experiments.scoring.naming import name_policies
from copace.experiments.training.run_folder import SCENARIO_FILE, scenario_files

RECORDING_FORMAT = 1
_OVERHEAD = 1 << 16  # Bytes of HDF5's own, for each trajectory.


def record(
    scenario: ScenarioLike = "symmetric",
    policy: Any = "hp",
    *,
    out: str | os.PathLike[str],
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    split: str = "train",
    noise: float = 0.0,
    format: str = "minari",
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Write a policy's episodes into a new folder under `out`. Returns what `--json` prints.

    The policy is named as for `compare`, and plays the same episodes, under its own options.
    `format` is "minari" or "arrays". `noise` is the standard deviation of what is added to a
    continuous action, in halves of its range, or the chance that a discrete one is random.
    """
    if format not in ("minari", "arrays"):
        raise InputError(f'format must be "minari" or "arrays", not {format!r}')
    if not (isinstance(noise, int | float) and 0 <= noise <= 1):
        raise InputError(f"noise must be from 0 to 1, not {noise!r}")
    if format == "minari":
        writers.require_minari()
    ((name, given),) = name_policies([policy]).items()
    market, root = load_scenario(scenario), Path(out).expanduser().absolute()
    played = EvaluationSet.of(market, episodes, seed, split)
    prepare_folder(root)
    player = BehaviourPolicy(make_policy(given, market), noise)
    engine = Engine(market, reset_for_episodes(player, market, played.episodes[:1]))
    folder, count = _unused_folder(root, market.name, name), len(played.episodes) * market.size
    summary: dict[str, Any] = stamp("recording", RECORDING_FORMAT) | {
        "dataset": folder.name,
        "storage": format,
        "policy": name,
        "label": str(player.label),
        "noise": noise,
        "seed": int(seed),
        "split": played.split,
        "episodes": len(played.episodes),
        "trajectories": count,
        "steps": 0,
        "mean_return": 0.0,
        "options": engine.options.settings(),
        "observation_names": list(engine.observation_names),
        "scenario": describe(market),
    }

    def counted() -> Iterator[Trajectory]:
        for done, one in enumerate(trajectories(player, engine, played.episodes), 1):
            _require_room(root, one, count - done + 1)
            summary["steps"] += len(one.rewards)
            summary["mean_return"] += float(one.rewards.sum()) / count
            yield one
            if progress:
                progress(done, count)

    # Under another name until it is whole, and hidden, so that Minari does not list it.
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as scratch:
        (staged := Path(scratch) / folder.name).mkdir()
        if format == "arrays":
            writers.write_arrays(staged, counted(), count)
        else:
            spec = _seat_spec(engine, given, played.split, folder)
            writers.write_minari(staged, counted(), engine, spec, int(seed), _metadata(summary))
        write_files(staged, scenario_files(market) | {"recording.json": to_json(summary)})
        if folder.exists():
            raise InputError(f"{folder} was made by something else while this was recorded")
        staged.rename(folder)
    return summary | {"path": str(folder)}  # Not stored, since the folder may be moved or shared.


def _require_room(folder: Path, one: Trajectory, count: int) -> None:
    """For `count` more like it. HDF5 does not fail cleanly on a full disk: it crashes."""
    arrays = one.observations, one.actions, one.rewards, *one.infos.values()
    needed = count * (1.25 * sum(array.nbytes for array in arrays) + _OVERHEAD)
    if needed > (free := shutil.disk_usage(folder).free):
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


def _seat_spec(engine: Engine, policy: Any, split: str, folder: Path) -> EnvSpec:
    """One seat has one member's spaces. The spec is plain data, and names no user's code."""
    scenario = engine.scenario
    arguments = engine.options.settings() | {
        "scenario": str(folder / SCENARIO_FILE) if scenario.trace else scenario.settings(),
        "others": policy if isinstance(policy, str) and policy in BASELINES else "ip",
        "split": split,
    }
    return replace(gymnasium.spec("copace/Seat-v0"), kwargs=arguments)


def _metadata(summary: dict[str, Any]) -> dict[str, Any]:
    return {
        "dataset_id": summary["dataset"],
        "algorithm_name": summary["policy"],
        "description": (
            f"{summary['episodes']} episodes of seed {summary['seed']} in copace's market "
            f"{summary['scenario']['name']}, with action noise {summary['noise']:g}. Each member's "
            "part of each is one episode here, in the order of episodes and then of members."
        ),
    }
