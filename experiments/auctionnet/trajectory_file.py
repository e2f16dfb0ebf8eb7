"""AuctionNet's trajectory file, on which its offline learners and later ones train."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.arrays import Info
from copace.envs.auctionnet.constants import CATEGORY_SIZE, MIN_BUDGET, NUM_TICKS
from copace.envs.auctionnet.observations import AUCTIONNET
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.results import Trajectory

FILE_NAME = "training_data_all-rlData.csv"  # What its trainers open.
_STATE_KEYS = tuple(f"state_{name}" for name in AUCTIONNET)
_STATE_OPTIONS = AuctionNetOptions(observe="auctionnet", dtype="float64")


def state_info(engine: Any) -> Info:
    """Return AuctionNet's 16 features as further info entries, whatever the policy observes."""
    states = engine.seats.observe(_STATE_OPTIONS)
    return dict(zip(_STATE_KEYS, states.transpose(2, 0, 1), strict=True))


def _rows(trajectory: Trajectory) -> Iterator[dict[str, Any]]:
    infos = {key: entries.tolist() for key, entries in trajectory.infos.items()}
    states = list(map(tuple, np.array([infos[key] for key in _STATE_KEYS]).T.tolist()))
    seat = int(infos["seat"][0])
    for tick in range(NUM_TICKS):
        done = tick == NUM_TICKS - 1 or infos["remaining_budget"][tick] < MIN_BUDGET
        yield {
            "deliveryPeriodIndex": trajectory.episode,
            "advertiserNumber": seat,
            "advertiserCategoryIndex": seat // CATEGORY_SIZE,
            "budget": infos["remaining_budget"][0],
            "CPAConstraint": infos["target"][0],
            "realAllCost": infos["spend"][-1],
            "realAllConversion": sum(infos["conversions"]),
            "timeStepIndex": tick,
            "state": states[tick],
            "action": infos["alpha"][tick + 1],
            "reward": infos["conversions"][tick + 1],
            "reward_continuous": infos["expected_conversions"][tick + 1],
            "done": int(done),
            "next_state": "" if done else states[tick + 1],
        }


def write_trajectory_file(folder: Path, trajectories: Iterable[Trajectory]) -> float:
    """Write a row for each tick of trajectories whose infos have those of `state_info`.

    As in AuctionNet's files, every tick that starts with no money left is marked as done.

    Returns:
        The sum of the file's rewards, which are conversions and not changes in the score.
    """
    total, has_header = 0.0, False
    with (folder / FILE_NAME).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for trajectory in trajectories:
            for row in _rows(trajectory):
                if not has_header:
                    has_header = True
                    writer.writerow(row)
                writer.writerow(row.values())
                total += row["reward"]
    return total
