"""Ties with rivals, metrics, objectives and cached bounds, against hand calculations."""

import numpy as np
import pytest

from copace.envs import Scenario, parallel_env
from copace.envs.coalition import bounds
from copace.envs.core.rules import WINS
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.envs.theory.objective import objective, tuning_objective

from helpers import IN_MONEY, UNIFORM, act, column, constant, market

EPISODE = episode_keys(0, [0])


@pytest.mark.parametrize(("bid", "members_wins"), [(0.5, 1), (0.4999, 0)])
def test_a_member_wins_a_tie_with_a_rival_and_the_slot_has_one_winner(bid, members_wins):
    rivals = [{"rho": 1, "values": constant(0.5), "pacing": {"initial": 0}}]
    scenario = market(constant(1), constant(0.1), count=1, rho=1, horizon=2, rivals=rivals)
    env = parallel_env(scenario, **IN_MONEY)
    env.reset(seed=0)
    assert column(act(env, bid)[4], "paid") == [0.5 * members_wins]
    assert env.engine.state.market.rival_ledger[WINS, 0, 0] == 1 - members_wins


@pytest.mark.parametrize("solve", [bounds.ceilings, bounds.ip_utility])
def test_cached_bounds_are_those_of_the_episodes_asked_for(solve):
    """With uniform values and prices, a shade s wins a value of s / 3, and spends s² / 6 = rho."""
    scenario = market(count=1, rho=UNIFORM | {"low": 0.01, "high": 0.15})
    for seed, split in [(0, "test"), (0, "validation"), (1, "test")]:
        episodes = episode_keys(seed, range(2), split)
        rho = game_of(scenario).budgets(episodes)[:, 0] / scenario.horizon
        utility = np.sqrt(6 * rho) / 3 - rho
        assert solve(scenario, episodes).ravel() == pytest.approx(utility, abs=1e-3)


def test_the_teams_budget_used_weighs_each_member_by_its_budget():
    members = [{"budget": budget, "values": constant(1)} for budget in (1, 4)]
    env = parallel_env(Scenario(horizon=1, outside=constant(0.5), members=members), **IN_MONEY)
    env.reset(seed=0)
    act(env, 1, 0)
    assert env.engine.measure().team["budget_used"] == pytest.approx([0.5 / 5])


@pytest.mark.parametrize(("scored", "gain"), [(slice(None), -0.5), ([1, 2], 0.25)])
def test_the_worst_gain_is_among_the_scored_members(scored, gain):
    scenario = market(count=3, horizon=10, objective="worst-gain")
    value, spend, alone = np.array([[[3.0, 6, 9]], [[1, 1, 1]], [[0.4, 0.4, 0.4]]])
    assert objective(scenario, EPISODE, value, spend, alone, scored) == pytest.approx([gain])


def test_tuning_charges_twenty_times_the_shortfall_per_round():
    members = [{"rho": 1, "values": UNIFORM, "return_on_spend": 2}]
    scenario = Scenario(horizon=10, outside=UNIFORM, members=members, objective="value")
    found = tuning_objective(scenario, EPISODE, np.array([[5.0]]), np.array([[3.0]]))
    assert found == pytest.approx([5 / 10 - 20 * (2 * 3 - 5) / 10])
