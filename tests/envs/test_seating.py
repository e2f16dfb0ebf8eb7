"""`seats=` and `others=` in the environments of both games, and `metrics()`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

from copace.agents import Policy, Pool, Team, from_model
from copace.baselines import CP, HP, IP
from copace.envs import InputError, Task, auctionnet, env, parallel_env, vector_env
from copace.experiments import compare, play_auctionnet

import oracle
from helpers import IN_MONEY, constant, draws_of, market, replay, short

PACING = {"step_scale": 2, "initial": 0.3, "cap": 5}
SMALL_DAY = {"opportunities": 1000}
ROTATING = Task("rotating", auctionnet.market(), SMALL_DAY, seats="rotating")
SEATINGS = {
    "compiled": {"scenario": short(), "seats": [3, 1], "others": "hp"},
    "list": {"scenario": short(), "seats": [2], "others": ["ip", "random", "hp", "hp"]},
    "pool": {"scenario": short(), "seats": [0, 4], "others": Pool(["cp", "pid"]), "levels": 5},
    "messages": {"scenario": short(), "seats": [1], "others": "protocol", "messages": 4},
    "days": {"task": ROTATING, "seats": [7, 2], "others": Pool(["pace-rule", "field"])},
}


def shading(shade, **options):
    def policy(observations, info):
        return np.full(observations.shape[:2], 2 * shade - 1)

    policy.options = {"dtype": np.float64, **options}
    return policy


def play(envs, action, **reset):
    """Return the summed rewards of one batch of episodes."""
    envs.reset(**({"seed": 0} | reset))
    total, done = 0, False
    while not np.all(done):
        _, rewards, done, _, _ = envs.step(np.broadcast_to(action, envs.action_space.shape))
        total += rewards
    return total


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize("kind", [IP, CP, HP])
def test_pacers_coordinate_without_the_seats_as_the_oracle_does(kind, is_compiled):
    scenario = short("asymmetric", 200, pacing=PACING)
    others = kind() if is_compiled else type("Stepped", (kind,), {})()
    envs = vector_env(scenario, seats=[3, 0], others=others, dtype=np.float64)
    rewards = play(envs, [0.5, 0.75])
    assert bool(envs.engine._compiled) == is_compiled

    values, outside, tie_breaks, *_ = draws_of(scenario)
    budgets = envs.metrics()["budget"][0] * 200
    rule, leavers = kind.__name__.lower(), {3: 0.75, 0: 0.875}
    rounds = oracle.play(rule, values, outside, tie_breaks, budgets, **PACING, leavers=leavers)
    expected = np.sum([one["utility"] for one in rounds], axis=0)
    assert (expected > 0).all()
    assert envs.metrics()["utility"][0] == pytest.approx(expected / 200, abs=1e-12)
    assert rewards[0] == pytest.approx(expected[[3, 0]], abs=1e-10)


def test_each_entry_of_a_list_plays_its_own_seat_under_its_own_options():
    def bids(observations, info):
        return np.full(observations.shape[:2], 0.3)

    def top_level(observations, info):
        return np.full(observations.shape[:2], 2)

    bids.options, top_level.options = IN_MONEY, {"levels": 3, "max_shade": 0.5}
    # Bids are 0.3, half the value, and 0.8 of it. Rounds go to members 0, 1 and 2.
    rows = [[0.9, 0.2, 0.4, 0.125], [0.9, 1, 0.2, 0.125], [0.9, 0.2, 0.8, 0.125]]
    envs = vector_env(replay(rows, [9, 9, 9]), seats=[1], others=[bids, top_level])
    assert play(envs, 0.6) == pytest.approx(1 - 0.3)
    assert envs.metrics()["spend"][0] * 3 == pytest.approx([0.2, 0.3, 0.3])


def test_one_seat_gives_the_numbers_of_the_single_agent_environment():
    single = gymnasium.make("copace/Seat-v0", scenario=short(), seat=2, others="cp")
    parallel = parallel_env(short(), seats=[2], others="cp")
    assert parallel.possible_agents == ["bidder_2"]
    assert np.array_equal(single.reset(seed=3)[0], parallel.reset(seed=3)[0]["bidder_2"])
    while parallel.agents:
        observation, reward, *_ = single.step(np.float32([0.2]))
        observations, rewards, *_ = parallel.step({"bidder_2": np.float32([0.2])})
        assert np.array_equal(observation, observations["bidder_2"])
        assert reward == rewards["bidder_2"]


def test_a_pool_is_drawn_from_by_the_seed_and_the_episode_alone():
    scenario = market(constant(1), constant(0.25), count=3, rho=1, horizon=2)

    def partners_bid(num_envs, seat, **reset):
        pool = Pool([shading(0.5), shading(0)], weights=[3, 1])
        envs = vector_env(scenario, num_envs, seats=[seat], others=pool)
        play(envs, -1, **reset)
        return envs.metrics()["revenue"] == 0.5  # Both others bid, or neither does.

    drawn = partners_bid(2000, 0)
    assert drawn.mean() == pytest.approx(0.75, abs=0.03)  # Three standard errors.
    assert np.array_equal(partners_bid(40, 2, options={"episode": 100}), drawn[100:140])
    assert not np.array_equal(partners_bid(40, 0, seed=1), drawn[:40])


def test_a_rotating_entrant_replaces_one_of_48_others():
    others = ["pace-rule" if seat % 3 else "fixed" for seat in range(48)]
    envs = vector_env(task=ROTATING, num_envs=3, others=others, dtype=np.float64)
    play(envs, 0.0)  # A shade of 1, as "fixed" has.
    for day in range(3):
        policies = [*others[:day], "fixed", *others[day + 1 :]]
        days = play_auctionnet(policies, days=3, **SMALL_DAY).filter(day=day, seat=day)
        assert envs.metrics()["spend"][day, 0] == pytest.approx(days["cost"][0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SEATINGS)
def test_the_libraries_checkers_pass(name):
    settings = SEATINGS[name]
    parallel_api_test(parallel_env(**settings), num_cycles=60)
    parallel_seed_test(lambda: parallel_env(**settings))
    api_test(env(**settings), num_cycles=60)
    envs = vector_env(num_envs=3, **settings)
    assert envs.reset(seed=0)[0] in envs.observation_space
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space
    if name != "days":
        check_env(gymnasium.make("copace/Agency-v0", **settings).unwrapped, skip_render_check=True)


def test_an_sb3_model_trains_in_seats_and_is_scored_in_them():
    from stable_baselines3 import PPO

    from copace.agents.sb3 import SB3VecEnv

    seating = {"seats": [0, 2], "others": "hp"}
    envs = SB3VecEnv(vector_env(short(), 2, **seating))
    assert envs.num_envs == 4
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=32, n_epochs=1, seed=0).learn(32)
    policy = from_model(model, envs)

    loop = parallel_env(short(), split="test", **seating)
    observations, _ = loop.reset(seed=0)
    while loop.agents:
        actions = {
            name: model.predict(own, deterministic=True)[0] for name, own in observations.items()
        }
        observations, *_ = loop.step(actions)
    for named in (seating, {}):  # By default it plays where it trained.
        row = compare(short(), {"it": policy}, episodes=1, **named).summary["policies"]["it"]
        assert row["utility"] == pytest.approx(loop.metrics()["utility"], rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seats": [5]}, "a seat must be between 0 and 4, not 5"),
        ({"seats": [-1]}, "a seat must be .* not -1"),
        ({"seats": [1, 1]}, "seat 1 is given twice"),
        ({"seats": []}, "seats must be a list"),
        ({"seats": 0}, r"such as \[0\]"),
        ({"seats": "rotating"}, "rotating"),
        ({"others": "hp"}, "seats"),
        ({"seats": [0], "others": ["hp"] * 3}, "each of the 4 seats .* not 3"),
        ({"seats": [0], "others": [Pool(["hp"])] * 4}, "a Pool stands alone"),
        ({"seats": [0], "others": "hq"}, "'hq' is not a baseline"),
        ({"seats": [0], "others": "spend-plan"}, "rotation=True"),
        ({"seats": [0], "others": "protocol", "messages": 2}, "the seat has 2, the others 4"),
        ({"task": ROTATING, "seats": [48]}, "0 and 47, not 48"),
        ({"task": ROTATING, "others": ["fixed"] * 47}, "each of the 48 seats .* not 47"),
    ],
)
def test_a_seating_that_cannot_be_played_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        parallel_env(**settings)


@pytest.mark.parametrize("weights", [[1], [0, 0], [1, -1], [1, np.nan], "12"])
def test_a_pools_weights_must_fit(weights):
    with pytest.raises(InputError, match="weights"):
        Pool(["hp", "ip"], weights)


def test_environments_made_from_one_partner_do_not_share_it():
    class Counts(Policy):
        def reset(self, setup):
            self.steps = 0

        def act(self, observations, info):
            assert self.steps == info["round"][0, 0]
            self.steps += 1
            return np.zeros(observations.shape[:2])

    partner = Counts()
    both = [vector_env(short(), seats=[0], others=partner) for _ in range(2)]
    for envs in both:
        envs.reset(seed=0)
    for envs in both * 2:
        envs.step(np.zeros((1, 1)))
    assert not hasattr(partner, "steps")


def test_the_teams_reward_sums_the_scored_members():
    seating = {"seats": [0, 1], "others": "hp"}
    for settings, members in [
        ({"scenario": short(), "reward": "team", **seating}, 5),
        ({"task": Task("all", short(), **seating)}, 5),
        ({"task": Task("own", short(), scored="seats", **seating)}, 2),
    ]:
        envs = vector_env(**settings)
        total = play(envs, 0.0)
        assert total[0] / 30 == pytest.approx(envs.metrics()["utility"][0, :members].sum())
        assert total[0] / 30 == pytest.approx(envs.metrics()["objective"][0])


def test_metrics_by_hand():
    rows = [[1, 0.5, 0.25], [0.5, 1, 0.75], [0.25, 0.25, 0.5], [1, 0.5, 0.25]]
    loop = parallel_env(replay(rows, [2, 0.5]), budget="soft")
    with pytest.raises(RuntimeError, match="reset"):
        loop.metrics()
    loop.reset(seed=0)
    for _ in range(2):
        loop.step(dict.fromkeys(loop.agents, np.ones(1)))
    metrics = loop.metrics()
    assert metrics["utility"].tolist() == [0.5 / 2, 0.25 / 2]
    assert metrics["spend"].tolist() == [0.5 / 2, 0.75 / 2]
    assert metrics["budget_used"].tolist() == [0.25, 1.5]
    assert (metrics["welfare"], metrics["revenue"], metrics["feasible"]) == (0.375, 0.625, 0)


@pytest.mark.parametrize("seating", [{}, {"seats": [1], "others": "cp"}])
def test_a_plain_loops_metrics_are_the_tables(seating):
    scenario = short("asymmetric", 150)
    loop = parallel_env(scenario, **IN_MONEY, **seating)
    team = Team("hp", loop)
    observations, infos = loop.reset(seed=4)
    while loop.agents:
        observations, _, _, _, infos = loop.step(team.act(observations, infos))
    row = compare(scenario, "hp", episodes=1, seed=4, **seating).summary["policies"]["hp"]
    for key in ("utility", "spend", "budget_used", "welfare", "revenue", "feasible"):
        assert loop.metrics()[key] == pytest.approx(row[key], abs=1e-12), key


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_metrics_describe_a_finished_episode_until_the_next_step(mode):
    envs = vector_env(short(), 3, seats=[0], others="hp", autoreset_mode=mode)
    total = play(envs, 0.0)
    assert envs.metrics()["utility"].shape == (3, 5)
    assert envs.metrics()["utility"][:, :1] * 30 == pytest.approx(total, rel=1e-5)
    _, rewards, *_ = envs.step(np.zeros((3, 1)))
    assert envs.metrics()["utility"][:, :1] == pytest.approx(rewards, rel=1e-5)
