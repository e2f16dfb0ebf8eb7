"""Every baseline beside every seat, and under decentralised execution."""

import copy
from functools import cache

import numpy as np
import pytest

from copace.agents import Policy
from copace.agents.policy import PolicyWrapper
from copace.agents.wrappers.decentralised import Decentralised
from copace.baselines import CP, HP, IP, make_policy
from copace.baselines.pacing.first_price import FirstPriceCoordinator, FirstPricePacer
from copace.baselines.pacing.return_pacer import ReturnCoordinator, ReturnPacer
from copace.baselines.registry import BASELINES, READ_OWN_FEATURES, SCRIPTED
from copace.envs import NotApplicable, Scenario
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare
from copace.experiments.scoring.play import play_policies

from helpers import market

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = 250
# These cannot give the same auctions when a member is added. Random bids and the order of messages
# are drawn by the number of members. Equilibria need distributions, whose draws differ by member.
NOISY = ["random", "protocol", "planned-protocol"]
NOISY += ["audited-protocol", "strangers", "infer-language", "no-language"]
NOISY += [name for name in BASELINES if name.endswith("-equilibrium")]
EXACT = [name for name in BASELINES if name not in NOISY]


class Abstains(Policy):
    def __init__(self, rotation):
        self.options = {"rotation": rotation}

    def act(self, observations, info):
        return -np.ones(observations.shape[:2])


class WithoutTheSeatsClock(PolicyWrapper):
    """Blanks even the time left in the seat's row."""

    def reset(self, setup):
        super().reset(setup)
        self.budget_rate = setup.observation_names.index("budget_rate")

    def act(self, observations, info):
        return super().act(observations * (observations[..., [self.budget_rate]] > 0), info)


@cache
def replay(seat=None, target=None):
    """Three unlike members. A `seat` adds a fourth there, whose values are all below the top."""
    random = np.random.default_rng(0)
    rows = random.random((ROUNDS, 4)) * [1, 0.8, 0.6, 0.6]
    budgets = [9, 6, 4]
    if seat is not None:
        rows = np.insert(rows, seat, 0.9 * random.random(ROUNDS), axis=1)
        budgets.insert(seat, 8)
    members = [{"budget": budget, "return_on_spend": target} for budget in budgets]
    return Scenario(trace={"path": rows}, members=members)


def target_for(name):
    return 1.5 if name.startswith("return-") else None


@cache
def baseline(name):
    return make_policy(name, replay(None, target_for(name)))


def apart(policy, scenario=None):
    return Decentralised(policy, game_of(scenario or market()))


def utility(policy, scenario, episodes=1):
    return play_policies(game_of(scenario), [policy], episode_keys(0, range(episodes)))[0].utility


def utility_beside(seat, others, scenario, episodes=1):
    game = game_of(scenario, [seat], others)
    abstains = Abstains(others.options.get("rotation", False))
    return play_policies(game, [abstains], episode_keys(0, range(episodes)))[0].utility


@pytest.mark.parametrize("name", EXACT)
def test_beside_a_seat_that_abstains_it_plays_as_if_that_member_did_not_exist(name):
    without = replay(None, target_for(name))
    policy = baseline(name)
    expected = utility(policy, without)
    assert (expected > 0).sum() >= 2
    for seat in range(4):
        scenario = replay(seat, target_for(name))
        if name == "rlb":  # It keeps a table for each member.
            policy = make_policy(name, scenario)
        variants = [policy, WithoutTheSeatsClock(policy)] if name in SCRIPTED else [policy]
        for others in variants:
            result = utility_beside(seat, others, scenario)
            assert result == pytest.approx(np.insert(expected, seat, 0, axis=1), rel=1e-5)


@pytest.mark.parametrize("name", NOISY)
def test_among_alike_members_the_seat_that_is_taken_makes_no_difference(name):
    scenario = market(count=3, rho=0.02, horizon=100)
    policy = make_policy(name, scenario)
    if name in SCRIPTED:
        policy = WithoutTheSeatsClock(policy)
    results = [utility_beside(seat, policy, scenario, 512) for seat in range(3)]
    means = np.array([np.delete(own, seat, axis=1).mean(0) for seat, own in enumerate(results)])
    standard_error = results[0][:, 1].std() / 512**0.5
    assert 0 < standard_error < 0.02 * means.mean()
    assert np.abs(means - means.mean()).max() < 4 * standard_error


# A member who sees only itself has nobody to elect, and so plays as an independent one does.
INDEPENDENT = {
    CP: IP,
    HP: IP,
    FirstPriceCoordinator: FirstPricePacer,
    ReturnCoordinator: ReturnPacer,
}
DRAW_APART = ["random", "strangers"]  # Each copy has seeds of its own.
COMPARE_MEMBERS = ["adaptive", "fair-shares"]


@pytest.mark.parametrize("name", sorted(BASELINES.keys() - {*DRAW_APART, *COMPARE_MEMBERS}))
def test_decentralised_copies_play_as_the_independent_members_of_one_policy(name):
    if name.endswith("-equilibrium"):
        with pytest.raises(NotApplicable, match="needs every member's budget"):
            utility(apart(make_policy(name, market())), market())
        return
    scenario = replay(None, target_for(name))
    policy = baseline(name)
    independent = copy.deepcopy(policy)
    independent.__class__ = INDEPENDENT.get(type(policy), type(policy))
    expected = utility(independent, scenario)
    assert utility(apart(policy, scenario), scenario) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", COMPARE_MEMBERS)
def test_a_decentralised_copy_earns_the_same_in_any_seat(name):
    policy = apart(baseline(name), replay(0))
    expected = utility(policy, replay(0))
    assert (expected > 0).all()
    assert utility(policy, replay(3)) == pytest.approx(np.roll(expected, -1, axis=1), rel=1e-9)


def test_decentralised_random_bidders_draw_apart():
    # With one share for both, the mean price would be 1 / 6.
    scenario = market(outside={"kind": "constant", "value": 0}, rho=9, horizon=1000)
    policy = apart(make_policy("random"))
    (result,) = play_policies(game_of(scenario), [policy], episode_keys(0, range(16)))
    # The lower of two independent products of uniform numbers has mean 7 / 54.
    assert result.spend.sum() / 16_000 == pytest.approx(7 / 54, rel=0.03)


def test_a_decentralised_copy_survives_a_blank_row():
    scenario = replay(0)
    others = apart(make_policy("fair-shares"), scenario)
    expected = utility(others, replay())
    assert utility_beside(0, others, scenario)[:, 1:] == pytest.approx(expected, rel=1e-5)


class Scrambles(PolicyWrapper):
    """Shows a policy member 1's own features, among noise, and keeps that member's actions."""

    def __init__(self, policy, seed):
        super().__init__(policy)
        self.random = np.random.default_rng(seed)
        self.actions = []

    def act(self, observations, info):
        shown = self.random.random(observations.shape)
        shown[:, 1, :8] = observations[:, 1, :8]
        if observations.shape[2] == 13:  # Its own slack, in a market with return targets.
            shown[:, 1, 12] = observations[:, 1, 12]
        info = {key: entry.copy() for key, entry in info.items()}
        for key in info.keys() - {"round", "tie_break"}:
            info[key][:, [0, 2]] *= self.random.random()
        self.actions.append(np.array(super().act(shown, info))[:, 1])
        return np.full((*observations.shape[:2], *self.actions[-1].shape[1:]), 0.4)


@pytest.mark.parametrize("name", [name for name in BASELINES if not name.endswith("-tuned")])
def test_a_baseline_is_said_to_see_only_itself_only_if_nothing_else_moves_its_bids(name):
    scenario = market(count=3) if "equilibrium" in name else replay(None, target_for(name))
    policy = make_policy(name, scenario) if "equilibrium" in name else baseline(name)
    plays = [Scrambles(policy, seed) for seed in (0, 1)]
    for play in plays:
        utility(play, scenario)
    is_claimed = type(policy) in READ_OWN_FEATURES
    assert not is_claimed or np.array_equal(plays[0].actions, plays[1].actions)
    assert name not in ("cp", "hp") or not np.array_equal(plays[0].actions, plays[1].actions)
    table = str(compare(scenario, {"it": policy}, episodes=1))
    assert ("sees only itself" in " ".join(table.split())) == is_claimed


def test_a_users_subclass_is_not_taken_at_its_parents_word():
    assert "sees all members" in str(compare(market(), [type("Mine", (IP,), {})], episodes=1))
