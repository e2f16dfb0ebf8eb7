"""What the paper's three algorithms share: their settings, their state and their turn."""

from typing import ClassVar

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs.compiled import Floats
from copace.envs.engine import Info
from copace.envs.pacing import MULTIPLIER, start_pacer, update_multipliers
from copace.envs.rules import AUCTION_ROWS
from copace.envs.scenario import Pacing

# They bid what they would like to, and the hard budget supplies the paper's min(bid, budget).
BIDS_IN_MONEY = {"action": "bid", "dtype": "float64"}


def by_member(info: Info, key: str) -> Floats:
    """An info entry as the compiled rules want it: (members, episodes)."""
    return np.ascontiguousarray(info[key].T, float)


class Paced(Policy):
    options = BIDS_IN_MONEY
    rule: ClassVar[str]

    def __init__(
        self,
        step_scale: float | None = None,
        initial: float | None = None,
        cap: float | None = None,
    ) -> None:
        """A setting that is left out comes from the scenario's [pacing] table."""
        given = {"step_scale": step_scale, "initial": initial, "cap": cap}
        self._settings = {name: value for name, value in given.items() if value is not None}
        Pacing(**{"initial": 0, "cap": initial or 0} | self._settings)
        self._pacer: Floats | None = None

    def _start(self, setup: Setup) -> Floats:
        pacing, budgets = setup.pacing.replace(**self._settings), setup.budgets.T
        return start_pacer([pacing] * len(budgets), budgets, setup.horizon)

    def reset(self, setup: Setup) -> None:
        self._pacer = self._start(setup)
        self._election = np.zeros((AUCTION_ROWS, len(setup.budgets)))

    def act(self, observations: Floats, info: Info) -> Floats:
        if self._pacer is None:
            raise RuntimeError("the policy has not been reset: play it through Team or compare")
        if info["round"][0, 0] > 0:
            self._learn(self._pacer, info)
        return self._bid(self._pacer, by_member(info, "value"), info).T

    def _bid(self, pacer: Floats, values: Floats, info: Info) -> Floats:
        raise NotImplementedError

    def _learn(self, pacer: Floats, info: Info) -> None:
        update_multipliers(pacer, by_member(info, "paid"))

    def _row(self, row: int) -> Floats | None:
        return None if self._pacer is None else self._pacer[row].T.copy()

    @property
    def multipliers(self) -> Floats | None:
        """Those behind the latest bids, shaped (episodes, members)."""
        return self._row(MULTIPLIER)
