"""Dues: each member's expected utility per round at IP's equilibrium, in its episode's market.

This solves the conditions of complementarity.py for many markets at once, on a coarser grid and
about a hundred times as fast. It is good to about a thousandth of a due.
"""

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.errors import NotApplicable
from copace.envs.jit.compiler import clip, kernel, maximum
from copace.envs.scenarios.scenario import Scenario, objective_of, why_no_ip_equilibrium
from copace.envs.theory.complementarity import solve
from copace.envs.theory.drawn import Curve, Markets, log_cdfs, markets_of, read_curve
from copace.envs.theory.quadrature import NODES, Coalition

_EDGES = np.linspace(0, 1, 257) ** 2  # Of the cells of bids, as shares of the highest.
_GRID = np.array([_EDGES, np.log(np.maximum(_EDGES, 1e-300)), np.zeros_like(_EDGES)])
_GRID[2, 1:] = np.log((_EDGES[1:] + _EDGES[:-1]) / 2)
_NUDGE, _LONGEST_STEP, _TOLERANCE, _STEPS = 1e-4, 0.3, 1e-5, 40


@kernel
def _play_ip(
    values: Curve,
    law_of: IntArray,
    outside: Curve,
    reserve: float,
    markets: FloatArray,
    grid: FloatArray,
    work: FloatArray,
    out: FloatArray,
) -> None:
    """`out` is (markets, 2, members): spend, and the sum of winning bids.

    A row of `markets` holds logs: of each member's bid over its law's draw, of the outside bid's
    level, and of the highest bid.
    """
    members = len(law_of)
    below, middle, chance, area = work[0], work[1], work[2], work[3]
    for at in range(len(markets)):
        log_level, log_top = markets[at, members], markets[at, members + 1]
        top = np.exp(log_top)
        for member in range(members):
            below[member] = area[member] = out[at, 0, member] = out[at, 1, member] = 0.0
        for cell in range(1, grid.shape[1]):
            low, high = top * grid[0, cell - 1], top * grid[0, cell]
            log_bid, all_below = log_top + grid[2, cell] - log_level, 1.0
            beats = read_curve(outside.heights[0], outside.start, outside.per_unit, log_bid)[0]
            beats *= clip((high - reserve) / (high - low), 0.0, 1.0)
            for member in range(members):
                heights, x = values.heights[law_of[member]], log_top + grid[1, cell]
                edge = read_curve(heights, values.start, values.per_unit, x - markets[at, member])[
                    0
                ]
                middle[member] = maximum((edge + below[member]) / 2, 1e-30)
                chance[member], below[member] = edge - below[member], edge
                all_below *= middle[member]
            for member in range(members):
                wins, bid = beats * all_below / middle[member], (low + high) / 2
                # By parts: the price is bid * P(win) less the area under P(win) up to the bid.
                saved = area[member] + wins * (high - low) / 2
                out[at, 0, member] += chance[member] * (bid * wins - saved)
                out[at, 1, member] += chance[member] * bid * wins
                area[member] += wins * (high - low)


def ip_equilibrium_utility(scenario: Scenario, episodes: Episodes) -> FloatArray:
    """Shaped (episodes, members). A market's dues do not depend on the rest of the batch."""
    if reason := why_no_ip_equilibrium(scenario):
        raise NotApplicable(f"no equilibrium is computed: {reason}")
    markets = markets_of(scenario, episodes)
    found = ip_utility_by_market(scenario, markets)
    if objective_of(scenario).is_relative and (found <= 0).any():
        member = np.argwhere(found <= 0)[0, 1]
        raise NotApplicable(f"member {member} gains nothing under IP, so its gain has no ratio")
    return found[markets.market_of]


def ip_utility_by_market(scenario: Scenario, markets: Markets) -> FloatArray:
    """Newton's method on log(1 + multiplier). The rare market that it loses is solved exactly."""
    assert scenario.outside is not None
    members, outside, tops = scenario.size, scenario.outside.cdf(), markets.tops
    tables = log_cdfs(markets.laws), markets.law_of, log_cdfs((outside,)), float(scenario.reserve)

    def slack_and_utility(which: IntArray, logs: FloatArray) -> tuple[FloatArray, FloatArray]:
        highest = (np.log(tops[which]) - logs).max(axis=1)
        columns = np.log(markets.scales[which]) - logs, np.log(markets.levels[which]), highest
        out, rho = np.empty((len(which), 2, members)), markets.rho[which]
        _play_ip(*tables, np.column_stack(columns), _GRID, np.empty((4, members)), out)
        spend = np.maximum(out[:, 0], 0)
        return np.log(1.1 * rho / (spend + 0.1 * rho)), out[:, 1] * np.exp(logs) - spend

    found, open_ones = np.empty_like(tops), np.arange(len(tops))
    logs, identity = np.full_like(tops, 0.3), np.eye(members)
    for _ in range(_STEPS):
        slack, found[open_ones] = slack_and_utility(open_ones, logs)
        residuals = np.minimum(logs, slack)
        unsolved = np.abs(residuals).max(axis=1) > _TOLERANCE
        open_ones, logs, slack = open_ones[unsolved], logs[unsolved], slack[unsolved]
        if not len(open_ones):
            break
        nudged = [slack_and_utility(open_ones, logs + _NUDGE * one)[0] for one in identity]
        slopes = (np.stack(nudged, axis=2) - slack[..., None]) / _NUDGE + 1e-6 * identity
        slopes = np.where((logs <= slack)[..., None], identity, slopes)
        steps = np.linalg.solve(slopes, residuals[unsolved, :, None])[..., 0]
        logs = np.maximum(logs - np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP), 0)
    for at in open_ones:
        laws = zip(markets.law_of, markets.scales[at], strict=True)
        coalition = Coalition(
            values=tuple(markets.laws[law].scaled(scale) for law, scale in laws),
            counts=(1,) * members,
            outside=outside.scaled(markets.levels[at]).at_least(scenario.reserve),
            nodes=NODES // 4,
            rho=markets.rho[at],
            class_of=np.arange(members),
        )
        found[at] = solve(coalition, "ip").utility
    return found
