import numpy as np
import pytest
from matplotlib.colors import to_rgb

from copace.envs import parallel_env, vector_env

from helpers import IN_MONEY, act, draws_of, market, replay

LOST = "#d92b2b"


def has_colour(frame, colour):
    return (frame == np.round(255 * np.array(to_rgb(colour)))).all(axis=-1).any()


def test_both_modes_show_the_round_that_was_just_played():
    env = parallel_env(replay([[1, 0.75, 0.125], [0.5, 0.25, 0.375]], [2, 2]), **IN_MONEY)
    env.reset()
    assert "outside" not in env.render("ansi")
    act(env, 0.875, 0.5)
    assert [" ".join(line.split()) for line in env.render("ansi").splitlines()] == [
        "round 1 of 2",
        "outside bid: 0.125",
        "bidder_0 wins at 0.5, set by bidder_1: 0.375 is lost",
        "value last bid paid wins utility budget left",
        "bidder_0 1 0.875 0.5 1 0.5 1.5",
        "bidder_1 0.75 0.5 0 0 0 2",
    ]
    plot = np.s_[90:, :370]  # Below the key, which has every colour.
    assert has_colour(env.render("rgb_array")[plot], LOST)
    act(env, 0.25, 0)
    assert "outside bid: 0.375\nan outside bid wins at 0.25\n" in env.render("ansi")
    assert not has_colour(env.render("rgb_array")[plot], LOST)


def test_each_environment_shows_its_own_last_round_and_symbols():
    scenario = market(horizon=300)
    envs = vector_env(
        scenario, num_envs=2, levels=2, messages=3, rounds_per_step=128, render_mode="ansi"
    )
    envs.reset(seed=0)
    envs.step(np.array([[0, 0], [2, 1]]))
    assert envs.render()[1].splitlines()[-1].split()[1:3] == ["-", "1"]
    envs.step(np.array([[0, 0], [0, 2]]))
    rows = [line.split() for line in envs.render()[1].splitlines()[-2:]]
    assert [row[1:3] for row in rows] == [["2", "0"], ["1", "2"]]
    # The engine has by now replaced that round's draws with later ones.
    values = draws_of(scenario, episode=1).values[255]
    assert [float(row[3]) for row in rows] == pytest.approx(values, rel=1e-5)


def test_rendering_changes_nothing_and_frames_keep_their_size():
    scenario = market(count=12, horizon=3, slots=(1, 0.5, 0.5, 0.25), reserve=0.5)
    watched = vector_env(scenario, num_envs=1, render_mode="rgb_array")
    unwatched = vector_env(scenario, num_envs=1)
    watched.reset(seed=0)
    unwatched.reset(seed=0)
    for _ in range(4):
        assert watched.render()[0].shape == (320, 640, 3)
        actions = np.full((1, 12), 0.5)
        assert np.array_equal(watched.step(actions)[0], unwatched.step(actions)[0])
