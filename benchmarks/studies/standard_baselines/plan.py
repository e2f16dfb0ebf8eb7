"""Which runs the study has, and their settings. A setting not named here is the example's default.

The tasks form four families. Each method tries four candidate settings on one task of each family,
and the candidate with the best validation score is used for the whole family.
"""

from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.studies.standard_baselines.records import BUDGET, SEEDS, read_record, record_path

Settings = dict[str, Any]


class Method(NamedTuple):
    """A learner, and the file in examples/ that has its `Args` and `train`."""

    label: str
    example: str
    is_recurrent: bool = False


class Run(NamedTuple):
    """One training run. `path` is that of its record, within the study's folder."""

    method: str
    settings: Settings
    path: Path
    is_tested: bool


class Ablation(NamedTuple):
    """One of our learner's aids, and the settings that remove it."""

    aid: str
    settings: Settings


# Our learner's methods, which studies/learner.py trains.
OWN_BUDGET = "copace"  # As `copace train --task` runs it.
COMMON_BUDGET = "copace-1m"
ABLATED_TASK = "talk"
ABLATIONS = {
    "copace-no-twins": Ablation("Common random numbers", {"twins": 1}),
    "copace-unordered": Ablation("Ordered symbols", {"ordered_symbols": False}),
    "copace-no-role": Ablation("The role input", {"role_input": False}),
}
# The standard baselines, which run.py trains.
METHODS = {
    "mappo-gru": Method("MAPPO-GRU", "mappo_gru", is_recurrent=True),
    "ippo": Method("IPPO", "with_benchmarl"),
    "mappo": Method("MAPPO", "with_benchmarl"),
    "qmix": Method("QMIX", "with_benchmarl"),
}
# Each task's search task. A step is 50 or 100 auctions in the family of unseen, and else one.
# talk-unseen has its own, since with the lambdas that suit talk the PPOs spend their budgets early.
# So has fair, where members' own rewards do not add up to the objective.
FAMILIES = {
    "private": "talk",
    "talk": "talk",
    "unseen": "unseen",
    "fair": "fair",
    "talk-unseen": "talk-unseen",
    "first-price": "unseen",
}
SEARCH_SEED = 100  # Not one of the table's, so that no run there was picked for its luck.
CANDIDATE_NAMES = ("A", "B", "C", "D")
# Auctions in a training episode, where our own learner also trains on short ones.
TRAIN_HORIZONS = {"private": 200, "talk": 200, "talk-unseen": 800}
# A batch is one episode in each environment. BenchMARL's steps cost more, so it gets more of them.
NUM_ENVS = {
    "mappo_gru": {"private": 32, "talk": 32, "fair": 32, "talk-unseen": 16},
    "with_benchmarl": {"private": 100, "talk": 100, "fair": 100, "talk-unseen": 25},
}
_PPO_CANDIDATES: dict[str, list[Settings]] = {
    "unseen": [
        {"reward": "own", "gae_lambda": 0.95},
        {"reward": "team", "gae_lambda": 1.0},
        {"reward": "own", "gae_lambda": 1.0},
        {"reward": "own", "gae_lambda": 0.95, "learning_rate": 1e-3},
    ],
    "talk": [
        {"reward": "team", "gae_lambda": 0.9},
        {"reward": "team", "gae_lambda": 0.5},
        {"reward": "team", "gae_lambda": 0.9, "levels": 11},
        {"reward": "own", "gae_lambda": 0.9},
    ],
    "talk-unseen": [
        {"reward": "own", "gae_lambda": 1.0},
        {"reward": "team", "gae_lambda": 1.0},
        {"reward": "own", "gae_lambda": 0.99},
        {"reward": "own", "gae_lambda": 1.0, "learning_rate": 1e-3},
    ],
    "fair": [
        {"reward": "own", "gae_lambda": 0.95},
        {"reward": "team", "gae_lambda": 1.0},
        {"reward": "team", "gae_lambda": 0.9},
        {"reward": "own", "gae_lambda": 0.95, "learning_rate": 1e-3},
    ],
}
SEARCH_TASKS = tuple(_PPO_CANDIDATES)
# QMIX has no lambda, needs levels, and learns from one reward for the team.
_QMIX_CANDIDATES: list[Settings] = [
    {"gamma": 1.0, "learning_rate": 1e-4},
    {"gamma": 1.0, "learning_rate": 1e-3},
    {"gamma": 0.99, "learning_rate": 1e-4},
    {"gamma": 0.99, "learning_rate": 1e-3},
]


def candidates(method: str, search_task: str) -> dict[str, Settings]:
    """Return the settings that a method tries on a search task, by name."""
    settings = _QMIX_CANDIDATES if method == "qmix" else _PPO_CANDIDATES[search_task]
    return dict(zip(CANDIDATE_NAMES, settings, strict=True))


def full_settings(method: str, task: str, seed: int, candidate: str) -> Settings:
    """Return the arguments of the example's `Args` for one run."""
    example = METHODS[method].example
    settings: Settings = {"task": task, "seed": seed, "total_steps": BUDGET}
    settings["train_horizon"] = TRAIN_HORIZONS.get(task, 0)
    if task in NUM_ENVS[example]:
        settings["num_envs"] = NUM_ENVS[example][task]
    if example == "with_benchmarl":
        settings["algorithm"] = method
    if method == "qmix":
        settings |= {"levels": 11, "minibatch_size": 400}  # For twice as many gradient steps.
    return settings | candidates(method, FAMILIES[task])[candidate]


def _search_path(method: str, task: str, candidate: str) -> Path:
    return Path("search", task, f"{method}-{candidate}.json")


def search_runs() -> list[Run]:
    """Return the runs of the search. They never play test episodes."""
    return [
        Run(
            method,
            full_settings(method, task, SEARCH_SEED, candidate),
            _search_path(method, task, candidate),
            is_tested=False,
        )
        for task, candidate, method in product(SEARCH_TASKS, CANDIDATE_NAMES, METHODS)
    ]


def search_scores(folder: Path, method: str, task: str) -> dict[str, float]:
    """Return the best validation score of each candidate whose run is stored."""
    paths = {name: folder / _search_path(method, task, name) for name in CANDIDATE_NAMES}
    return {
        name: max(point["score"] for point in read_record(path)["curve"])
        for name, path in paths.items()
        if path.exists()
    }


def table_runs(folder: Path) -> list[Run]:
    """Return the runs of the table, seed by seed, given the finished search in `folder`."""
    runs = []
    for seed, task, method in product(SEEDS, FAMILIES, METHODS):
        scores = search_scores(folder, method, FAMILIES[task])
        settings = full_settings(method, task, seed, max(scores, key=scores.__getitem__))
        runs.append(Run(method, settings, record_path(Path(), method, task, seed), is_tested=True))
    return runs
