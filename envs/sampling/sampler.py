"""Every round's draws, as a pure function of (seed, episode number, round).

A "lane" is one episode of a batch. Lanes are the last axis of every array, so that the compiled
loops run over them with SIMD.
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
from copace.envs.sampling.quantiles import QuantileTables, lay_out, to_quantiles
from copace.envs.scenarios.cdf import Cdf, portable, tabulate
from copace.envs.scenarios.distributions import Constant
from copace.envs.scenarios.drift import drawn_cycle
from copace.envs.scenarios.scenario import Scenario, draws_markets, expand_groups

# Rows of one round's draws. The members' values start at VALUES. Then come the rivals' values,
# the outside bids below the highest, one for each further slot, and a trace's outcomes.
OUTSIDE, TIE_BREAK, VALUES = range(3)
_NORMAL_REACH = 6.0


class DrawLayout(NamedTuple):
    """Where each kind of row starts, and where the last ends."""

    rivals: int
    lower_outside: int
    outcomes: int
    end: int


class Copula(NamedTuple):
    normal_cdf: FloatArray  # (n,) on an even grid
    correlation: float


class Scales(NamedTuple):
    """Of markets drawn for each episode. Pairs are for the outside bid, and for values."""

    factors: FloatArray  # (rows, lanes)
    waves: FloatArray  # (2, 2, horizon): the sine and the cosine of each cycle
    swings: FloatArray  # (2, 2, lanes): how much of each


class Replay(NamedTuple):
    values: FloatArray  # (trace rows, members)
    outside: FloatArray  # (trace rows, slots)
    outcomes: FloatArray  # (trace rows, members or 0)
    first_rows: IntArray  # (lanes,)
    lengths: IntArray  # (lanes,)


class SamplerState(NamedTuple):
    """All that a batch's draws depend on. A part that the market lacks is None."""

    keys: KeyArray  # (lanes,)
    horizon: int
    rows: DrawLayout
    laws: QuantileTables
    copula: Copula | None
    drift: FloatArray | None  # (2, horizon): factors on the outside bid, and on values
    scales: Scales | None
    replay: Replay | None


def draw_layout(scenario: Scenario) -> DrawLayout:
    has_outcomes = scenario.trace is not None and scenario.trace.outcomes is not None
    counts = scenario.size, len(expand_groups(scenario.rivals)), len(scenario.slots) - 1
    return DrawLayout(*(VALUES + np.cumsum([*counts, scenario.size * has_outcomes])).tolist())


@rule
def _fill_uniform(keys: KeyArray, round_index: int, stream: int, out: FloatArray) -> None:
    for lane in range(len(keys)):
        out[lane] = uniform(keys[lane], round_index, stream)


@rule
def _correlate(
    copula: Copula | None, sampler: SamplerState, round_index: int, out: FloatArray
) -> None:
    """Tie members' uniform numbers to a common standard normal factor, keeping them uniform."""
    if copula is None:
        return
    lanes, common = len(sampler.keys), out[TIE_BREAK]  # That row is free until the end.
    _fill_uniform(sampler.keys, round_index, COMMON_FACTOR, common)
    to_quantiles(sampler.laws, TIE_BREAK, common, lanes)
    table, last = copula.normal_cdf, len(copula.normal_cdf) - 1
    shared, own = np.sqrt(copula.correlation), np.sqrt(1 - copula.correlation)
    for row in range(VALUES, sampler.rows.rivals):
        to_quantiles(sampler.laws, TIE_BREAK, out[row], lanes)
        for lane in range(lanes):
            normal = shared * common[lane] + own * out[row, lane]
            position = clip((normal / _NORMAL_REACH + 1) / 2 * last, 0.0, last - 1e-6)
            knot = int(position)
            out[row, lane] = table[knot] + (position - knot) * (table[knot + 1] - table[knot])


@rule
def _drift(
    drift: FloatArray | None, side: int, round_index: int, numbers: FloatArray, lanes: int
) -> None:
    if drift is None:
        return
    factor = drift[side, round_index]
    for lane in range(lanes):
        numbers[lane] *= factor


@rule
def _scale(
    scales: Scales | None, row: int, side: int, round_index: int, numbers: FloatArray
) -> None:
    if scales is None:
        return
    factors, swings = scales.factors[row], scales.swings[side]
    sine, cosine = scales.waves[side, 0, round_index], scales.waves[side, 1, round_index]
    for lane in range(len(factors)):
        wave = maximum(1 + swings[0, lane] * sine + swings[1, lane] * cosine, 0.0)
        numbers[lane] *= factors[lane] * wave


@rule
def _replay(replay: Replay | None, rows: DrawLayout, round_index: int, out: FloatArray) -> None:
    if replay is None:
        return
    for lane in range(len(replay.lengths)):
        if round_index >= replay.lengths[lane]:
            for row in range(rows.end):
                out[row, lane] = 0.0
            continue
        at = replay.first_rows[lane] + round_index
        for member in range(replay.values.shape[1]):
            out[VALUES + member, lane] = replay.values[at, member]
        for member in range(replay.outcomes.shape[1]):
            out[rows.outcomes + member, lane] = replay.outcomes[at, member]
        out[OUTSIDE, lane] = replay.outside[at, 0]
        for slot in range(1, replay.outside.shape[1]):
            out[rows.lower_outside + slot - 1, lane] = replay.outside[at, slot]


@rule
def _sort_outside_bids(rows: DrawLayout, out: FloatArray, lanes: int) -> None:
    for low in range(rows.lower_outside, rows.outcomes):
        for above in range(rows.lower_outside - 1, low):
            high = OUTSIDE if above < rows.lower_outside else above
            for lane in range(lanes):
                first, second = out[high, lane], out[low, lane]
                out[high, lane], out[low, lane] = maximum(first, second), minimum(first, second)


@kernel
def draw_rounds(sampler: SamplerState, first_round: int, block: FloatArray) -> None:
    """Fill `block`, shaped (rounds, rows, lanes or more). Rounds past the horizon are zeros."""
    keys, rows, lanes = sampler.keys, sampler.rows, len(sampler.keys)
    for offset in range(len(block)):
        out, round_index = block[offset], first_round + offset
        if round_index >= sampler.horizon:
            for row in range(rows.end):
                for lane in range(lanes):
                    out[row, lane] = 0.0
            continue
        for row in range(rows.outcomes):
            if row != TIE_BREAK:
                _fill_uniform(keys, round_index, row, out[row])
        _correlate(sampler.copula, sampler, round_index, out)
        for row in range(rows.outcomes):
            if row == TIE_BREAK:
                _fill_uniform(keys, round_index, row, out[row])
                continue
            side = 1 if VALUES <= row < rows.rivals else 0
            to_quantiles(sampler.laws, row, out[row], lanes)
            _drift(sampler.drift, side, round_index, out[row], lanes)
            _scale(sampler.scales, row, side, round_index, out[row])
        _replay(sampler.replay, rows, round_index, out)
        _sort_outside_bids(rows, out, lanes)


@cache
def _standard_normal() -> Cdf:
    return tabulate(special.ndtr, -_NORMAL_REACH, _NORMAL_REACH)


class Sampler:
    """Lays a scenario out once, and then gives the sampler of any batch of its episodes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.rows = scenario, draw_layout(scenario)
        nothing, horizon = Constant(value=0), scenario.horizon
        outside = (scenario.outside or nothing).cdf()
        values = [
            (one.values or nothing).cdf()
            for one in expand_groups(scenario.members + scenario.rivals)
        ]
        normal = _standard_normal() if scenario.correlation else nothing.cdf()
        self._laws = lay_out([outside, normal, *values, *[outside] * (len(scenario.slots) - 1)])
        self._copula = self._drift = self._waves = None
        if scenario.correlation:
            grid = np.linspace(-_NORMAL_REACH, _NORMAL_REACH, 4097)
            self._copula = Copula(portable(special.ndtr(grid)), scenario.correlation)
        drifts = scenario.outside_drift, scenario.value_drift
        if any(one and not drawn_cycle(one) for one in drifts):
            self._drift = np.array(
                [one.factors(horizon) if one else np.ones(horizon) for one in drifts]
            )
        if draws_markets(scenario):
            cycles = np.array([cycle.cycles if cycle else 0 for cycle in map(drawn_cycle, drifts)])
            angles = 2 * np.pi * cycles[:, None] * np.arange(horizon) / horizon
            self._waves = portable(np.stack([np.sin(angles), np.cos(angles)], axis=1))
            self._waves[cycles == 0] = 0

    def state_for(self, episodes: Episodes) -> SamplerState:
        return SamplerState(
            episodes["key"].copy(),
            self._scenario.horizon,
            self.rows,
            self._laws,
            self._copula,
            self._drift,
            self._scales(episodes),
            self._replay(episodes),
        )

    def whole_episode(self, episode: Episodes) -> FloatArray:
        """The real rounds of a batch of one, shaped (rounds, rows)."""
        (length,) = episode_lengths(self._scenario, episode)
        block = np.empty((length, self.rows.end, 1))
        draw_rounds(self.state_for(episode), 0, block)
        return block[..., 0]

    def _scales(self, episodes: Episodes) -> Scales | None:
        if self._waves is None:
            return None
        drawn = draw_conditions(self._scenario, episodes)
        factors = np.tile(drawn.outside, (self.rows.outcomes, 1))
        factors[VALUES : self.rows.lower_outside] = drawn.values
        angles = 2 * np.pi * drawn.phases
        swings = drawn.amplitudes[:, None] * portable(np.stack([np.cos(angles), np.sin(angles)], 1))
        return Scales(factors, self._waves, swings)

    def _replay(self, episodes: Episodes) -> Replay | None:
        scenario, trace = self._scenario, self._scenario.trace
        if trace is None:
            return None
        outcomes = np.empty((0, 0)) if trace.outcomes is None else trace.outcomes
        first_rows = trace.starts[trace_episodes(scenario, episodes)].astype(np.int64)
        tables = map(np.asarray, (trace.values, trace.outside, outcomes))
        return Replay(*tables, first_rows, episode_lengths(scenario, episodes))  # type: ignore
