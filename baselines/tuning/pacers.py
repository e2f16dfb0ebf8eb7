"""IP, CP and HP with the step and initial multiplier that do best on the scenario's objective."""

import numpy as np

from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.fast_path import FastPath
from copace.baselines.tuning.search import tuned_on, tuning_episodes
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.pacing import MULTIPLIER, PSEUDO_MULTIPLIER, STEP, start_pacer
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.jit.threads import map_lanes
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.objective import tuning_objective

_STEP_RATIO = 3.0
_STEPS = 0.03 * _STEP_RATIO ** np.arange(8)  # For a top value of 1.
_STARTS = np.array([0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.3, 3.0])  # log(1 + initial multiplier)


def _merits(
    scenario: Scenario, rule: str, candidates: FloatArray, episodes: Episodes
) -> FloatArray:
    """`candidates` is (n, 2): step scale and initial multiplier. All meet the same auctions."""
    tiled = np.tile(episodes, len(candidates))
    step_scales, initials = np.repeat(candidates, len(episodes), axis=0).T

    def play(lanes: slice) -> FloatArray:
        own = tiled[lanes]
        budgets, lengths = draw_budgets(scenario, own), episode_lengths(scenario, own)
        pacer = start_pacer([scenario.pacing] * scenario.size, budgets[: scenario.size], lengths)
        pacer[STEP] = step_scales[lanes] / np.sqrt(lengths)
        pacer[MULTIPLIER] = pacer[PSEUDO_MULTIPLIER] = initials[lanes]
        run = FastPath(scenario, own, budgets, [rule], [pacer])
        run.play_until(scenario.horizon)
        return run.markets[0].ledger[[VALUE, SPEND]]

    value, spend = np.concatenate(map_lanes(play, len(tiled)), axis=2)
    return (
        tuning_objective(scenario, tiled, value.T, spend.T)
        .reshape(len(candidates), -1)
        .mean(axis=1)
    )


def _candidates(steps: FloatArray, starts: FloatArray, cap: float) -> FloatArray:
    initials = np.unique(np.clip(np.expm1(starts).round(3), 0, cap))
    return np.array([(float(f"{step:.3g}"), initial) for step in steps for initial in initials])


def tune(kind: type[PacingPolicy], scenario: Scenario) -> PacingPolicy:
    """A coarse grid, then a finer one about its best point, on episodes kept for tuning."""
    pacing = scenario.pacing
    coarse = _candidates(_STEPS / scenario.top_value, _STARTS, pacing.cap)
    step, initial = coarse[_merits(scenario, kind.rule, coarse, tuning_episodes(scenario)).argmax()]
    spread = np.linspace(-1, 1, 5)
    starts = np.log1p(initial) + spread * 0.1 * (1 + np.log1p(initial))
    fine = _candidates(step * _STEP_RATIO ** (spread * 2 / 3), starts, pacing.cap)
    fine = np.vstack([fine, [pacing.step_scale, pacing.initial]])
    step, initial = fine[_merits(scenario, kind.rule, fine, tuning_episodes(scenario, 4)).argmax()]
    policy = kind(step_scale=step, initial=initial)
    policy.label = f"{tuned_on(scenario)}: step_scale {step:g}, initial {initial:g}"
    return policy
