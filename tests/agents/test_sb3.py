import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import VectorWrapper
from gymnasium.wrappers.vector import (
    FlattenObservation,
    NormalizeObservation,
    NormalizeReward,
    RecordEpisodeStatistics,
)
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from copace.agents import from_model
from copace.agents.sb3 import SB3VecEnv
from copace.envs import InputError, parallel_env, vector_env
from copace.experiments import compare

from helpers import ROOT, act, market, short

ROWS = ("copies", "members")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["copace/Agency-v0", "copace/Seat-v0"])
def test_sb3s_checker(name):
    check_env(gymnasium.make(name, scenario=short()))


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_each_member_is_one_environment_that_resets_in_the_same_step(mode):
    envs = SB3VecEnv(vector_env(short(horizon=4), 2, autoreset_mode=mode))
    game = parallel_env(short(horizon=4))
    envs.seed(3), envs.reset(), game.reset(seed=3, options={"episode": 1})
    for actions in np.random.default_rng(0).random((4, 10, 1), np.float32):
        observations, rewards, dones, infos = envs.step(actions)
        expected = act(game, *actions[5:, 0])
        assert rewards[5:] == pytest.approx(list(expected[1].values()))
        assert dones.dtype == bool
        assert dones.tolist() == [not game.agents] * 10
    assert np.array_equal(infos[7].pop("terminal_observation"), expected[0]["bidder_2"])
    assert infos[7] == expected[4]["bidder_2"] | {"TimeLimit.truncated": False}
    assert np.array_equal(observations[5], game.reset(options={"episode": 3})[0]["bidder_0"])


@pytest.mark.parametrize("name", ["copace/Coalition-v0", "copace/Agency-v0", "copace/Seat-v0"])
def test_seeded_ppo_trains_reproducibly(name):
    def returns():
        envs = VecMonitor(SB3VecEnv(gymnasium.make_vec(name, 2, scenario=short(horizon=8))))
        model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, n_epochs=1, seed=0, device="cpu")
        return [episode["r"] for episode in model.learn(16 * envs.num_envs).ep_info_buffer]

    first = returns()
    assert any(first)
    assert first == returns()


@pytest.mark.parametrize("options", [{}, {"levels": 3, "messages": 2}, {"messages": 2}])
def test_both_layouts_of_rows_play_alike_in_one_members_spaces(options):
    rich = market(count=5, rho=1, horizon=3)
    game = parallel_env(rich, **options)
    both = [SB3VecEnv(vector_env(rich, 2, rows=rows, **options)) for rows in ROWS]
    for envs in both:
        assert envs.action_space == game.action_space("bidder_0")
        assert envs.observation_space == game.observation_space("bidder_0")
        envs.seed([5, 6]), envs.reset()
    game.reset(seed=6), both[0].action_space.seed(0)
    for _ in range(3):
        actions = np.array([both[0].action_space.sample() for _ in range(10)])
        by_copy, by_member = (envs.step(actions) for envs in both)
        np.testing.assert_equal(by_copy, by_member)
        expected = game.step(dict(zip(game.agents, actions[5:], strict=True)))[1]
        assert by_member[1][5:] == pytest.approx(list(expected.values()))


def wrapped(envs):
    return NormalizeObservation(NormalizeReward(RecordEpisodeStatistics(envs), gamma=0.5))


@pytest.mark.parametrize("reward", ["own", "team"])
def test_gymnasiums_wrappers_work_on_members_rows(reward):
    plain, inner = (
        vector_env(market(count=5, rho=1, horizon=6), 2, rows="members", reward=reward)
        for _ in "ab"
    )
    envs = wrapped(inner)
    actions = np.full((10, 1), 0.8, np.float32)
    history = [plain.reset(seed=1)[0]]
    returns = [np.zeros(10)]
    envs.reset(seed=1)
    total = np.zeros(10)
    for _ in range(6):
        observations, rewards, _, _, _ = plain.step(actions)
        history.append(observations), returns.append(returns[-1] / 2 + rewards)
        total += rewards
        scaled_observations, scaled_rewards, _, _, info = envs.step(actions)
        if len(history) == 6:  # Versions of Gymnasium differ in how they scale the last step.
            assert rewards.any()
            assert scaled_rewards == pytest.approx(rewards / np.std(returns[1:]), rel=0.01)
    assert total.any()
    assert info["episode"]["r"] == pytest.approx(total)
    assert info["episode"]["l"].tolist() == [6] * 10
    values = np.array(history)[..., 0]
    expected = (values[-1] - values.mean()) / values.std()
    assert scaled_observations[:, 0] == pytest.approx(expected, abs=0.01)


def test_sb3_gets_what_wrappers_make_over_several_episodes():
    rich = market(count=5, rho=1, horizon=4)
    plain = SB3VecEnv(vector_env(rich, 2))
    envs = SB3VecEnv(wrapped(vector_env(rich, 2, rows="members")), infos=False)
    plain.seed(2), plain.reset(), envs.seed(2), envs.reset()
    actions = np.ones((10, 1), np.float32)
    for _ in range(3):
        total = sum(plain.step(actions)[1] for _ in range(4))
        assert [envs.step(actions)[3] for _ in range(3)] == [[{}] * 10] * 3
        observations, _, dones, infos = envs.step(actions)
        assert dones.all()
        assert total.any()
        assert [info["episode"]["r"] for info in infos] == pytest.approx(total)
        assert observations[:, 0].min() < 0  # A plain value never is.
    assert envs.env_is_wrapped(NormalizeReward, 0) == [True]
    assert plain.env_is_wrapped(NormalizeReward, 0) == [False]


def test_a_wrapper_may_cut_all_episodes_short_but_not_some():
    class Cut(VectorWrapper):
        def step(self, actions):
            observations, rewards, ended, _, info = self.env.step(actions)
            return observations, rewards, ended, np.array(self.cuts), info

    cut = Cut(vector_env(short(), 2))
    envs = SB3VecEnv(cut)
    cut.cuts = [True, True]
    envs.reset()
    _, _, dones, infos = envs.step(np.zeros((10, 1)))
    assert dones.all()
    assert (infos[0]["TimeLimit.truncated"], envs.reset_infos[0]["round"]) == (True, 0)
    envs.set_attr("cuts", [True, False])
    with pytest.raises(InputError, match="only restart together"):
        envs.step(np.zeros((10, 1)))


@pytest.mark.parametrize("wrap", [lambda envs: envs, wrapped])
@pytest.mark.parametrize("key", ["rho", "scenario", "rotation"])
def test_setting_the_market_through_sb3_warns(wrap, key):
    envs = VecMonitor(SB3VecEnv(wrap(vector_env(short(), rows="members"))))
    with pytest.warns(UserWarning, match=f"'{key}' in an assignment has no effect"):
        envs.set_attr(key, 0.5)
    assert envs.get_attr("scenario", 0) == [short()]
    envs.set_options({key: 0.5})
    with pytest.warns(UserWarning, match=f"'{key}' in reset's options has no effect"):
        envs.reset()


def test_what_sb3_cannot_take_is_refused():
    with pytest.raises(InputError, match="one of copace's vector environments"):
        SB3VecEnv(parallel_env())
    with pytest.raises(InputError, match="no row for each member"):
        SB3VecEnv(FlattenObservation(vector_env(short())))


def test_options_that_differ_between_rows_are_refused():
    envs = SB3VecEnv(vector_env(short(), 2))
    with pytest.raises(InputError, match="their options cannot differ"):
        envs.set_options([{"episode": 3}] * 5 + [{"episode": 9}] * 5)
    envs.seed(0)
    envs.set_options([{"episode": 3}] * 10)
    expected, _ = vector_env(short(), 2).reset(seed=0, options={"episode": 3})
    assert np.array_equal(envs.reset(), expected.reshape(10, -1))


@pytest.mark.parametrize(
    ("rows", "result", "expected"),
    [
        ("members", np.arange(8).reshape(4, 2), [[0, 1], [2, 3], [4, 5], [6, 7]]),
        ("copies", np.arange(8).reshape(2, 2, 2), [[0, 1], [2, 3], [4, 5], [6, 7]]),
        ("copies", [7, 8], [7, 7, 8, 8]),
        ("copies", {"a": np.array([7, 8]), "b": 1}, [{"a": a, "b": 1} for a in (7, 7, 8, 8)]),
        ("copies", (7, {}), [(7, {})] * 4),
        ("members", None, [None] * 4),
    ],
)
def test_a_methods_batch_is_split_into_an_entry_for_each_row(rows, result, expected):
    wrapper = VectorWrapper(vector_env(market(count=2), 2, rows=rows))
    wrapper.action_masks = lambda: result
    np.testing.assert_equal(SB3VecEnv(wrapper).env_method("action_masks"), expected)


def test_a_masked_model_is_refused_and_the_advice_plays_its_mask():
    class Masked(ActorCriticPolicy):  # With the signature of sb3-contrib's.
        def predict(self, rows, state=None, deterministic=False, action_masks=None):
            return np.full(len(rows), 4) if action_masks is None else action_masks.argmax(1), None

    envs = vector_env(short(), 2, levels=5, rows="members")
    model = PPO(Masked, SB3VecEnv(envs), n_steps=10, batch_size=100, device="cpu")
    with pytest.raises(InputError, match="takes action masks"):
        from_model(model, envs)

    def masked(rows):
        never_bid = np.tile([True, False, False, False, False], (len(rows), 1))
        return model.policy.predict(rows, deterministic=True, action_masks=never_bid)[0]

    table = compare(short(), {"mine": from_model(masked, envs)}, episodes=2).summary
    assert table["policies"]["mine"]["welfare"] == 0


def test_the_documented_id_works_in_a_process_that_has_not_imported_copace():
    name = "copace.envs:copace/Seat-v0"
    assert name in (ROOT / "docs/your-own-trainer.md").read_text("utf-8")
    subprocess.run(
        [sys.executable, "-c", f"import gymnasium; gymnasium.make({name!r})"], check=True
    )


def test_an_untrained_model_is_told_to_reset_its_normaliser():
    envs = VecNormalize(SB3VecEnv(vector_env(short(), 2)))
    model = PPO("MlpPolicy", envs, device="cpu")
    with pytest.raises(InputError, match=r"call reset\(\) first"):
        from_model(model, envs)
    envs.reset()
    with pytest.raises(InputError, match="not ModelPolicy"):
        from_model(from_model(model, envs), envs)
