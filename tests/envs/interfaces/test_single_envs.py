"""The agency and the one-seat environments."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from copace.agents import Team
from copace.baselines import IP
from copace.envs import InputError, parallel_env

from helpers import act, constant, market, short

IDS = ["copace/Agency-v0", "copace/Seat-v0"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize(
    "options", [{}, {"rotation": True, "rounds_per_step": 4, "observe": "own"}]
)
def test_gymnasiums_checker(name, options):
    check_env(gymnasium.make(name, scenario=short(), **options).unwrapped)


def test_the_agency_is_the_parallel_env_in_a_row():
    agency, game = gymnasium.make(IDS[0], scenario=short()), parallel_env(short())
    agency.reset(seed=2), game.reset(seed=2), agency.action_space.seed(0)
    while game.agents:
        actions = agency.action_space.sample()
        observation, reward, terminated, _, _ = agency.step(actions)
        assert reward == pytest.approx(sum(act(game, *actions)[1].values()))
        assert np.array_equal(observation, game.state())
        assert terminated == (not game.agents)
    with pytest.raises(RuntimeError, match="has ended"):
        agency.step(actions)


def test_a_seat_is_the_parallel_env_with_the_others_played():
    scenario = short("asymmetric", 60)
    seat = gymnasium.make(IDS[1], scenario=scenario, seat=3, others="ip", rounds_per_step=4)
    game = parallel_env(scenario, **IP.options)
    team, (observations, infos), _ = Team(IP(), game), game.reset(seed=2), seat.reset(seed=2)
    while game.agents:
        total = 0
        for _ in range(4):
            own = {"bidder_3": np.array([0.75 * infos["bidder_3"]["value"]])}
            observations, rewards, _, _, infos = game.step(team.act(observations, infos) | own)
            total += rewards["bidder_3"]
        observation, reward, _, _, info = seat.step(np.array([0.5], np.float32))
        assert reward == pytest.approx(total)
        assert observation == pytest.approx(observations["bidder_3"], abs=1e-6)
    assert info["spend"] == infos["bidder_3"]["spend"] > 0


def test_a_coordinator_never_gives_its_turn_to_the_seat():
    scenario = market(outside=constant(0), rho=1, horizon=20)
    seat = gymnasium.make(IDS[1], scenario=scenario, others="cp", reward="team")
    seat.reset(seed=0)
    assert all(seat.step(np.array([-1.0]))[1] > 0 for _ in range(20))


@pytest.mark.parametrize("others", ["hp", "adaptive", "pid", "random"])
def test_a_copied_seat_continues_identically(others):
    seat = gymnasium.make(IDS[1], scenario=short(), others=others)
    seat.reset(seed=0), seat.step(np.zeros(1))
    forms = seat, copy.deepcopy(seat), pickle.loads(pickle.dumps(seat))
    first, *rest = ([form.step(np.full(1, 0.4))[4] for _ in range(29)] for form in forms)
    assert rest == [first, first]


@pytest.mark.parametrize("name", IDS)
def test_the_nativevector_form_matches(name):
    envs, one = (
        gymnasium.make_vec(name, 3, scenario=short()),
        gymnasium.make(name, scenario=short()),
    )
    envs.reset(seed=1), one.reset(seed=1, options={"episode": 2}), envs.action_space.seed(0)
    for _ in range(30):
        actions = envs.action_space.sample()
        (observations, rewards, *_), (observation, reward, *_) = (
            envs.step(actions),
            one.step(actions[2]),
        )
        assert np.array_equal(observations[2], observation)
        assert rewards[2] == reward
    assert envs.step(actions)[1].tolist() == [0, 0, 0]


def test_a_seat_names_its_own_agent_and_its_range():
    seat = gymnasium.make(IDS[1], seat=2).unwrapped
    seat.reset()
    with pytest.raises(InputError, match="bidder_2"):
        seat.step(np.array([np.nan]))
    with pytest.raises(InputError, match="seat must be between 0 and 4"):
        gymnasium.make(IDS[1], seat=5)
