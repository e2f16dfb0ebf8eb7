"""Pacers with the step and initial multiplier that do best on the scenario's objective."""

from collections.abc import Callable
from functools import partial

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.pacing.base import PacingPolicy
from copace.baselines.pacing.fast_path import FastPath
from copace.baselines.tuning.search import policy_scorer, remember, search, tuning_episodes
from copace.baselines.tuning.strategies import GridSearch
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.pacing import MULTIPLIER, PSEUDO_MULTIPLIER, STEP, start_pacer
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.game import game_of
from copace.envs.jit.threads import map_batches
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario
from copace.envs.theory.objective import tuning_objective

_STEP_RATIO = 3.0
_STEP_SCALES = 0.03 * _STEP_RATIO ** np.arange(8)  # For a top value of 1.
_LOG_INITIALS = np.array([0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.3, 3.0])  # log(1 + multiplier)


def tune(kind: type[PacingPolicy], scenario: Scenario) -> PacingPolicy:
    """Return IP, CP or HP with the best settings of a coarse grid and then a finer one."""
    game = game_of(scenario)
    pacing = scenario.pacing

    def fine_grid(best: FloatArray, stages_done: int) -> FloatArray:
        spread = np.linspace(-1, 1, 5)
        step_scales = best[0] * _STEP_RATIO ** (spread * 2 / 3)
        log_initial = np.log1p(best[1])
        log_initials = log_initial + spread * 0.1 * (1 + log_initial)
        grid = _rounded_grid(step_scales, log_initials, pacing.cap)
        return np.vstack([grid, [pacing.step_scale, pacing.initial]])

    coarse_grid = _rounded_grid(_STEP_SCALES / scenario.top_value, _LOG_INITIALS, pacing.cap)
    scorer = partial(_score_on_fast_path, scenario, kind.rule)
    stages = [tuning_episodes(game), tuning_episodes(game, times=4)]
    grid = GridSearch(coarse_grid, fine_grid)
    step_scale, initial = remember(game, f"{kind.rule}-tuned", lambda: search(scorer, grid, stages))
    policy = kind(step_scale=step_scale, initial=initial)
    policy.label = f"{game.tuning.label}: step_scale {step_scale:g}, initial {initial:g}"
    return policy


def _rounded_grid(step_scales: FloatArray, log_initials: FloatArray, cap: float) -> FloatArray:
    """Return every (step scale, initial multiplier), rounded so that a label states it exactly."""
    initials = np.unique(np.clip(np.expm1(log_initials).round(3), 0, cap))
    return np.array(
        [(float(f"{step:.3g}"), initial) for step in step_scales for initial in initials]
    )


def _score_on_fast_path(
    scenario: Scenario, rule: str, settings: FloatArray, episodes: Episodes
) -> FloatArray:
    step_scales, initials = settings[..., 0]

    def play(batch: slice) -> FloatArray:
        budgets = draw_budgets(scenario, episodes[batch])
        lengths = episode_lengths(scenario, episodes[batch])
        pacer = start_pacer([scenario.pacing] * scenario.size, budgets[: scenario.size], lengths)
        pacer[STEP] = step_scales[batch] / np.sqrt(lengths)
        pacer[MULTIPLIER] = pacer[PSEUDO_MULTIPLIER] = initials[batch]
        run = FastPath(scenario, episodes[batch], budgets, [rule], [pacer])
        run.play_until(scenario.horizon)
        return run.markets[0].ledger[[VALUE, SPEND]]

    value, spend = np.concatenate(map_batches(play, len(episodes)), axis=2)
    return tuning_objective(scenario, episodes, value.T, spend.T)


def tune_pacer(name: str, kind: Callable[..., Policy], scenario: Scenario) -> Policy:
    """Return the best `kind(step_scale=..., initial=...)`, which is played step by step."""

    def build(exponents: FloatArray) -> Policy:
        return kind(step_scale=10 ** exponents[0], initial=10 ** exponents[1])

    grid = GridSearch.even([np.linspace(-1, 1.5, 6), np.linspace(-1.5, 1.5, 6)])
    game = game_of(scenario)
    stages = [tuning_episodes(game, times=2)] * 3
    best = remember(game, name, lambda: search(policy_scorer(build, game), grid, stages))
    policy = build(best)
    policy.label = (
        f"{game.tuning.label}: step_scale {10 ** best[0]:.3g}, initial {10 ** best[1]:.3g}"
    )
    return policy
