"""What the paper's three algorithms share: their settings, their state and their turn."""

from typing import ClassVar

import numpy as np

from copace.agents.policy import Policy, Setup, stacked
from copace.envs.arrays import Floats, Info
from copace.envs.core.compiled import kernel
from copace.envs.core.pacing import MULTIPLIER, start_pacer, update_multipliers
from copace.envs.scenarios.scenario import Pacing

# They bid what they would like to, and the hard budget supplies the paper's min(bid, budget).
BIDS_IN_MONEY = {"action": "bid", "dtype": "float64"}


@kernel
def _update_each(pacer: Floats, paid: Floats) -> None:
    for episode in range(len(paid)):
        update_multipliers(pacer[:, :, episode], paid[episode])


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
        return start_pacer([pacing] * len(budgets), budgets, setup.lengths)

    def reset(self, setup: Setup) -> None:
        self._pacer = self._start(setup)

    def act(self, observations: Floats, info: Info) -> Floats:
        if self._pacer is None:
            raise RuntimeError("the policy has not been reset: play it through Team or compare")
        bids = np.empty(self._pacer.shape[:0:-1])
        if self._read(info, "round")[0, 0, 0] > 0:
            self._learn(self._pacer, info)
        self._bid(self._pacer, info, bids)
        return bids

    def _bid(self, pacer: Floats, info: Info, bids: Floats) -> None:
        raise NotImplementedError

    def _learn(self, pacer: Floats, info: Info) -> None:
        _update_each(pacer, self._read(info, "paid")[0])

    def _read(self, info: Info, *keys: str) -> Floats:
        assert self._pacer is not None
        return stacked(info, keys, self._pacer.shape[:0:-1])

    def _row(self, row: int) -> Floats | None:
        return None if self._pacer is None else self._pacer[row].T.copy()

    @property
    def multipliers(self) -> Floats | None:
        """Those behind the latest bids, shaped (episodes, members)."""
        return self._row(MULTIPLIER)

    @multipliers.setter
    def multipliers(self, multipliers: Floats | None) -> None:
        if self._pacer is None or multipliers is None:
            raise RuntimeError(
                "multipliers can be set only to numbers, after reset; before it, use `initial`"
            )
        self._pacer[MULTIPLIER].T[:] = multipliers
