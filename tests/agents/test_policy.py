"""What a policy says of itself is what is played and reported."""

from functools import partial

import numpy as np
import pytest

from copace.agents import Policy, Setup, Team
from copace.baselines import HP, make_policy
from copace.envs import InputError, parallel_env, vector_env
from copace.envs.scenarios.scenario import Pacing
from copace.experiments import compare

from helpers import short


def full(observations, info, action=1.0):
    return np.full(observations.shape[:2], action)


def played(policy, **more):
    return compare(short(), {"it": policy}, episodes=2, **more).summary["policies"]["it"]


class Late(Policy):
    def reset(self, setup):
        self.options = {"rotation": True, "observe": "own"}
        self.label = "set in reset"
        self.multipliers = np.ones(setup.budgets.shape)
        self.names = setup.observation_names

    def act(self, observations, info):
        assert len(self.names) == observations.shape[2] == 8
        return full(observations, info)


@pytest.mark.parametrize("how", [{}, {"apart": True}, {"seat": 1}])
def test_options_set_in_reset_are_used(how):
    early = partial(full)
    early.options = {"rotation": True, "observe": "own"}
    early.label = "set in reset"
    assert played(Late(), **how) == played(early, **how) != played(full, **how)
    assert played(early, **how)["label"] == "set in reset"


def test_options_that_change_later_or_do_not_fit_a_loop_are_refused():
    class Fickle(Policy):
        def act(self, observations, info):
            self.options = {"rotation": True}
            return full(observations, info)

    with pytest.raises(InputError, match="it: Fickle changed its options"):
        played(Fickle())
    env = parallel_env(short())
    with pytest.raises(InputError, match="rotation=True"):
        Team(Late(), env).act(*env.reset())


@pytest.mark.parametrize("options", [{"opportunities": 10_000}, {"expected_reward": True}])
def test_an_option_of_another_game_is_answered_with_that_games_task(options):
    policy = partial(full)
    policy.options = options
    with pytest.raises(InputError, match="needs the task auctionnet"):
        played(policy)


@pytest.mark.parametrize("apart", [False, True])
def test_actions_without_a_symbol_are_told_of_it(apart):
    policy = partial(full)
    policy.options = {"messages": 2}
    with pytest.raises(InputError, match=r"the last axis is \(bid, symbol\)"):
        played(policy, apart=apart)


def test_a_changed_hp_is_played_as_it_is_wherever_it_lives(monkeypatch):
    class Shy(HP):
        __module__ = "copace.baselines.shy"

        def _bid(self, pacer, info, bids):
            bids[:] = 0

    assert played(Shy())["welfare"] == 0 < played(HP())["welfare"]
    monkeypatch.setattr(HP, "_bid", Shy._bid, raising=False)
    assert played(HP())["welfare"] == 0


@pytest.mark.parametrize("name", ["ip", "cp", "hp", "adaptive", "first-price-coordinator"])
@pytest.mark.parametrize("shape", [(5000, 5), (1, 5), (2, 400)])
def test_a_batch_of_another_size_never_reaches_compiled_code(name, shape):
    policy = make_policy(name)
    info = vector_env(num_envs=2).reset(seed=0)[1]
    policy.reset(Setup(np.ones((2, 5)), 10, 1.0, (), Pacing(), np.zeros(2, np.uint64)))
    policy.act(None, info)
    with pytest.raises(InputError, match=r"(reset for|must have shape) \(2, 5\)"):
        policy.act(None, {key: np.ones(shape) for key in info})
