"""Every round's draws, as a pure function of (seed, episode number, round).

Environments are the last axis of every array, so that the compiled loops run over them with SIMD.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from copace.envs.arrays import Episodes, FloatArray, IntArray, KeyArray
from copace.envs.jit.compiler import clip, kernel, maximum, minimum, rule
from copace.envs.sampling.conditions import draw_conditions
from copace.envs.sampling.episodes import episode_lengths, trace_episodes
from copace.envs.sampling.hashing import COMMON_FACTOR, uniform
from copace.envs.sampling.quantiles import QuantileTables, quantile_tables, to_quantiles
from copace.envs.scenarios.cdf import Cdf, portable, tabulate
from copace.envs.scenarios.distributions import Constant
from copace.envs.scenarios.drift import drawn_cycle
from copace.envs.scenarios.scenario import Scenario, draws_markets, expand_groups

# Rows of one round's draws. The members' values start at VALUES. Then come the rivals' values,
# the outside bids below the highest, one for each further slot, and a trace's outcomes.
OUTSIDE, TIE_BREAK, VALUES = range(3)
_STANDARD_NORMAL = TIE_BREAK  # The tie-break is uniform, so the copula uses its quantile table.
_NORMAL_RANGE = 6.0  # In standard deviations.
_PRICE_DRIFT, _VALUE_DRIFT = range(2)  # What a drift applies to: all outside bids, or the members.


class DrawLayout(NamedTuple):
    """The row at which each kind of draw starts, and the number of rows."""

    rivals: int
    lower_outside: int
    outcomes: int
    end: int


class Copula(NamedTuple):
    """The Gaussian copula of the members' values."""

    normal_cdf: FloatArray  # (n,) on an even grid
    correlation: float


class EpisodeScales(NamedTuple):
    """The factors on the draws, where each episode draws a market of its own."""

    factors: FloatArray  # (rows, num_envs)
    waves: FloatArray  # (2 drifts, 2, horizon): the sine and the cosine of each cycle
    weights: FloatArray  # (2 drifts, 2, num_envs): on that sine and cosine


class ReplayedRows(NamedTuple):
    """A trace, and the rows of it that each environment plays."""

    values: FloatArray  # (trace rows, members)
    outside: FloatArray  # (trace rows, slots)
    outcomes: FloatArray  # (trace rows, members or 0)
    first_rows: IntArray  # (num_envs,)
    lengths: IntArray  # (num_envs,)


class SamplerState(NamedTuple):
    """All that a batch's draws depend on. A part that the market lacks is None."""

    keys: KeyArray  # (num_envs,)
    horizon: int
    rows: DrawLayout
    tables: QuantileTables
    copula: Copula | None
    drift: FloatArray | None  # (2 drifts, horizon): factors that every episode shares
    scales: EpisodeScales | None
    replay: ReplayedRows | None
    slots: int | None  # None for one slot


def draw_layout(scenario: Scenario) -> DrawLayout:
    """Return the rows of one round's draws in a scenario."""
    has_outcomes = scenario.trace is not None and scenario.trace.outcomes is not None
    rivals = VALUES + scenario.size
    lower_outside = rivals + len(expand_groups(scenario.rivals))
    outcomes = lower_outside + len(scenario.slots) - 1
    end = outcomes + scenario.size if has_outcomes else outcomes
    return DrawLayout(rivals, lower_outside, outcomes, end)


@rule
def _fill_uniform(keys: KeyArray, round_index: int, stream: int, out: FloatArray) -> None:
    for env in range(len(keys)):
        out[env] = uniform(keys[env], round_index, stream)


@rule
def _correlate(
    copula: Copula | None, state: SamplerState, round_index: int, out: FloatArray
) -> None:
    """Tie members' uniform numbers to a common standard normal factor, keeping them uniform."""
    if copula is None:
        return
    num_envs = len(state.keys)
    common = out[TIE_BREAK]  # Borrowed, and filled with the tie-break at the end.
    _fill_uniform(state.keys, round_index, COMMON_FACTOR, common)
    to_quantiles(state.tables, _STANDARD_NORMAL, common, num_envs)
    cdf = copula.normal_cdf
    last_knot = len(cdf) - 1
    common_weight = np.sqrt(copula.correlation)
    own_weight = np.sqrt(1 - copula.correlation)
    for row in range(VALUES, state.rows.rivals):
        to_quantiles(state.tables, _STANDARD_NORMAL, out[row], num_envs)
        for env in range(num_envs):
            normal = common_weight * common[env] + own_weight * out[row, env]
            position = clip((normal / _NORMAL_RANGE + 1) / 2 * last_knot, 0.0, last_knot - 1e-6)
            knot = int(position)
            out[row, env] = cdf[knot] + (position - knot) * (cdf[knot + 1] - cdf[knot])
    _fill_uniform(state.keys, round_index, TIE_BREAK, common)


@rule
def _apply_drift(
    drift: FloatArray | None, which: int, round_index: int, draws: FloatArray, num_envs: int
) -> None:
    if drift is None:
        return
    factor = drift[which, round_index]
    for env in range(num_envs):
        draws[env] *= factor


@rule
def _apply_scales(
    scales: EpisodeScales | None, row: int, which: int, round_index: int, draws: FloatArray
) -> None:
    if scales is None:
        return
    factors = scales.factors[row]
    weights = scales.weights[which]
    sine = scales.waves[which, 0, round_index]
    cosine = scales.waves[which, 1, round_index]
    if sine == 0 and cosine == 0:  # No cycle.
        for env in range(len(factors)):
            draws[env] *= factors[env]
        return
    for env in range(len(factors)):
        cycle = maximum(1 + weights[0, env] * sine + weights[1, env] * cosine, 0.0)
        draws[env] *= factors[env] * cycle


@rule
def _copy_from_trace(
    replay: ReplayedRows | None, rows: DrawLayout, round_index: int, out: FloatArray
) -> None:
    if replay is None:
        return
    for env in range(len(replay.lengths)):
        if round_index >= replay.lengths[env]:
            for row in range(rows.end):
                out[row, env] = 0.0
            continue
        source = replay.first_rows[env] + round_index
        for member in range(replay.values.shape[1]):
            out[VALUES + member, env] = replay.values[source, member]
        for member in range(replay.outcomes.shape[1]):
            out[rows.outcomes + member, env] = replay.outcomes[source, member]
        out[OUTSIDE, env] = replay.outside[source, 0]
        for slot in range(1, replay.outside.shape[1]):
            out[rows.lower_outside + slot - 1, env] = replay.outside[source, slot]


@rule
def _sort_outside_bids(slots: int | None, rows: DrawLayout, out: FloatArray, num_envs: int) -> None:
    """Put the highest outside bid in row OUTSIDE, and the others in falling order."""
    if slots is None:
        return
    for slot in range(1, slots):
        low = rows.lower_outside + slot - 1
        for better_slot in range(slot):
            high = rows.lower_outside + better_slot - 1 if better_slot else OUTSIDE
            for env in range(num_envs):
                first = out[high, env]
                second = out[low, env]
                out[high, env] = maximum(first, second)
                out[low, env] = minimum(first, second)


@kernel
def draw_rounds(state: SamplerState, first_round: int, block: FloatArray) -> None:
    """Fill `block`, shaped (rounds, rows, num_envs or more). Rounds past the horizon are zeros."""
    rows = state.rows
    num_envs = len(state.keys)
    for offset in range(len(block)):
        out = block[offset]
        round_index = first_round + offset
        if round_index >= state.horizon:
            for row in range(rows.end):
                for env in range(num_envs):
                    out[row, env] = 0.0
            continue
        for row in range(rows.outcomes):
            _fill_uniform(state.keys, round_index, row, out[row])
        _correlate(state.copula, state, round_index, out)
        for row in range(rows.outcomes):
            if row != TIE_BREAK:
                draws = out[row]
                which = _VALUE_DRIFT if VALUES <= row < rows.rivals else _PRICE_DRIFT
                to_quantiles(state.tables, row, draws, num_envs)
                _apply_drift(state.drift, which, round_index, draws, num_envs)
                _apply_scales(state.scales, row, which, round_index, draws)
        _copy_from_trace(state.replay, rows, round_index, out)
        _sort_outside_bids(state.slots, rows, out, num_envs)


@cache
def _standard_normal() -> Cdf:
    return tabulate(special.ndtr, -_NORMAL_RANGE, _NORMAL_RANGE)


class Sampler:
    """Tabulates a scenario's distributions once, for any batch of its episodes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.rows = draw_layout(scenario)
        horizon = scenario.horizon

        zero = Constant(value=0)
        outside = (scenario.outside or zero).cdf()
        normal = _standard_normal() if scenario.correlation else zero.cdf()
        bidders = expand_groups(scenario.members + scenario.rivals)
        values = [(bidder.values or zero).cdf() for bidder in bidders]
        lower_outside = [outside] * (len(scenario.slots) - 1)
        self._tables = quantile_tables([outside, normal, *values, *lower_outside])

        self._copula = None
        if scenario.correlation:
            grid = np.linspace(-_NORMAL_RANGE, _NORMAL_RANGE, 4097)
            self._copula = Copula(portable(special.ndtr(grid)), scenario.correlation)

        self._drift = None
        drifts = (scenario.outside_drift, scenario.value_drift)
        if any(drift and not drawn_cycle(drift) for drift in drifts):
            self._drift = np.array(
                [drift.factors(horizon) if drift else np.ones(horizon) for drift in drifts]
            )

        self._waves = None
        if draws_markets(scenario):
            cycles = np.array([cycle.cycles if cycle else 0 for cycle in map(drawn_cycle, drifts)])
            angles = 2 * np.pi * cycles[:, None] * np.arange(horizon) / horizon
            self._waves = portable(np.stack([np.sin(angles), np.cos(angles)], axis=1))
            self._waves[cycles == 0] = 0

    def state_for(self, episodes: Episodes) -> SamplerState:
        """Return what `draw_rounds` needs for a batch of episodes."""
        slots = len(self._scenario.slots)
        return SamplerState(
            keys=episodes["key"].copy(),
            horizon=self._scenario.horizon,
            rows=self.rows,
            tables=self._tables,
            copula=self._copula,
            drift=self._drift,
            scales=self._scales(episodes),
            replay=self._replayed_rows(episodes),
            slots=slots if slots > 1 else None,
        )

    def whole_episode(self, episode: Episodes) -> FloatArray:
        """Return the draws of a batch of one episode, shaped (real rounds, rows)."""
        (length,) = episode_lengths(self._scenario, episode)
        block = np.empty((length, self.rows.end, 1))
        draw_rounds(self.state_for(episode), 0, block)
        return block[..., 0]

    def _scales(self, episodes: Episodes) -> EpisodeScales | None:
        if self._waves is None:
            return None
        conditions = draw_conditions(self._scenario, episodes)
        factors = np.tile(conditions.outside, (self.rows.outcomes, 1))
        factors[VALUES : self.rows.lower_outside] = conditions.values
        # sin(angle + phase) = sin(angle) cos(phase) + cos(angle) sin(phase)
        phases = 2 * np.pi * conditions.phases
        weights = portable(np.stack([np.cos(phases), np.sin(phases)], axis=1))
        return EpisodeScales(factors, self._waves, conditions.amplitudes[:, None] * weights)

    def _replayed_rows(self, episodes: Episodes) -> ReplayedRows | None:
        scenario = self._scenario
        trace = scenario.trace
        if trace is None:
            return None
        return ReplayedRows(
            values=np.asarray(trace.values),
            outside=np.asarray(trace.outside),
            outcomes=np.empty((0, 0)) if trace.outcomes is None else np.asarray(trace.outcomes),
            first_rows=trace.starts[trace_episodes(scenario, episodes)].astype(np.int64),
            lengths=episode_lengths(scenario, episodes),
        )
