"""One method's training seeds, as one entrant: finding them, checking them, describing them."""

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

from copace.agents.inference.pretrained import PRETRAINED_FOLDER
from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, load_run, read_run
from copace.agents.loading import as_folder, find_pretrained
from copace.baselines.registry import imported, is_run_folder
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.tasks.task import Task
from copace.experiments.scoring.task_rules import role_of

_SEED_FOLDERS = "seed-*"


def find_seeds(policy: Any, task: Task) -> list[Any]:
    """Return an entrant's policies, one for each training seed.

    Args:
        policy: One policy, named as for `compare`, a folder of seed-N runs, "pretrained", or a list
            of those, which "module:name" may name. "{task}" in a path stands for the task's name.
        task: The task that it is to play.

    Raises:
        InputError: If the seeds cannot be one method's, or a folder is ambiguous.
        NotApplicable: If it names "pretrained", and no run is shipped for the task.
    """
    seeds = _expand(policy, task)
    if not seeds:
        raise InputError("the list of seeds is empty")
    if len(seeds) > 1:
        _check_seeds(seeds, task)
    return seeds


def _expand(policy: Any, task: Task) -> list[Any]:
    if isinstance(policy, list | tuple):
        return [seed for entry in policy for seed in _expand(entry, task)]
    if not isinstance(policy, str | os.PathLike) or role_of(policy, task) != "entrant":
        return [policy]
    if shipped := find_pretrained(policy, task):
        return list(shipped)
    name = os.fspath(policy).replace("{task}", task.name)
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (never raises)
    if path.name == RUN_FILE:
        return [path.parent]
    if path.name == _SEED_FOLDERS and (seeds := _seed_folders(path.parent)):
        return list(seeds)
    if isinstance(policy, str) and not as_folder(name):
        named = imported(name) if ":" in name else name
        return _expand(named, task) if isinstance(named, list | tuple) else [name]
    if _holds_run_and_seeds(path):
        raise InputError(
            f"{path} holds both a run and seed-N runs, so it is not clear which to score; "
            f"name {path / RUN_FILE} for the one, or {path / _SEED_FOLDERS} for the others"
        )
    return _seed_folders(path) or [path]


def _seed_folders(folder: Path) -> list[Path]:
    """In numerical order, so that seed-10 follows seed-9."""
    runs = [file.parent for file in folder.glob(f"{_SEED_FOLDERS}/{RUN_FILE}")]
    return sorted(runs, key=lambda run: (len(run.name), run.name))


def _holds_run_and_seeds(policy: Any) -> bool:
    if not is_run_folder(policy):
        return False
    folder = as_folder(policy)
    return bool(folder and (folder / RUN_FILE).exists() and _seed_folders(folder))


def warn_if_seeds_are_ignored(policy: Any) -> None:
    """Warn if a run folder, which is played as one run, also holds seed-N runs."""
    if _holds_run_and_seeds(policy):
        warnings.warn(
            f"{os.fspath(policy)} holds both a run and seed-N runs. That run is played, and "
            "they are not; name each seed's folder to play it.",
            stacklevel=3,
        )


def _check_seeds(seeds: Sequence[Any], task: Task) -> None:
    positions: dict[Hashable, int] = {}
    for position, seed in enumerate(seeds, 1):
        if role_of(seed, task) != "entrant":
            raise InputError(
                f"the baseline {seed!r} cannot be one of an entrant's seeds; give it its own row"
            )
        first = positions.setdefault(_identity(seed), position)
        if first != position:
            where = f" ({os.fspath(seed)})" if isinstance(seed, str | os.PathLike) else ""
            raise InputError(
                f"entries {first} and {position}{where} are the same policy, given twice; "
                "each seed must be a training run of its own"
            )


def _identity(policy: Any) -> Hashable:
    """A run is known by its weights, so that a copy of its folder is the same run."""
    if is_run_folder(policy):
        load_run(Path(policy))  # Its errors name the cause.
        return (Path(policy) / POLICY_FILE).read_bytes()
    return policy if isinstance(policy, str) else id(policy)


def _training_settings(policy: Any) -> dict[str, Any]:
    record, _ = read_run(Path(policy))
    return record["settings"] | {
        "seed": None,
        "steps_done": record.get("steps_done"),
        "market": record["origin"]["fingerprint"],
    }


def _differing_keys(dicts: Sequence[Mapping[str, Any]]) -> set[str]:
    return {
        key
        for entries in dicts
        for key in entries
        if any(other.get(key) != entries[key] for other in dicts)
    }


def seed_warnings(
    seeds: Sequence[Any], descriptions: Sequence[Mapping[str, Any]], results: FloatArray
) -> list[str]:
    """Return the reasons, if any, why an entrant's seeds are not independent runs of one method.

    Args:
        seeds: From `find_seeds`.
        descriptions: Each one's, from `describe_policy`.
        results: What each seed achieved, along axis 0.
    """
    if len(seeds) == 1:
        return []
    reasons = []
    runs = [seed for seed in seeds if is_run_folder(seed)]
    if 0 < len(runs) < len(seeds):
        reasons.append("its seeds mix run folders with other policies")
    differing = _differing_keys([_training_settings(run) for run in runs])
    differing |= _differing_keys([description["options"] for description in descriptions])
    if differing:
        reasons.append(f"its seeds differ in {', '.join(sorted(differing))}")
    most_alike = max(Counter(row.tobytes() for row in results).values())
    if most_alike > 1:
        reasons.append(f"{most_alike} of its {len(seeds)} seeds have identical results")
    return reasons


def describe_seeds(
    seeds: Sequence[Any], descriptions: Sequence[Mapping[str, Any]], results: FloatArray
) -> dict[str, Any]:
    """Return one description for all of an entrant's seeds. The arguments are `seed_warnings`'s.

    Its label has every seed's label, and any warnings. It is decentralised only if all seeds are.
    """
    counts = Counter(description["label"] for description in descriptions)
    labels = [
        label if count == len(seeds) else f"{label} ({count} of {len(seeds)} seeds)"
        for label, count in counts.items()
        if label
    ]
    if any(isinstance(seed, Path) and seed.is_relative_to(PRETRAINED_FOLDER) for seed in seeds):
        labels.append("copace's own learner, with aids that a textbook MAPPO lacks")
    return {
        **descriptions[0],
        "label": "; ".join(labels + seed_warnings(seeds, descriptions, results)),
        "apart": all(description["apart"] for description in descriptions),
    }
