"""The two formats. Each writes trajectories as they come, so memory does not grow with them."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from copace.envs.core.engine import Engine
from copace.envs.errors import InputError
from copace.envs.interfaces.game import game_of
from copace.experiments.offline.trajectories import Trajectory


def write_arrays(folder: Path, trajectories: Iterable[Trajectory], count: int) -> None:
    """Write one .npy file for each of D4RL's keys, with the `count` trajectories end to end."""
    with contextlib.ExitStack() as stack:
        files = {}
        for trajectory in trajectories:
            for name, column in _columns(trajectory).items():
                if name not in files:
                    files[name] = stack.enter_context((folder / f"{name}.npy").open("wb"))
                    header = np.lib.format.header_data_from_array_1_0(column)
                    header["shape"] = (count * len(column), *column.shape[1:])
                    np.lib.format.write_array_header_1_0(files[name], header)
                files[name].write(column.tobytes())


def _columns(trajectory: Trajectory) -> dict[str, Any]:
    num_steps = len(trajectory.rewards)
    columns = {
        "observations": trajectory.observations[:-1],
        "next_observations": trajectory.observations[1:],
        "actions": trajectory.actions,
        "rewards": trajectory.rewards,
        "costs": trajectory.infos["cost"][1:],
        "terminals": trajectory.terminations,
        "timeouts": np.zeros(num_steps, bool),
        "episodes": np.full(num_steps, trajectory.episode, np.int32),
        "members": np.full(num_steps, trajectory.member, np.int32),
    }
    if "shortfall" in trajectory.infos:
        columns["shortfalls"] = trajectory.infos["shortfall"][1:]
    if "outcomes" in trajectory.infos:
        columns["outcomes"] = trajectory.infos["outcomes"][1:]
    return columns


def require_minari() -> None:
    """Raise InputError unless Minari can write HDF5."""
    try:
        import minari.dataset._storages.hdf5_storage  # noqa: F401 (it needs h5py and Pillow)
    except ImportError:
        raise InputError(
            "a Minari data set needs copace's extra `offline`; --format arrays needs nothing"
        ) from None


def write_minari(
    folder: Path,
    trajectories: Iterable[Trajectory],
    engine: Engine,
    spec: EnvSpec,
    seed: int,
    metadata: dict[str, Any],
) -> None:
    """Write a Minari data set into `folder`.

    Args:
        folder: The data set's folder.
        trajectories: In the order of episodes, and then of members.
        engine: The one that plays them, which gives the spaces.
        spec: Of the environment that `recover_environment` makes.
        seed: Of the episodes.
        metadata: Minari's keys, such as "dataset_id".
    """
    # Through its storage class, since Minari's functions write only under MINARI_DATASETS_PATH.
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    observation_space = game_of(engine.scenario).observation_box(engine.options)
    storage = MinariStorage.new(folder / "data", observation_space, engine.encoding.space(), spec)
    storage.update_metadata(metadata | {"minari_version": minari.__version__})
    storage.update_episodes(
        EpisodeBuffer(
            seed=seed,
            options={"episode": trajectory.episode},
            observations=trajectory.observations,
            actions=trajectory.actions,
            rewards=trajectory.rewards,
            terminations=trajectory.terminations,
            truncations=np.zeros(len(trajectory.rewards), bool),
            infos=trajectory.infos,
        )
        for trajectory in trajectories
    )
    members = ({"member": index % engine.members} for index in range(storage.total_episodes))
    storage.update_episode_metadata(members)
