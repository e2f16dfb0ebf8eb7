"""Scripted policies. `make_policy` builds any of them by name."""

from copace.baselines.by_name import make_policy
from copace.baselines.cp import CP
from copace.baselines.hp import HP
from copace.baselines.ip import IP

__all__ = ["CP", "HP", "IP", "make_policy"]
