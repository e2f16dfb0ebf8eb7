"""A table's entrants: their names, their training seeds, and what the table says of those."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from copace.agents.external.model_policy import ModelPolicy
from copace.agents.inference.pretrained import PRETRAINED_FOLDER
from copace.agents.policy import Policy
from copace.agents.wrappers.decentralised import innermost
from copace.baselines.entrants import Source, build_entrant, find_policy, find_seeds
from copace.envs.errors import InputError
from copace.envs.game import Game
from copace.envs.results import Results
from copace.envs.schema import is_list
from copace.envs.seating import name_of
from copace.experiments.scoring.play import naming_errors

Policies = str | Sequence[Any] | Mapping[str, Any]
Entrants = dict[str, list[Source]]  # By name, the policy of each training seed.


def group_by_name(policies: Policies) -> dict[str, list[Any]]:
    """Return the policies by name, from "a,b", a list or a dict. A name may repeat.

    "NAME=policy" gives a name. Otherwise a run folder is named by its path, and an object by its
    function or class.
    """
    if isinstance(policies, Mapping):
        return {str(name): [policy] for name, policy in policies.items()}
    if isinstance(policies, str):
        policies = [part.strip() for part in policies.split(",") if part.strip()]
    by_name: dict[str, list[Any]] = {}
    for policy in policies if is_list(policies) else [policies]:
        name = name_of(policy)
        if isinstance(policy, str) and "=" in policy and not os.path.isdir(policy):  # noqa: PTH112
            name, _, policy = policy.partition("=")
        by_name.setdefault(name, []).append(policy)
    return by_name


def find_entrants(policies: Policies, game: Game, pools_seeds: bool = False) -> Entrants:
    """Resolve a `policies=` argument.

    In a task, or with `pools_seeds`, policies that share a name are one method's seeds.
    """
    entrants = {}
    for name, named in group_by_name(policies).items():
        if game.task or pools_seeds:
            with naming_errors(name):
                entrants[name] = find_seeds(named, game)
        elif len(named) > 1:
            raise InputError(
                f"two policies are called {name!r}; name them, as in NAME=policy or a dict"
            )
        else:
            entrants[name] = [find_policy(named[0], game)]
    if not entrants:
        raise InputError("no policy was named")
    return entrants


def by_seed(entrants: Entrants) -> dict[str, Source]:
    """Return each seed under a name of its own, such as "pretrained/seed-0"."""
    named: dict[str, Source] = {}
    for name, seeds in entrants.items():
        folders = [seed.folder.name if seed.folder else "" for seed in seeds]
        if not all(folders) or len(set(folders)) < len(seeds):
            folders = [f"seed-{index}" for index in range(len(seeds))]
        names = [f"{name}/{folder}" for folder in folders] if len(seeds) > 1 else [name]
        named |= dict(zip(names, seeds, strict=True))
    return named


def build_entrants(entrants: Entrants, game: Game) -> dict[str, list[Policy]]:
    """Return the entrants' policies, ready to play the game's seats."""
    built = {}
    for name, seeds in entrants.items():
        with naming_errors(name):
            built[name] = [build_entrant(source, game) for source in seeds]
    return built


def default_split(entrants: Entrants, game: Game) -> str | None:
    """Return "test" if a user's model plays, since it may have trained on any other episode."""
    players = [source.policy for seeds in entrants.values() for source in seeds]
    players += map(innermost, game.partners.policies if game.seats else ())
    has_model = any(isinstance(policy, ModelPolicy) for policy in players)
    return "test" if has_model and not game.scenario.trace else None


def _training_settings(run: Source) -> dict[str, Any]:
    record = run.record
    market = record["origin"]["fingerprint"]
    return record["settings"] | {
        "seed": None,
        "steps_done": record.get("steps_done"),
        "market": market,
    }


def _differing_keys(dicts: Sequence[Mapping[str, Any]]) -> set[str]:
    return {
        key
        for entries in dicts
        for key in entries
        if any(other.get(key) != entries[key] for other in dicts)
    }


def seed_warnings(seeds: Sequence[Source], plays: Sequence[Results]) -> list[str]:
    """Return the reasons, if any, why an entrant's seeds are not independent runs of one method."""
    if len(seeds) == 1:
        return []
    reasons = []
    runs = [seed for seed in seeds if seed.folder]
    if 0 < len(runs) < len(seeds):
        reasons.append("its seeds mix run folders with other policies")
    descriptions = [play.description for play in plays]
    differing = _differing_keys([_training_settings(run) for run in runs])
    differing |= _differing_keys([one.get("seat_options", one["options"]) for one in descriptions])
    if differing:
        reasons.append(f"its seeds differ in {', '.join(sorted(differing))}")
    most_alike = max(Counter(play.team["objective"].tobytes() for play in plays).values())
    if most_alike > 1:
        reasons.append(f"{most_alike} of its {len(seeds)} seeds have identical results")
    return reasons


def describe_seeds(seeds: Sequence[Source], plays: Sequence[Results]) -> dict[str, Any]:
    """Return one description for all of an entrant's seeds.

    Its label has every seed's label, and any warnings. It is decentralised only if all seeds are.
    """
    counts = Counter(play.description["label"] for play in plays)
    labels = [
        label if count == len(seeds) else f"{label} ({count} of {len(seeds)} seeds)"
        for label, count in counts.items()
        if label
    ]
    if any(seed.folder and seed.folder.is_relative_to(PRETRAINED_FOLDER) for seed in seeds):
        labels.append("copace's own learner, with aids that a textbook MAPPO lacks")
    return {
        **plays[0].description,
        "label": "; ".join(labels + seed_warnings(seeds, plays)),
        "apart": all(play.description["apart"] for play in plays),
    }
