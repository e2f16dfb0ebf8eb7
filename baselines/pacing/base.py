"""What IP, CP and HP share: their settings, their state, and the order of a step."""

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
    """Adaptive pacing: bid value / (1 + multiplier), and steer the multiplier by the spend.

    A setting that is left out comes from the scenario's `[pacing]` table.

    Args:
        step_scale: The multiplier's step is step_scale / sqrt(horizon).
        initial: The first multiplier.
        cap: The largest multiplier.

    Raises:
        InputError: If a setting is negative, or `initial` is above `cap`.
    """

    options = BIDS_IN_MONEY
    rule: ClassVar[str]  # "ip", "cp" or "hp"

    def __init__(
        self,
        step_scale: float | None = None,
        initial: float | None = None,
        cap: float | None = None,
    ) -> None:
        settings = {"step_scale": step_scale, "initial": initial, "cap": cap}
        self._settings = {name: value for name, value in settings.items() if value is not None}
        # Check them now. The stand-ins for the scenario's settings conflict with no valid ones.
        Pacing(**{"initial": 0, "cap": initial or 0} | self._settings)
        self._pacer: FloatArray | None = None  # (PACER_ROWS, members, episodes)

    def reset(self, setup: Setup) -> None:
        """Set every multiplier to its initial value.

        Args:
            setup: The budgets, lengths and default pacing settings of the new episodes.
        """
        self._pacer = self._start(setup)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Update the multipliers by the last round's payments, and return this round's bids.

        Args:
            observations: Not used.
            info: The environment's info keys, each with an array shaped (episodes, members).

        Returns:
            Bids in money, shaped (episodes, members). A bid of 0 abstains.

        Raises:
            RuntimeError: If the policy has not been reset.
            InputError: If `info` has another shape than the policy was reset for.
        """
        if self._pacer is None:
            raise RuntimeError("the policy has not been reset: play it through Team or compare")
        if self._read(info, "round")[0, 0, 0] > 0:
            self._learn(self._pacer, info)
        bids = np.empty(self._pacer[MULTIPLIER].T.shape)
        self._bid(self._pacer, info, bids)
        return bids

    @property
    def multipliers(self) -> FloatArray | None:
        """The multipliers behind the latest bids, shaped (episodes, members).

        It is None before the first reset. After a reset it can be set.
        """
        return self._copy_row(MULTIPLIER)

    @multipliers.setter
    def multipliers(self, multipliers: FloatArray | None) -> None:
        if self._pacer is None or multipliers is None:
            raise RuntimeError(
                "multipliers can be set only to numbers, after reset; before it, use `initial`"
            )
        self._pacer[MULTIPLIER].T[:] = multipliers

    def _start(self, setup: Setup) -> FloatArray:
        """Return the pacer at the start of these episodes."""
        pacing = setup.pacing.replace(**self._settings)
        budgets = setup.budgets.T
        return start_pacer([pacing] * len(budgets), budgets, setup.lengths)

    def _bid(self, pacer: FloatArray, info: Info, bids: FloatArray) -> None:
        """Fill in `bids`."""
        raise NotImplementedError

    def _learn(self, pacer: FloatArray, info: Info) -> None:
        """Update the pacer by the last round's result."""
        _update_each(pacer, self._read(info, "paid")[0])

    def _read(self, info: Info, *keys: str) -> FloatArray:
        """Return entries of `info`, shaped (keys, episodes, members)."""
        assert self._pacer is not None
        _, members, episodes = self._pacer.shape
        return stack_info(info, keys, (episodes, members))

    def _copy_row(self, row: int) -> FloatArray | None:
        return None if self._pacer is None else self._pacer[row].T.copy()


def takes_scenario_step(policy: PacingPolicy) -> bool:
    """Return whether the step comes from the scenario, because the policy was given none."""
    return "step_scale" not in policy._settings
