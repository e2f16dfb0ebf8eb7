import numpy as np
import pytest

from copace.agents import Policy
from copace.agents.policy import as_policy
from copace.agents.rollout import rollout
from copace.baselines import CP, HP
from copace.envs.coalition.deviation import DeviatingGame, Deviation
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys

import oracle
from helpers import draws_of, replay, short

EPISODE = episode_keys(0, [0])


def play(policy, scenario, deviation):
    return rollout(policy, DeviatingGame(game_of(scenario), [deviation]), EPISODE).measure()


class Watches(Policy):
    def __init__(self, **options):
        self.options = options | {"dtype": "float64"}
        self.seen = []

    def act(self, observations, info):
        self.seen.append((observations, np.array(list(info.values()))))
        bids = 0.5 + observations[..., 3]
        return np.stack([bids, observations[..., 0]], -1) if "messages" in self.options else bids


@pytest.mark.parametrize("options", [{"messages": 3, "feedback": "public"}, {"rounds_per_step": 3}])
def test_the_policy_is_shown_exactly_the_market_in_which_the_lie_is_true(options):
    rows = np.random.default_rng(0).random((300, 4))
    rows[0, 0] = 1  # The top value.
    told = rows.copy()
    told[:, 1] = np.minimum(1.5 * rows[:, 1] ** 2, 1)

    def with_targets(table):
        members = [{"budget": 20, "return_on_spend": 1.2}] * 3
        return replay(table, [20] * 3).replace(members=members)

    lied_to, honest = Watches(**options), Watches(**options)
    cheated = play(lied_to, with_targets(rows), Deviation(1, factor=1.5, power=2))
    expected = rollout(honest, game_of(with_targets(told)), EPISODE).measure()
    for seen, right in zip(lied_to.seen, honest.seen, strict=True):
        assert seen[0] == pytest.approx(right[0])
        assert seen[1] == pytest.approx(right[1])
    assert cheated.spend == pytest.approx(expected.spend)
    # Only the liar's value won differs, since its true values count.
    assert np.isclose(cheated.value, expected.value).tolist() == [[True, False, True]]


def test_a_cheat_wins_its_true_value_with_its_own_bids():
    """Member 0 says 2v, is elected in the first round alone, and then bids 1.5 times as much."""
    scenario = replay([[0.4, 0.6, 0.1], [0.45, 1.0, 0.1], [0.1, 0.3, 0.0]], [9, 9])
    policy = CP(step_scale=0, initial=1)
    results = play(policy, scenario, Deviation(0, factor=2, shade=0.8, multiple=1.5))
    # It bids 0.32 alone; 0.54 against member 1's 0.5; and 0.12 against 0.15.
    assert results.value.tolist() == [pytest.approx([0.4 + 0.45, 0.3])]
    assert results.spend.tolist() == [pytest.approx([0.1 + 0.5, 0.12])]


def test_a_cheats_shade_follows_its_pace_and_keeps_even_a_soft_budget():
    scenario = replay([[1, 0], [1, 0], [1, 0], [1, 0]], [1], auction="first")
    results = play(Watches(budget="soft"), scenario, Deviation(0, shade=0.5, gain=0.5))
    # Its pace is 0, then (0.5 - 0.75) / 1.25, then -2 / 3: bids of 0.5, 0.4 and the last 0.1.
    assert (results.value.item(), results.spend.item()) == pytest.approx((3, 1))


@pytest.mark.parametrize("kind", [CP, HP])
def test_leaving_is_as_in_the_oracle(kind):
    scenario = short("asymmetric", 300)
    draws = draws_of(scenario)
    rounds = oracle.play(
        kind.rule, *draws[:3], [15.0] * 5, step_scale=1, initial=0.3, cap=5, leavers={3: 0.6}
    )
    results = play(kind(1, 0.3, 5), scenario, Deviation(3, factor=0, shade=0.6))
    assert results.utility[0] == pytest.approx(np.sum([one["utility"] for one in rounds], axis=0))


def test_the_others_see_nothing_of_a_leavers_value_or_budget():
    left, beside = Watches(), Watches()

    def leaver(observations, info):
        return 0 * info["value"] + 0.2

    leaver.options = {"dtype": "float64"}
    play(left, short(), Deviation(0, factor=0, shade=0.6))
    rollout(as_policy(leaver), game_of(short(), [0], beside), EPISODE)
    for seen, right in zip(left.seen, beside.seen, strict=True):
        assert seen[0][:, 1:] == pytest.approx(right[0][:, 1:])


def test_a_loyal_member_changes_nothing():
    policy = Watches(budget="soft")
    expected = rollout(policy, game_of(short()), EPISODE).measure()
    assert np.array_equal(play(policy, short(), Deviation(2)).utility, expected.utility)
