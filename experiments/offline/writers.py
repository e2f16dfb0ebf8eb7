"""The two formats. Each writes trajectories as they come, so memory does not grow with them."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from copace.envs.core.engine import Engine
from copace.envs.core.observations import observation_box
from copace.envs.errors import InputError
from copace.experiments.offline.trajectories import Trajectory


def write_arrays(folder: Path, trajectories: Iterable[Trajectory], count: int) -> None:
    """One .npy file for each of D4RL's keys, with the `count` trajectories end to end."""
    with contextlib.ExitStack() as stack:
        files = {}
        for one in trajectories:
            steps = len(one.rewards)
            columns = {
                "observations": one.observations[:-1],
                "next_observations": one.observations[1:],
                "actions": one.actions,
                "rewards": one.rewards,
                "costs": one.infos["cost"][1:],
                "terminals": one.terminations,
                "timeouts": np.zeros(steps, bool),
                "episodes": np.full(steps, one.episode, np.int32),
                "members": np.full(steps, one.member, np.int32),
            }
            if "shortfall" in one.infos:
                columns["shortfalls"] = one.infos["shortfall"][1:]
            if "outcomes" in one.infos:
                columns["outcomes"] = one.infos["outcomes"][1:]
            for name, column in columns.items():
                if name not in files:
                    files[name] = stack.enter_context((folder / f"{name}.npy").open("wb"))
                    header = np.lib.format.header_data_from_array_1_0(column)
                    header["shape"] = count * steps, *column.shape[1:]
                    np.lib.format.write_array_header_1_0(files[name], header)
                files[name].write(column.tobytes())


def require_minari() -> None:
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
    """Through Minari's storage, since its own functions write only where a variable says."""
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    spaces = observation_box(engine.scenario, engine.options), engine.encoding.space()
    storage = MinariStorage.new(folder / "data", *spaces, spec)
    storage.update_metadata(metadata | {"minari_version": minari.__version__})
    storage.update_episodes(
        EpisodeBuffer(
            seed=seed,
            options={"episode": one.episode},
            observations=one.observations,
            actions=one.actions,
            rewards=one.rewards,
            terminations=one.terminations,
            truncations=np.zeros(len(one.rewards), bool),
            infos=one.infos,
        )
        for one in trajectories
    )
    members = ({"member": at % engine.members} for at in range(storage.total_episodes))
    storage.update_episode_metadata(members)
