"""The policies of AuctionNet's game, by name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from copace.agents.external.strategy import from_strategy
from copace.agents.inference.trained_policy import load_run
from copace.agents.policy import Policy, as_policy
from copace.baselines.auctionnet.online_lp import OnlineLP
from copace.baselines.auctionnet.scripted import BudgetAndCpaPID, FieldRule, constant, pace_rule
from copace.baselines.registry import imported, is_run_folder
from copace.envs.auctionnet.field import SCRIPTED
from copace.envs.auctionnet.market import Market
from copace.envs.errors import InputError
from copace.envs.schema import suggest

BASELINES: dict[str, Callable[[Market], Policy]] = {
    **{name: lambda _, name=name: FieldRule(name) for name in SCRIPTED},
    "constant": lambda _: constant(),
    "pace-rule": lambda _: pace_rule(),
    "pid": lambda _: BudgetAndCpaPID(),
    "online-lp": OnlineLP,
}


def make_policy(policy: Any, market: Market) -> Policy:
    """Build a policy from a baseline's name, a run folder, "module:name" or an object.

    A class with AuctionNet's `bidding` method is run by `from_strategy`.
    """
    if isinstance(policy, str) and policy in BASELINES:
        return BASELINES[policy](market)
    if is_run_folder(policy):
        policy = load_run(Path(policy))
    elif isinstance(policy, str) and ":" not in policy:
        raise InputError(
            f"{policy!r} is not a baseline of AuctionNet's game, a run folder or module:name; "
            f"{suggest(policy, BASELINES)}"
        )
    policy = imported(policy)
    return from_strategy(policy) if hasattr(policy, "bidding") else as_policy(policy)
