"""IP, CP and HP against the paper's boxes, in the PettingZoo loop and on the fast path."""

import numpy as np
import pytest

from copace.agents import Team
from copace.baselines import CP, HP, IP
from copace.baselines.pacing.base import takes_scenario_step
from copace.baselines.pacing.fast_path import fits_fast_path
from copace.envs import InputError, load_scenario, parallel_env
from copace.envs.game import game_of
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare
from copace.experiments.scoring.play import play_policies

import oracle
from helpers import column, constant, draws_of, market, play_in_loop, short

EAGER = {"step_scale": 0.2, "initial": 0, "cap": 0.5}  # Too little shading, so that budgets bind.
MARKETS = {
    "budgets bind": lambda: short("asymmetric", 400, pacing=EAGER),
    "zero outside bid": lambda: market(outside=constant(0), rho=0.03, horizon=400, pacing=EAGER),
    # Once all are broke, each pays what another has left, which magnifies any rounding.
    "all broke": lambda: market(outside=constant(0), count=4, rho=0.01, horizon=900, pacing=EAGER),
    "ties": lambda: market(constant(1), count=3, rho=0.3, horizon=400, pacing={"initial": 0}),
    "drawn budgets": lambda: short("ipinyou", 400, pacing={"step_scale": 3}),
    "one member": lambda: market(count=1, horizon=400, pacing=EAGER),
}


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("kind", [IP, CP, HP])
def test_the_loop_and_the_fast_path_follow_the_paper(kind, name):
    scenario = MARKETS[name]()
    keys = episode_keys(5, [0])
    policy = kind()
    budgets = draw_budgets(scenario, keys)[:, 0]
    expected = oracle.play(
        kind.rule, *draws_of(scenario, 5)[:3], budgets, **scenario.pacing.settings()
    )
    for infos, wanted in zip(play_in_loop(scenario, policy, 5), expected, strict=True):
        assert column(infos, "paid") == pytest.approx(wanted["paid"], abs=1e-9)
        assert column(infos, "utility") == pytest.approx(wanted["utility"], abs=1e-9)
        assert policy.multipliers[0] == pytest.approx(wanted["multiplier"], abs=1e-9)
        if kind is HP:
            assert policy.pseudo_multipliers[0] == pytest.approx(wanted["pseudo"], abs=1e-9)
    (fast,) = play_policies(game_of(scenario), [kind()], keys)
    for key, total in (("utility", fast.utility), ("paid", fast.spend)):
        assert total[0] == pytest.approx(np.sum([row[key] for row in expected], axis=0), abs=1e-9)
    if name == "budgets bind":
        assert fast.members["bids_cut"].sum() > 0


def test_hp_pseudo_multipliers_replay_ip_until_a_cap_binds():
    scenario = short("asymmetric", 1500, pacing={"step_scale": 1})
    ip = IP()
    hp = HP()
    compared = 0
    for both in zip(play_in_loop(scenario, ip), play_in_loop(scenario, hp), strict=True):
        assert hp.pseudo_multipliers == pytest.approx(ip.multipliers, abs=1e-12)
        assert (hp.multipliers <= hp.pseudo_multipliers).all()
        compared += 1
        if min(min(column(infos, "remaining_budget")) for infos in both) < 1:
            break
    assert compared > 1000
    assert (hp.pseudo_multipliers - hp.multipliers).max() > 0.05


def stepped(kind):
    class Stepped(kind):
        def act(self, observations, info):
            return super().act(observations, info)

    return Stepped()


@pytest.mark.parametrize(
    "name", ["ipinyou", "correlated", "reserve", "daily-cycle", "sudden-shift", "paced-rivals"]
)
def test_the_fast_path_keeps_the_same_ledger_as_the_environment(name):
    scenario = short(name, 300, pacing=EAGER)
    keys = episode_keys(1, range(9))
    slow = [stepped(kind) for kind in (IP, CP, HP)]
    assert not any(map(fits_fast_path, slow))
    assert fits_fast_path(HP())
    for fast, step_by_step in zip(
        play_policies(game_of(scenario), [IP(), CP(), HP()], keys),
        play_policies(game_of(scenario), slow, keys),
        strict=True,
    ):
        figures, expected = (one.members | one.sums for one in (fast, step_by_step))
        del figures["multiplier_curve"]  # A stepped policy learns at its next turn.
        for name, figure in figures.items():
            assert figure == pytest.approx(expected[name], abs=1e-9), name
        for name, figure in fast.team.items():
            assert figure == pytest.approx(step_by_step.team[name], abs=1e-9), name


def test_results_do_not_depend_on_threads_or_batch_size():
    scenario = short("ipinyou", 200)
    keys = episode_keys(3, range(150))
    (whole,) = play_policies(game_of(scenario), [HP()], keys, threads=1)
    (threaded,) = play_policies(game_of(scenario), [HP()], keys, threads=7)
    (alone,) = play_policies(game_of(scenario), [HP()], keys[140:141])
    assert np.array_equal(whole.utility, threaded.utility)
    assert np.array_equal(whole.utility[140:141], alone.utility)


def test_settings_override_the_scenarios():
    policy = CP(step_scale=0, initial=3)
    list(play_in_loop(short(), policy))
    assert (policy.multipliers == 3).all()
    assert not takes_scenario_step(policy)
    assert takes_scenario_step(CP(initial=3))
    with pytest.raises(InputError, match="step_scale"):
        IP(step_scale=-1)


def test_a_team_refuses_an_environment_with_other_options():
    with pytest.raises(InputError, match="action='bid'"):
        Team(HP(), parallel_env())


@pytest.mark.parametrize(
    ("name", "rho", "welfare", "tolerance"),
    [
        ("symmetric", 0.05, [0.127, 0.154, 0.154], 0.003),
        ("symmetric", 0.3, [0.109, 0.229, 0.229], 0.003),
        ("ipinyou", 1.0, [0.020, 0.495, 0.494], 0.005),
    ],
)
def test_welfare_matches_an_independent_simulation(name, rho, welfare, tolerance):
    summary = compare(load_scenario(name, rho=rho), "ip,cp,hp", episodes=10).summary
    measured = [policy["welfare"] for policy in summary["policies"].values()]
    assert measured == pytest.approx(welfare, abs=tolerance)
