"""The field's rules as policies, and the tuned rules of the task's table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.baselines.heuristics.trivial import PaceRule
from copace.envs.arrays import FloatArray, Info
from copace.envs.auctionnet.field import SCRIPTED, apply_rules
from copace.envs.auctionnet.ledger import ACCOUNT

# With the default max_shade of 2, an action is the shade less 1.
OPTIONS = {"max_shade": 2.0}
_TUNED = "tuned on training days"
# `benchmarks/studies/auctionnet/tune_scripted.py` finds these.
CONSTANT = (1.12,)
PACE_RULE = (1.02, 0.88)
PID_GAINS = (-0.03, 0.98, -0.18, 0.47, 0.3, -0.24)


class FieldRule(Policy):
    """Plays "field", or one of its rules, in a policy's own seats."""

    options = OPTIONS | {"dtype": "float64"}

    def __init__(self, name: str) -> None:
        self._rules = np.array(SCRIPTED[name])

    def reset(self, setup: Setup) -> None:
        """Start an account for each member, which is all that the rules read."""
        self._accounts = np.zeros(setup.budgets.shape, ACCOUNT)
        self._accounts["budget"] = setup.budgets

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the actions that bid the rules' alphas."""
        accounts = self._accounts
        accounts["rule"] = self._rules[info["seat"].astype(int)]
        accounts["target"] = info["target"]
        accounts["remaining"] = info["remaining_budget"]
        accounts["paid"] = info["paid"]
        apply_rules(accounts, int(info["round"][0, 0]))
        return accounts["alpha"] / accounts["target"] - 1


def constant(shade: float = CONSTANT[0]) -> Policy:
    """Return the policy that always bids `shade` times its value."""
    policy = PaceRule(shade, 0.0, OPTIONS)
    policy.label = f"{_TUNED}: shade {shade:g}"
    return policy


def pace_rule(level: float = PACE_RULE[0], gain: float = PACE_RULE[1]) -> Policy:
    """Return the policy whose shade is `level + gain * pace`."""
    policy = PaceRule(level, gain, OPTIONS)
    policy.label = f"{_TUNED}: shade {level:g} + {gain:g} × pace"
    return policy


class BudgetAndCpaPID(Policy):
    """Sets the logarithm of the shade by a PID controller on the pace and a PI one on the CPA.

    The CPA's error is (target * conversions - cost) / budget, so it is negative above the target.

    Args:
        gains: An offset; the pace's P, I and D; and the CPA's P and I.
    """

    options = OPTIONS
    label = _TUNED

    def __init__(self, *gains: float) -> None:
        self._gains = gains or PID_GAINS

    def reset(self, setup: Setup) -> None:
        """Clear the controllers."""
        self._pace_index = setup.observation_names.index("pace")
        self._budgets = setup.budgets
        self._horizon = setup.horizon
        self._last_pace, self._pace_integral, self._slack, self._slack_integral = np.zeros(
            (4, *setup.budgets.shape)
        )

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the actions, shaped (days, members)."""
        pace = observations[..., self._pace_index]
        self._slack += (info["target"] * info["conversions"] - info["paid"]) / self._budgets
        self._pace_integral += pace / self._horizon
        self._slack_integral += self._slack / self._horizon
        change = pace - self._last_pace
        self._last_pace = pace
        terms: tuple[Any, ...] = (
            1,
            pace,
            self._pace_integral,
            change,
            self._slack,
            self._slack_integral,
        )
        log_shade = sum(gain * term for gain, term in zip(self._gains, terms, strict=True))
        return np.exp(np.minimum(log_shade, 1.0)) - 1


class Mix(Policy):
    """Plays each day with one of several policies, picked at random: a data set's behaviour."""

    options = OPTIONS

    def __init__(self, policies: Mapping[str, Policy]) -> None:
        self._policies = list(policies.values())
        self.label = f"each day, one of {', '.join(policies)}"

    def reset(self, setup: Setup) -> None:
        """Pick each day's policy."""
        self._choices = (setup.seeds % np.uint64(len(self._policies))).astype(int)[:, None]
        for policy in self._policies:
            policy.reset(setup)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the actions, shaped (days, members)."""
        actions: Any = [policy.act(observations, info) for policy in self._policies]
        return np.choose(self._choices, actions)
