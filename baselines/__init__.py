"""Scripted policies. `make_policy` builds any of them by name."""

import sys

from copace.baselines.entrants import make_policy
from copace.baselines.pacing.cp import CP
from copace.baselines.pacing.hp import HP
from copace.baselines.pacing.ip import IP
from copace.baselines.rtb import rlb

__all__ = ["CP", "HP", "IP", "make_policy"]

sys.modules[f"{__name__}.rlb"] = rlb  # An example of 0.2.0 imports it by this name.
