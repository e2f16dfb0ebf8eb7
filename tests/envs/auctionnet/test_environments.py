"""The shared interfaces and their libraries' checkers, on AuctionNet's game."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

from copace.agents import Team, from_model, from_strategy
from copace.baselines import make_policy
from copace.envs import InputError, auctionnet, env, parallel_env, vector_env
from copace.experiments import play_auctionnet


def play_day(envs, seed=0):
    """Return the summed rewards and the last info of a day at a shade of 1."""
    envs.reset(seed=seed)
    steps = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(48)]
    assert [step[2].all() for step in steps] == [False] * 47 + [True]
    return sum(step[1] for step in steps), steps[-1][-1]


@pytest.mark.parametrize("options", [{}, {"observe": "auctionnet", "levels": 5, "reward": "team"}])
def test_pettingzoos_checkers(options):
    parallel_api_test(auctionnet.parallel_env(seats=[2, 40], **options), num_cycles=60)
    parallel_seed_test(lambda: auctionnet.parallel_env(seats=[2, 40], **options))


def test_the_task_passes_the_aec_gymnasium_and_sb3_checkers():
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    api_test(env(task="auctionnet"), num_cycles=60)
    single = gymnasium.make("copace/Agency-v0", task="auctionnet", render_mode="ansi").unwrapped
    check_env(single, skip_render_check=True)
    check_for_sb3(single)


def test_every_interface_plays_the_same_day():
    expected = play_auctionnet(["field"] * 3 + ["fixed"] + ["field"] * 44, days=2, seed=5)
    expected = expected.filter(seat=3)["score"].to_numpy()
    returns, _ = play_day(auctionnet.vector_env(2, seats=[3]), seed=5)
    np.testing.assert_allclose(returns[:, 0], expected)

    parallel = auctionnet.parallel_env(seats=[3])
    team = Team(make_policy("fixed", parallel.scenario), parallel)
    observations, infos = parallel.reset(seed=5, options={"episode": 1})
    while parallel.agents:
        observations, _, _, _, infos = parallel.step(team.act(observations, infos))
    assert infos["bidder_3"]["score"] == expected[1]


def test_the_tasks_seat_is_the_episode_mod_48():
    envs = gymnasium.make_vec("copace/Auctionnet-v0", num_envs=6, twins=2)
    observations, info = envs.reset(seed=0, options={"episode": 47})
    assert info["seat"].ravel().tolist() == [47, 47, 0, 0, 1, 1]
    np.testing.assert_array_equal(observations[0], observations[1])
    assert parallel_env(task="auctionnet-v0").possible_agents == ["bidder_0"]


def test_any_policy_plays_the_other_seats():
    class AtTarget:
        def bidding(self, tick, pvalues, *rest):
            return self.cpa * pvalues

    def at_target(observations, info):
        assert info["seat"].shape[1] == 46
        return np.zeros(info["seat"].shape)

    expected, _ = play_day(auctionnet.vector_env(seats=[0, 5], opponents="fixed"))
    strategy = from_strategy(AtTarget, opportunities=10_000)
    for opponents in (at_target, [strategy] + ["fixed"] * 45):
        returns, _ = play_day(auctionnet.vector_env(seats=[0, 5], opponents=opponents))
        np.testing.assert_array_equal(returns, expected)
    assert auctionnet.vector_env(opponents=from_strategy(AtTarget)).options.opportunities == 500_000


def test_an_sb3_model_trains_and_plays_any_seats():
    from stable_baselines3 import PPO

    from copace.agents.sb3 import SB3VecEnv

    envs = SB3VecEnv(auctionnet.vector_env(2, seats=[0, 1], observe="auctionnet"))
    model = PPO("MlpPolicy", envs, n_steps=48, batch_size=96, n_epochs=1, seed=0).learn(192)
    days = play_auctionnet(["field"] * 45 + [from_model(model, envs)] * 3, days=1)
    assert days["cost"][45:].sum() > 0


def test_rendering():
    envs = auctionnet.vector_env(seats=[7], render_mode="ansi")
    returns, _ = play_day(envs)
    title, caption, _, row = envs.render()[0].splitlines()
    cost, conversions = map(float, row.split()[2:4])
    assert caption.endswith(f"CPA so far: {cost / conversions:.4g}, against a target of 80.")
    assert (title, row.split()[:2]) == ("tick 48 of 48", ["bidder_7", "80"])
    assert float(row.split()[4]) == pytest.approx(returns[0, 0], rel=1e-5)
    pictures = auctionnet.parallel_env(render_mode="rgb_array")
    pictures.reset(seed=0)
    assert pictures.render().shape == (320, 640, 3)


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (auctionnet.vector_env, {"messages": 4}, "messages=4 has no meaning"),
        (auctionnet.vector_env, {"task": "talk"}, "task has no meaning"),
        (auctionnet.vector_env, {"action": "per-opportunity"}, "is for from_strategy"),
        (auctionnet.vector_env, {"opponents": ["fixed"]}, "each of the 47 seats"),
        (auctionnet.vector_env, {"opponents": "feild"}, "did you mean 'field'"),
        (auctionnet.parallel_env, {"opponents": "hp"}, "'hp' is not a baseline of this market"),
        (vector_env, {"task": "auctionnet", "opportunities": 9999}, "opportunities=9999 conflicts"),
        (vector_env, {"task": "auctionnet", "budgets": 1}, "budgets conflicts"),
        (vector_env, {"task": "auctionnet", "rounds_per_step": 4}, "rounds_per_step"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(make, settings, message):
    with pytest.raises(InputError, match=message):
        make(**settings)


def test_changing_the_market_at_a_reset_is_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="'budgets' in reset's options has no effect"):
        auctionnet.vector_env().reset(seed=0, options={"budgets": 5})
