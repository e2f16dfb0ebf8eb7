"""The baselines of AuctionNet's game, by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from copace.agents.policy import Policy
from copace.baselines.auctionnet.online_lp import OnlineLP
from copace.baselines.auctionnet.scripted import (
    BudgetAndCpaPID,
    FieldRule,
    Mix,
    constant,
    pace_rule,
)
from copace.envs.auctionnet.field import SCRIPTED
from copace.envs.auctionnet.market import AuctionNetMarket

_MIXED = ("constant", "pace-rule", "pid", "online-lp", "paced", "stepper")


def _field_rule(name: str, market: AuctionNetMarket) -> Policy:
    return FieldRule(name)


AUCTIONNET_BASELINES: dict[str, Callable[[Any], Policy]] = {
    **{name: partial(_field_rule, name) for name in SCRIPTED},
    "constant": lambda _: constant(),
    "pace-rule": lambda _: pace_rule(),
    "pid": lambda _: BudgetAndCpaPID(),
    "online-lp": OnlineLP,
    "mix": lambda market: Mix({name: AUCTIONNET_BASELINES[name](market) for name in _MIXED}),
}
