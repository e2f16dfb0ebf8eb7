"""What is drawn once for an episode: its budgets, and the market that it is played in."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, KeyArray
from copace.envs.sampling.episodes import episode_lengths, trace_episodes
from copace.envs.sampling.hashing import BEFORE_PLAY, MARKET, derive, uniforms
from copace.envs.scenarios.distributions import Kind
from copace.envs.scenarios.drift import Cycle
from copace.envs.scenarios.scenario import Scenario, expand_groups

# These are drawn as if in rounds 0, 1 and 2, under keys that no auction uses.
_FACTORS, _AMPLITUDES, _PHASES = range(3)
_NESTED = 0  # Derives the keys of a distribution's own random `factor`.
_FIRST_BUDGET = 2  # The stream of the first bidder's rho.


class Conditions(NamedTuple):
    """Each episode's market, as multiples of the scenario's distributions."""

    outside: FloatArray  # (num_envs,)
    values: FloatArray  # (bidders, num_envs)
    amplitudes: FloatArray  # (2, num_envs): of the outside bid's cycle and of the values', or 0
    phases: FloatArray  # (2, num_envs)


def _draw(distribution: Kind | float, keys: KeyArray, round_index: int, stream: int) -> FloatArray:
    if not isinstance(distribution, Kind):
        return np.full(len(keys), distribution, float)
    drawn = distribution.cdf().quantile(uniforms(keys, round_index, range(stream, stream + 1))[0])
    if distribution.factor:
        drawn *= _draw(distribution.factor, derive(keys, _NESTED), round_index, stream)
    return drawn


def draw_conditions(scenario: Scenario, episodes: Episodes) -> Conditions:
    """Return the market of each episode. What the scenario does not draw is 1, or 0 for a cycle."""
    keys = derive(episodes["key"], MARKET)
    distributions = [
        scenario.outside,
        *(one.values for one in expand_groups(scenario.members + scenario.rivals)),
    ]
    factors = np.array(
        [
            _draw(distribution.factor or 1 if distribution else 1, keys, _FACTORS, index)
            for index, distribution in enumerate(distributions)
        ]
    )
    amplitudes, phases = np.zeros((2, 2, len(keys)))
    for index, drift in enumerate((scenario.outside_drift, scenario.value_drift)):
        if isinstance(drift, Cycle):
            amplitudes[index] = _draw(drift.amplitude, keys, _AMPLITUDES, index)
            phases[index] = _draw(drift.phase, keys, _PHASES, index)
    return Conditions(factors[0], factors[1:], amplitudes, phases)


def draw_budgets(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """Return the budgets of the members, then of the rivals: (bidders, num_envs)."""
    bidders = expand_groups(scenario.members + scenario.rivals)
    lengths = episode_lengths(scenario, episodes)
    budgets = np.empty((len(bidders), len(episodes)))
    for index, bidder in enumerate(bidders):
        if bidder.rho:
            rho = _draw(bidder.rho, episodes["key"], BEFORE_PLAY, _FIRST_BUDGET + index)
            budgets[index] = rho * lengths
        elif bidder.budget:
            budgets[index] = bidder.budget
        else:
            assert scenario.trace is not None
            assert scenario.trace.budgets is not None
            budgets[index] = scenario.trace.budgets[trace_episodes(scenario, episodes), index]
    return budgets
