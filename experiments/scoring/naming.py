"""What policies are called in a table, and what it says of each."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from copace.agents.policy import Policy, options_of
from copace.agents.wrappers.decentralised import is_decentralised
from copace.agents.wrappers.mixed_team import MixedTeam
from copace.baselines.pacing.adaptive import Adaptive
from copace.baselines.pacing.base import PacingPolicy
from copace.envs.errors import InputError
from copace.envs.scenarios.scenario import Scenario

Policies = str | Sequence[Any] | Mapping[str, Any]


def named_pairs(policies: Policies) -> list[tuple[str, Any]]:
    """Return (name, policy) pairs, from "a,b", a list or a dict. A name may repeat.

    "NAME=policy" gives a name. Otherwise a run folder is named by its path, and an object by its
    function or class.
    """
    if isinstance(policies, Mapping):
        return [(str(name), policy) for name, policy in policies.items()]
    if isinstance(policies, str):
        policies = [part.strip() for part in policies.split(",") if part.strip()]
    elif not isinstance(policies, Sequence):
        policies = [policies]
    return [_with_name(policy) for policy in policies]


def group_by_name(policies: Policies) -> dict[str, list[Any]]:
    """Return the policies by name. In a task, those that share a name are one method's seeds."""
    by_name: dict[str, list[Any]] = {}
    for name, policy in named_pairs(policies):
        by_name.setdefault(name, []).append(policy)
    return by_name


def name_policies(policies: Policies) -> dict[str, Any]:
    """Return the policies by name, from "a,b", a list or a dict. No name may repeat."""
    by_name: dict[str, Any] = {}
    for name, policy in named_pairs(policies):
        if name in by_name:
            raise InputError(
                f"two policies are called {name!r}; name them, as in NAME=policy or a dict"
            )
        by_name[name] = policy
    if not by_name:
        raise InputError("no policy was named")
    return by_name


def _with_name(policy: Any) -> tuple[str, Any]:
    if isinstance(policy, str) and "=" in policy and not os.path.isdir(policy):  # noqa: PTH112
        name, _, spec = policy.partition("=")
        return name, spec
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy), policy
    source = getattr(policy, "func", policy)  # A partial has no name of its own.
    return getattr(source, "__name__", type(source).__name__), policy


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    """Begin the message of any InputError inside the block with a policy's name."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error


def describe_policy(policy: Policy, scenario: Scenario) -> dict[str, Any]:
    """Return a policy's `options`, `label` and `apart`, and in one seat its `seat_options`.

    Call it after play, since `reset` may set the options and the label.
    """
    player = policy.guest if isinstance(policy, MixedTeam) else policy
    labels = [str(policy.label)]
    unwrapped = getattr(player, "inner", player)
    if scenario.auction == "first" and isinstance(unwrapped, PacingPolicy | Adaptive):
        labels.insert(0, "made for the second price")
    description = {
        "options": options_of(policy).settings(),
        "label": "; ".join(filter(None, labels)),
        "apart": is_decentralised(player),
    }
    if player is not policy:
        description["seat_options"] = options_of(player).settings()
    return description
