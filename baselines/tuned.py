"""IP, CP and HP with the step and initial multiplier that give the most welfare."""

import math

import numpy as np

from copace.baselines.fast_path import FastPath
from copace.baselines.paced import Paced
from copace.envs.arrays import Floats
from copace.envs.core.draws import TUNING_EPISODES, draw_budgets, episode_keys
from copace.envs.core.pacing import MULTIPLIER, PSEUDO_MULTIPLIER, STEP, start_pacer
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.core.threads import map_lanes
from copace.envs.scenarios.scenario import Scenario, draws_budgets

_STEP_RATIO = 3.0
_STEPS = 0.03 * _STEP_RATIO ** np.arange(8)  # For a top value of 1.
_STARTS = np.array([0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.3, 3.0])  # log(1 + initial multiplier)
_ROUNDS_A_CANDIDATE = 40_000


def _mean_welfare(scenario: Scenario, rule: str, candidates: Floats, episodes: int) -> Floats:
    """`candidates` is (n, 2): step scale and initial multiplier. All meet the same auctions."""
    keys = np.tile(
        episode_keys(0, range(TUNING_EPISODES, TUNING_EPISODES + episodes)), len(candidates)
    )
    step_scales, initials = np.repeat(candidates, episodes, axis=0).T

    def welfare(lanes: slice) -> Floats:
        budgets = draw_budgets(scenario, keys[lanes])
        pacer = start_pacer(
            [scenario.pacing] * scenario.size, budgets[: scenario.size], scenario.horizon
        )
        pacer[STEP] = step_scales[lanes] / math.sqrt(scenario.horizon)
        pacer[MULTIPLIER] = pacer[PSEUDO_MULTIPLIER] = initials[lanes]
        run = FastPath(scenario, keys[lanes], budgets, [rule], [pacer])
        run.play_until(scenario.horizon)
        books = run.markets[0].books
        return sum(books[VALUE] - books[SPEND], np.zeros(books.shape[2]))

    return np.concatenate(map_lanes(welfare, len(keys))).reshape(-1, episodes).mean(axis=1)


def _candidates(steps: Floats, starts: Floats, cap: float) -> Floats:
    initials = np.unique(np.clip(np.expm1(starts).round(3), 0, cap))
    return np.array([(float(f"{step:.3g}"), initial) for step in steps for initial in initials])


def tune(kind: type[Paced], scenario: Scenario) -> Paced:
    """A coarse grid, then a finer one about its best point, on episodes kept for tuning."""
    pacing = scenario.pacing
    episodes = min(max(_ROUNDS_A_CANDIDATE // scenario.horizon, 1), 64)
    episodes = max(episodes, 8) if draws_budgets(scenario) else episodes
    coarse = _candidates(_STEPS / scenario.top_value, _STARTS, pacing.cap)
    step, initial = coarse[_mean_welfare(scenario, kind.rule, coarse, episodes).argmax()]
    spread = np.linspace(-1, 1, 5)
    starts = np.log1p(initial) + spread * 0.1 * (1 + np.log1p(initial))
    fine = _candidates(step * _STEP_RATIO ** (spread * 2 / 3), starts, pacing.cap)
    fine = np.vstack([fine, [pacing.step_scale, pacing.initial]])
    step, initial = fine[_mean_welfare(scenario, kind.rule, fine, 4 * episodes).argmax()]
    policy = kind(step_scale=step, initial=initial)
    policy.label = f"tuned for the market: step_scale {step:g}, initial {initial:g}"
    if scenario.trace:
        policy.label += ", on the very trace it plays"
    return policy
