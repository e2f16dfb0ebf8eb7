"""What the paper's three algorithms share: their settings, their state and their turn."""

from typing import ClassVar

import numpy as np

from copace.agents.policy import Policy, Setup, stack_info
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import MULTIPLIER, start_pacer, update_multipliers
from copace.envs.jit.compiler import kernel
from copace.envs.scenarios.scenario import Pacing

# They bid what they would like to, and the hard budget supplies the paper's min(bid, budget).
BIDS_IN_MONEY = {"action": "bid", "dtype": "float64"}


@kernel
def _update_each(pacer: FloatArray, paid: FloatArray) -> None:
    for episode in range(len(paid)):
        update_multipliers(pacer[:, :, episode], paid[episode])


class PacingPolicy(Policy):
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
        self._pacer: FloatArray | None = None

    def _start(self, setup: Setup) -> FloatArray:
        pacing, budgets = setup.pacing.replace(**self._settings), setup.budgets.T
        return start_pacer([pacing] * len(budgets), budgets, setup.lengths)

    def reset(self, setup: Setup) -> None:
        self._pacer = self._start(setup)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        if self._pacer is None:
            raise RuntimeError("the policy has not been reset: play it through Team or compare")
        bids = np.empty(self._pacer.shape[:0:-1])
        if self._read(info, "round")[0, 0, 0] > 0:
            self._learn(self._pacer, info)
        self._bid(self._pacer, info, bids)
        return bids

    def _bid(self, pacer: FloatArray, info: Info, bids: FloatArray) -> None:
        raise NotImplementedError

    def _learn(self, pacer: FloatArray, info: Info) -> None:
        _update_each(pacer, self._read(info, "paid")[0])

    def _read(self, info: Info, *keys: str) -> FloatArray:
        assert self._pacer is not None
        return stack_info(info, keys, self._pacer.shape[:0:-1])

    def _row(self, row: int) -> FloatArray | None:
        return None if self._pacer is None else self._pacer[row].T.copy()

    @property
    def multipliers(self) -> FloatArray | None:
        """Those behind the latest bids, shaped (episodes, members)."""
        return self._row(MULTIPLIER)

    @multipliers.setter
    def multipliers(self, multipliers: FloatArray | None) -> None:
        if self._pacer is None or multipliers is None:
            raise RuntimeError(
                "multipliers can be set only to numbers, after reset; before it, use `initial`"
            )
        self._pacer[MULTIPLIER].T[:] = multipliers
