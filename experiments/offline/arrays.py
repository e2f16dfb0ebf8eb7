"""A data set as plain arrays. They are written as they come, so memory does not grow with them."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.results import Trajectory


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
