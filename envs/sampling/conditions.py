"""What is drawn once for an episode: its budgets, and the market that it is played in."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, KeyArray
from copace.envs.sampling.episodes import episode_lengths, trace_episodes
from copace.envs.sampling.hashing import BEFORE_PLAY, MARKET, derive, uniforms
from copace.envs.scenarios.distributions import Kind
from copace.envs.scenarios.drift import Cycle
from copace.envs.scenarios.scenario import Scenario, expand_groups

# Each thing that is drawn has a round of its own, under keys that no auction uses.
_FACTORS, _AMPLITUDES, _PHASES = range(3)
_NESTED = 0  # Derives the keys of a factor on one of those, or on rho.
_FIRST_BUDGET = 2  # The stream of the first bidder's rho.


class Conditions(NamedTuple):
    """Each episode's market, as multiples of the scenario's distributions."""

    outside: FloatArray  # (lanes,)
    values: FloatArray  # (bidders, lanes)
    amplitudes: FloatArray  # (2, lanes): of the outside bid's cycle and of the values', or 0
    phases: FloatArray  # (2, lanes)


def _draw(law: Kind | float, keys: KeyArray, round_index: int, stream: int) -> FloatArray:
    if not isinstance(law, Kind):
        return np.full(len(keys), law, float)
    drawn = law.cdf().quantile(uniforms(keys, round_index, range(stream, stream + 1))[0])
    if law.factor:
        drawn *= _draw(law.factor, derive(keys, _NESTED), round_index, stream)
    return drawn


def draw_conditions(scenario: Scenario, episodes: Episodes) -> Conditions:
    keys = derive(episodes["key"], MARKET)
    laws = [
        scenario.outside,
        *(one.values for one in expand_groups(scenario.members + scenario.rivals)),
    ]
    factors = np.array(
        [_draw(law.factor or 1 if law else 1, keys, _FACTORS, at) for at, law in enumerate(laws)]
    )
    amplitudes, phases = np.zeros((2, 2, len(keys)))
    for at, drift in enumerate((scenario.outside_drift, scenario.value_drift)):
        if isinstance(drift, Cycle):
            amplitudes[at] = _draw(drift.amplitude, keys, _AMPLITUDES, at)
            phases[at] = _draw(drift.phase, keys, _PHASES, at)
    return Conditions(factors[0], factors[1:], amplitudes, phases)


def draw_budgets(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """The budgets of the members, then of the rivals: (bidders, lanes)."""
    bidders, lengths = (
        expand_groups(scenario.members + scenario.rivals),
        episode_lengths(scenario, episodes),
    )
    budgets = np.empty((len(bidders), len(episodes)))
    for at, bidder in enumerate(bidders):
        if bidder.rho:
            rho = _draw(bidder.rho, episodes["key"], BEFORE_PLAY, _FIRST_BUDGET + at)
            budgets[at] = rho * lengths
        elif bidder.budget:
            budgets[at] = bidder.budget
        else:
            assert scenario.trace is not None
            assert scenario.trace.budgets is not None
            budgets[at] = scenario.trace.budgets[trace_episodes(scenario, episodes), at]
    return budgets
