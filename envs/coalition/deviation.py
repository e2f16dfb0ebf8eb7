"""A market in which one member cheats on the policy that plays all members.

The auction and the ledger are true. All that the policy is shown is made from a second copy of the
draws and the ledger, in which the member's values are false. So the lie reaches every feature and
every info entry that depends on them, its own and the others'.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.coalition.engine import CoalitionEngine
from copace.envs.coalition.game import CoalitionGame
from copace.envs.core import rules
from copace.envs.core.market import pack_of, run_auction
from copace.envs.core.observations import ObservationSpec, pace_of
from copace.envs.core.options import Options
from copace.envs.core.rules import BID, BUDGET, REMAINING
from copace.envs.core.stepping import (
    EngineState,
    ReportInputs,
    add_round,
    all_finite,
    place_bids,
    start_step,
)
from copace.envs.game import Engine
from copace.envs.jit.compiler import WIDTH, clip, compile_for, kernel, maximum, pack, padded
from copace.envs.sampling.sampler import VALUES
from copace.envs.scenarios.scenario import Scenario

_NO_BUDGET = 1e-300  # A leaver's, as it is shown. Features divide by it.
_ACCOUNT = [rules.PAID, REMAINING, rules.SPEND, rules.VALUE, rules.WINS]


class Deviation(NamedTuple):
    """What one member does. With the defaults, it is loyal.

    Attributes:
        member: Who deviates.
        factor: It reports factor × (value / top) ^ power × top, up to the top value. With a factor
            of 0 it has left, and the policy is shown neither a value nor a budget of its.
        power: See `factor`.
        shade: It bids (shade + gain × its pace) × its true value in place of the policy's bid,
            unless this is NaN.
        gain: See `shade`.
        multiple: Scales that bid in the rounds in which the policy made none for it.
    """

    member: int
    factor: float = 1.0
    power: float = 1.0
    shade: float = math.nan
    gain: float = 0.0
    multiple: float = 1.0


@kernel
def _play(
    deviations: FloatArray,
    told: FloatArray,
    state: EngineState,
    actions: FloatArray,
    step_start: int,
    first_round: int,
    end_round: int,
    block_start: int,
    info: FloatArray,
) -> bool:
    """Play as `stepping.play` does. `told` is the block of draws, with the false values."""
    members, num_envs = actions.shape
    ledger = state.market.ledger
    if not all_finite(actions):
        return False
    if first_round == step_start:
        start_step(ledger, info)
    for now in range(first_round, end_round):
        draws, told_draws = state.block[now - block_start], told[now - block_start]
        for member in range(members):
            values = told_draws[VALUES + member]
            bids = ledger[BID, member]
            place_bids(state.bidding, actions[member], values, now, state.lengths, bids)
        for env in range(num_envs):
            seat, factor, power, shade, gain, multiple = deviations[env]
            member = int(seat)
            bid, remaining = ledger[BID, member, env], maximum(ledger[REMAINING, member, env], 0.0)
            if not math.isnan(shade) and now < state.lengths[env]:
                time_left = 1 - now / state.lengths[env]
                shade += gain * pace_of(remaining / ledger[BUDGET, member, env], time_left)
                bid = shade * draws[VALUES + member, env] * (1.0 if bid > 0 else multiple)
            elif factor == power == 1:
                continue
            ledger[BID, member, env] = clip(bid, 0.0, remaining)  # Even a soft budget binds it.
        for first in range(0, num_envs, WIDTH):
            run_auction(pack_of(state.market, first), pack(draws, first), now, state.auction)
        add_round(state, told_draws, info)
    return True


class DeviatingEngine(CoalitionEngine):
    """The whole market, with a row of `deviations`, (num_envs, settings), in each episode."""

    def __init__(self, scenario: Scenario, options: Options, deviations: FloatArray) -> None:
        super().__init__(scenario, options)
        self._deviations = np.ascontiguousarray(deviations)
        member, self._factor, self._power = deviations.T[:3]
        self._cheats = member.astype(np.int64), np.arange(len(deviations))
        self._leavers = tuple(index[self._factor == 0] for index in self._cheats)
        self._has_extras = True
        self._kernel: Callable[..., bool] | None = None

    def _shown_state(self, spec: ObservationSpec) -> ReportInputs:
        true = super()._shown_state(spec)
        self._told_value = np.zeros(len(self._deviations))
        return true._replace(ledger=padded(true.ledger), block=padded(true.block))

    def _draw_block(self, first_round: int) -> None:
        super()._draw_block(first_round)
        told = self._report_inputs.block
        told[:] = self.state.block
        members, envs = self._cheats
        values = told[:, VALUES + members, envs]
        false = self._factor * values * (values / self.top_value + 1e-300) ** (self._power - 1)
        told[:, VALUES + members, envs] = np.minimum(false, np.maximum(values, self.top_value))

    def play_decoded(
        self, amounts: FloatArray, until: int | None = None, kernel: Any = None
    ) -> None:
        super().play_decoded(amounts, until, self._play)

    def _play(self, *arguments: Any) -> bool:
        arguments = (self._deviations, self._report_inputs.block, *arguments)
        self._kernel = self._kernel or compile_for(_play, *arguments)
        return self._kernel(*arguments)

    def report(self) -> tuple[FloatArray, FloatArray]:
        told = self._report_inputs.ledger
        told[_ACCOUNT] = self.state.market.ledger[_ACCOUNT]
        step = dict(zip(self.info_keys, self._info, strict=True))
        self._told_value += (step["utility"] + step["paid"])[self._cheats]
        told[rules.VALUE][self._cheats] = self._told_value
        for row in _ACCOUNT:
            told[row][self._leavers] = 0
        told[BUDGET][self._leavers] = _NO_BUDGET
        observations, info = super().report()
        for key in ("paid", "wins", "utility"):
            step[key][self._leavers] = 0
        return observations, info


class DeviatingGame(CoalitionGame):
    """A game of all members, for one batch: it has a deviation for each episode."""

    def __init__(self, game: CoalitionGame, deviations: Any) -> None:
        super().__init__(game.scenario, None, None, game.apart, None)
        self._deviations = np.array(deviations, float)

    def make_engine(self, options: Options) -> Engine:
        return DeviatingEngine(self.scenario, options, self._deviations)
