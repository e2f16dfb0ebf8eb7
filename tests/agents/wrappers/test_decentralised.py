"""What a policy can see when members act apart, and beside a seat."""

from dataclasses import fields

import gymnasium
import numpy as np
import pytest

from copace.agents import Policy, Team
from copace.envs import InputError, parallel_env
from copace.experiments import compare

from helpers import constant, draws_of, market, short


def everything_behind(array):
    """A view leads back to the array that it was cut from."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


class Snoop(Policy):
    options = {"observe": "own", "dtype": "float64"}  # noqa: RUF012
    found = []  # noqa: RUF012

    def reset(self, setup):
        self.setup = setup
        self.numbers = set()
        self.found.append(self)
        self.look(getattr(setup, field.name) for field in fields(setup))

    def act(self, observations, info):
        self.look([observations, *info.values()])
        return np.zeros(observations.shape[:2])

    def look(self, things):
        for thing in things:
            if isinstance(thing, np.ndarray):
                self.numbers.update(everything_behind(thing).ravel().tolist())


@pytest.mark.parametrize("apart", [True, False])
def test_apart_no_observation_info_or_setup_shows_another_member(apart):
    scenario = market(count=3, rho={"kind": "uniform", "low": 0.5}, horizon=8)
    Snoop.found.clear()
    table = compare(scenario, [Snoop], episodes=1, apart=apart)
    values = draws_of(scenario).values
    budgets = table.summary["policies"]["Snoop"]["budget"]
    secrets = [{*values[:, member], 8 * budgets[member]} for member in range(3)]
    known = [[bool(snoop.numbers & secret) for secret in secrets] for snoop in Snoop.found]
    assert known == (np.eye(3, dtype=bool).tolist() if apart else [[True] * 3])
    assert ("sees only itself" if apart else "sees all members") in str(table)
    if apart:
        assert [snoop.setup.member for snoop in Snoop.found] == [0, 1, 2]
        assert len({snoop.setup.seeds[0] for snoop in Snoop.found}) == 3


def test_apart_a_coordinator_is_just_ip():
    together, apart = (
        compare(short(horizon=200), "ip,cp", episodes=2, apart=one).summary["policies"]
        for one in (False, True)
    )
    assert apart["cp"]["utility"] == apart["ip"]["utility"] == together["ip"]["utility"]
    assert together["cp"]["welfare"] > together["ip"]["welfare"]


def test_a_team_keeps_a_tasks_members_apart():
    Snoop.found.clear()
    env = parallel_env(task="private")
    Team(Snoop(), env).act(*env.reset(seed=0))
    assert [snoop.setup.budgets.shape for snoop in Snoop.found] == [(1, 1)] * 5


class TopBidder(Policy):
    options = {"dtype": "float64"}  # noqa: RUF012

    def act(self, observations, info):
        TopBidder.shown = observations, info
        return np.where(observations[..., 9] == 1, 1.0, -1.0)


def test_the_others_neither_see_the_seat_nor_step_aside_for_it():
    scenario = market(outside=constant(0), count=3, rho=1, horizon=20)
    seat = gymnasium.make(
        "copace/Seat-v0",
        scenario=scenario,
        seat=1,
        others=TopBidder(),
        reward="team",
        dtype="float64",
    )
    own, _ = seat.reset(seed=0)
    for values in draws_of(scenario).values:
        assert own[8] == max(values[0], values[2])
        own, welfare, *_ = seat.step(np.array([-1.0]))
        observations, info = TopBidder.shown
        assert welfare == max(values[0], values[2])
        assert observations[0, [0, 2], 8].tolist() == [values[2], values[0]]
        assert observations[0, 0, 11] == 1  # The budget rate of one other member, not of two.
        assert not np.delete(observations[0, 1], 1).any()  # All but the clock.
        assert {key for key, entry in info.items() if entry[0, 1]} <= {"round", "tie_break"}


@pytest.mark.parametrize("others", ["hp", "adaptive", TopBidder])
def test_a_seat_in_compare_earns_what_it_does_in_the_environment(others):
    def rule(observations, info):
        return 0.4 + observations[..., 3]

    rule.options = {"rounds_per_step": 7}
    scenario = short("asymmetric", 100)
    envs = gymnasium.make_vec(
        "copace/Seat-v0", 3, scenario=scenario, seat=2, others=others, **rule.options
    )
    observations, _ = envs.reset(seed=4)
    total = 0
    for _ in range(15):
        observations, rewards, *_ = envs.step(rule(observations, None))
        total += rewards.mean() / 100
    table = compare(scenario, [rule, "ip-tuned"], episodes=3, seed=4, seat=2, others=others)
    assert table.summary["policies"]["rule"]["utility"][2] == pytest.approx(total, rel=1e-12)
    assert total > 0
    assert "plays member 2" in str(table)


def test_the_seat_of_ip_among_ip_is_ip():
    scenario = short("asymmetric", 100)
    found = compare(scenario, "ip", episodes=2, seat=3).summary["policies"]["ip"]
    assert found["gain_over_ip"] == [0] * 5
    with pytest.raises(InputError, match="others needs a seat"):
        compare(scenario, "ip", others="hp")


def test_self_play_replaces_the_others_from_the_next_episode():
    seat = gymnasium.make(
        "copace/Seat-v0",
        scenario=market(outside=constant(0), rho=1),
        others=lambda observations, info: -np.ones((1, 2)),
    )
    seat.reset(seed=0)
    seat.unwrapped.set_others(lambda observations, info: np.ones((1, 2)))
    assert sum(seat.step(np.ones(1))[4]["wins"] for _ in range(100)) == 100
    seat.reset()
    assert 30 < sum(seat.step(np.ones(1))[4]["wins"] for _ in range(100)) < 70


def test_a_seat_talks_with_the_others():
    seat = gymnasium.make("copace/Seat-v0", task="talk", seat=1, others="protocol")
    seat.reset(seed=0)
    heard = np.array([seat.step(np.array([0, 0.9]))[0][9:].reshape(4, 3) for _ in range(20)])
    assert (heard[..., 0] == [0, 0, 0, 1]).all()
    assert heard[..., 1:].sum(axis=(0, 2)).min() > 0


@pytest.mark.parametrize("observe", ["own", "coalition"])
def test_the_others_can_read_the_clock_from_the_seats_row(observe):
    def by_clock(row):
        def policy(observations, info):
            time_left = observations[:, row, None, 1]
            return np.broadcast_to(time_left - 0.5, observations.shape[:2])

        policy.options = {"observe": observe}
        return policy

    def utilities(others):
        table = compare(short(horizon=50), "ip", episodes=2, seat=0, others=others)
        return table.summary["policies"]["ip"]["utility"]

    assert utilities(by_clock(row=0)) == utilities(by_clock(row=1))
