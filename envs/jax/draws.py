"""All that is random.

Random bits are most of a step's cost, so each draw takes 16 of them, and looks up one of 65,536
evenly spaced quantiles. It is always a value that the distribution can have.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from copace.envs.coalition.bounds import ip_utility
from copace.envs.sampling.conditions import draw_budgets, draw_conditions
from copace.envs.sampling.episodes import TRAINING_EPISODES, episode_keys
from copace.envs.scenarios.distributions import Kind
from copace.envs.scenarios.drift import Cycle, Shift
from copace.envs.scenarios.scenario import (
    Scenario,
    draws_budgets,
    draws_markets,
    expand_groups,
    objective_of,
)

_CELLS = 1 << 16
POOL = 16_384  # Training markets that are solved beforehand, where rewards need IP's equilibrium.


class Market(NamedTuple):
    """What is drawn once for an episode. K is the number of members."""

    budgets: Array  # (K,)
    factors: Array  # (1 + K,): on the outside bid, and then on each member's values
    amplitudes: Array  # (2,): of the outside bid's cycle and of the values', or 0
    phases: Array  # (2,)
    ip_utility: Array  # (K,): per round, where the objective is a gain over it


class Draws(NamedTuple):
    """What is drawn in round t."""

    outside: Array  # Its highest outside bid.
    tie_break: Array  # Uniform.
    places: Array  # (K,): each member's place in the order of round t + 1
    values: Array  # (K,): of round t + 2, since messages show values a round early


def random_cells(key: Array, count: int) -> Array:
    """Return uniform whole numbers below 65,536. One call is much faster than several."""
    words = jax.random.bits(key, ((count + 1) // 2,), jnp.uint32)
    return jax.lax.bitcast_convert_type(words, jnp.uint16).ravel()[:count].astype(jnp.int32)


def _uniform(cells: Array) -> Array:
    return (cells.astype(jnp.float32) + 0.5) / _CELLS


def round_down(amounts: np.ndarray) -> np.ndarray:
    """Return float32 amounts that are no higher, so that a budget is not passed by rounding."""
    rounded = amounts.astype(np.float32)
    return np.where(rounded > amounts, np.nextafter(rounded, np.float32(-np.inf)), rounded)


class _Quantiles:
    """Looks up one draw from each of some distributions or numbers, times `scale`."""

    def __init__(self, sources: Sequence[Kind | float], scale: float = 1.0) -> None:
        distinct = list(dict.fromkeys(sources))
        middles = (np.arange(_CELLS) + 0.5) / _CELLS
        self.is_constant = not any(isinstance(source, Kind) for source in sources)
        rows = [
            one.cdf().quantile(middles) if isinstance(one, Kind) else np.full(_CELLS, one)
            for one in distinct
        ]
        self._table = round_down(scale * np.concatenate(rows))
        self._starts = np.array([_CELLS * distinct.index(one) for one in sources], np.int32)

    def __call__(self, cells: Array) -> Array:
        if self.is_constant:
            return jnp.asarray(self._table[self._starts])
        return jnp.asarray(self._table).at[self._starts + cells].get(mode="promise_in_bounds")


def _with_factors(sources: Sequence[Kind | float], scale: float = 1.0) -> list[_Quantiles]:
    """Return tables whose product is a draw: of the sources, and of any factors that they have."""
    factors = [getattr(source, "factor", None) or 1.0 for source in sources]
    return [_Quantiles(sources, scale), *([_Quantiles(factors)] if set(factors) != {1} else [])]


class Sampler:
    """Turns `random_cells` into a scenario's markets and rounds.

    Args:
        scenario: The market.
        has_order: Whether a round has a public order of the members.

    Attributes:
        market_cells: How many cells a market takes.
        round_cells: How many a round does.
        pool: The markets that are drawn from, if they must be solved beforehand.
    """

    def __init__(self, scenario: Scenario, has_order: bool) -> None:
        self._scenario = scenario
        self._has_order = has_order
        members = expand_groups(scenario.members)
        horizon = scenario.horizon
        kinds = [scenario.outside, *(member.values for member in members)]
        self._outside, self._values = _Quantiles(kinds[:1]), _Quantiles(kinds[1:])  # type: ignore[arg-type]
        self._drifts = scenario.outside_drift, scenario.value_drift
        cycles = [
            drift if isinstance(drift, Cycle) else Cycle(amplitude=0) for drift in self._drifts
        ]
        self._tables = [
            _with_factors([one.rho or (one.budget or 0) / horizon for one in members], horizon),
            _with_factors([(kind and kind.factor) or 1.0 for kind in kinds]),
            _with_factors([cycle.amplitude for cycle in cycles]),
            _with_factors([cycle.phase for cycle in cycles]),
        ]
        self.market_cells = sum(map(len, self._tables)) * (scenario.size + 1)
        self.round_cells = 3 + scenario.size * (1 + has_order)
        self.pool: Market | None = None
        if objective_of(scenario).is_relative:
            size = POOL if draws_markets(scenario) or draws_budgets(scenario) else 1
            episodes = episode_keys(0, range(TRAINING_EPISODES, TRAINING_EPISODES + size))
            self.pool = markets_of(scenario, episodes)

    def market(self, cells: Array) -> Market:
        """Return a new episode's market."""
        if self.pool:
            index = cells[0] % len(self.pool.budgets)
            return jax.tree.map(lambda column: jnp.asarray(column)[index], self.pool)
        size = self._scenario.size
        parts = []
        rows = iter(cells.reshape(-1, size + 1))
        for tables, length in zip(self._tables, (size, size + 1, 2, 2), strict=True):
            parts.append(jnp.prod(jnp.stack([table(next(rows)[:length]) for table in tables]), 0))
        return Market(*parts, jnp.ones(size, jnp.float32))  # type: ignore[call-arg]

    def rounds(self, cells: Array, market: Market, first: Array | int) -> Draws:
        """Return the draws of some rounds from `first` on, each with a first axis over them."""
        scenario = self._scenario
        size = scenario.size
        cells = cells.reshape(-1, self.round_cells)
        count = len(cells)
        now = first + jnp.arange(count)
        own = cells[:, 3 : 3 + size]
        if correlation := scenario.correlation:
            common, alone = ndtri(_uniform(cells[:, 2:3])), ndtri(_uniform(own))
            shares = ndtr(correlation**0.5 * common + (1 - correlation) ** 0.5 * alone)
            own = jnp.minimum((shares * _CELLS).astype(jnp.int32), _CELLS - 1)
        outside = (
            self._outside(cells[:, :1])[:, 0] * market.factors[0] * self._drift(0, market, now)
        )
        values = self._values(own) * market.factors[1:] * self._drift(1, market, now + 2)[:, None]
        places = jnp.zeros((count, size), jnp.int32)
        if self._has_order:
            lots = cells[:, 3 + size :] * size + np.arange(
                size, dtype=np.int32
            )  # No two are equal.
            places = (lots[:, None, :] < lots[:, :, None]).sum(-1, dtype=jnp.int32)
        return Draws(outside, _uniform(cells[:, 1]), places, values)

    def _drift(self, which: int, market: Market, rounds: Array) -> Array:
        """Return the factor on each round's outside bid (0) or values (1): 0 after the end."""
        drift, horizon = self._drifts[which], self._scenario.horizon
        factors = (rounds < horizon).astype(jnp.float32)
        if isinstance(drift, Cycle):
            turns = drift.cycles * rounds.astype(jnp.float32) / horizon + market.phases[which]
            factors *= jnp.maximum(1 + market.amplitudes[which] * jnp.sin(2 * np.pi * turns), 0)
        elif isinstance(drift, Shift):
            factors *= jnp.where(
                rounds >= int(np.ceil(drift.at * horizon)), np.float32(drift.factor), 1
            )
        return factors


def markets_of(scenario: Scenario, episodes: np.ndarray) -> Market:
    """Return the markets of some episodes of the numba engine, with a first axis over them."""
    drawn = draw_conditions(scenario, episodes)
    budgets = round_down(draw_budgets(scenario, episodes).T)
    is_relative = objective_of(scenario).is_relative
    utility = ip_utility(scenario, episodes) if is_relative else np.ones(budgets.shape)
    parts = np.vstack([drawn.outside, drawn.values]).T, drawn.amplitudes.T, drawn.phases.T, utility
    return Market._make(np.asarray(part, np.float32) for part in (budgets, *parts))
