"""What policies are called in a table, and what it says of each."""

import os
from collections.abc import Mapping, Sequence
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
    """From "a,b", a list or a dict. "NAME=policy" names one; a run folder is named by its path."""
    if isinstance(policies, Mapping):
        return [(str(name), policy) for name, policy in policies.items()]
    if isinstance(policies, str):
        policies = [part.strip() for part in policies.split(",") if part.strip()]
    return [_named(one) for one in (policies if isinstance(policies, Sequence) else [policies])]


def name_policies(policies: Policies) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, policy in named_pairs(policies):
        if name in named:
            raise InputError(
                f"two policies are called {name!r}; name them, as in NAME=policy or a dict"
            )
        named[name] = policy
    if not named:
        raise InputError("no policy was named")
    return named


def _named(policy: Any) -> tuple[str, Any]:
    if isinstance(policy, str) and "=" in policy and not os.path.isdir(policy):  # noqa: PTH112
        name, _, spec = policy.partition("=")
        return name, spec
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy), policy
    named = getattr(policy, "func", policy)  # A partial has no name of its own.
    return getattr(named, "__name__", type(named).__name__), policy


def describe_policy(policy: Policy, scenario: Scenario) -> dict[str, Any]:
    """Call it after play, since `reset` may set the options and the label."""
    player, words = policy.guest if isinstance(policy, MixedTeam) else policy, [str(policy.label)]
    inner = getattr(player, "inner", player)
    if scenario.auction == "first" and isinstance(inner, PacingPolicy | Adaptive):
        words.insert(0, "made for the second price")
    description = {
        "options": options_of(policy).settings(),
        "label": "; ".join(filter(None, words)),
        "apart": is_decentralised(player),
    }
    return description | (
        {} if player is policy else {"seat_options": options_of(player).settings()}
    )
