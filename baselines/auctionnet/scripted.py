"""The baselines of AuctionNet's game: the field's rules, and the tuned rules of its task."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from copace.agents.partners import compiled_form
from copace.agents.policy import Policy, Setup
from copace.baselines.auctionnet.online_lp import OnlineLP
from copace.baselines.heuristics.trivial import BestOf, PaceRule
from copace.envs.arrays import FloatArray, Info
from copace.envs.auctionnet.field import SCRIPTED, apply_rules
from copace.envs.auctionnet.game import TASK_MARKET
from copace.envs.auctionnet.ledger import ACCOUNT

# With the default max_shade of 2, an action is the shade less 1.
OPTIONS = {"max_shade": 2.0}
_TUNED = "tuned on training days"
# `benchmarks/studies/auctionnet/tune_scripted.py` finds these.
CONSTANT = (1.12,)
PACE_RULE = (1.02, 0.88)
PID_GAINS = (-0.03, 0.98, -0.18, 0.47, 0.3, -0.24)
_MIXED = ("constant", "pace-rule", "pid", "online-lp", "paced", "stepper")
_HINDSIGHT_DAYS = 960
_HINDSIGHT_SHADES = np.linspace(0.5, 2, 31)


class FieldRule(Policy):
    """Plays "field", or one of its rules, in a policy's own seats."""

    options = OPTIONS | {"dtype": "float64"}

    def __init__(self, name: str, market: object = None) -> None:
        self._rules = np.array(SCRIPTED[name])

    def reset(self, setup: Setup) -> None:
        """Start an account for each member, which is all that the rules read."""
        self._accounts = np.zeros(setup.budgets.shape, ACCOUNT)
        self._accounts["budget"] = setup.budgets

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        accounts = self._accounts
        accounts["rule"] = self._rules[info["seat"].astype(int)]
        accounts["target"] = info["target"]
        accounts["remaining"] = info["remaining_budget"]
        accounts["paid"] = info["paid"]
        apply_rules(accounts, int(info["round"][0, 0]))
        return accounts["alpha"] / accounts["target"] - 1


@compiled_form.register
def _(policy: FieldRule) -> Any:
    return policy._rules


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
        self._pace_index = setup.observation_names.index("pace")
        self._budgets = setup.budgets
        self._horizon = setup.horizon
        self._last_pace, self._pace_integral, self._slack, self._slack_integral = np.zeros(
            (4, *setup.budgets.shape)
        )

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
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
        self._choices = (setup.seeds % np.uint64(len(self._policies))).astype(int)[:, None]
        for policy in self._policies:
            policy.reset(setup)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        actions: Any = [policy.act(observations, info) for policy in self._policies]
        return np.choose(self._choices, actions)


def _stored(build: Callable[[], Policy], market: object) -> Policy:
    """Return a policy with its stored settings. Its label says if they are another market's."""
    policy = build()
    if market != TASK_MARKET:
        policy.label = policy.label.replace(_TUNED, "tuned for the task auctionnet")
    return policy


def _hindsight(market: object) -> Policy:
    label = (
        f"the best of {len(_HINDSIGHT_SHADES)} constant shades for each day, on at most "
        f"{_HINDSIGHT_DAYS} days, which is no upper bound"
    )
    return BestOf([constant(shade) for shade in _HINDSIGHT_SHADES], _HINDSIGHT_DAYS, label)


AUCTIONNET_BASELINES: dict[str, Callable[[Any], Policy]] = {
    **{name: partial(FieldRule, name) for name in SCRIPTED},
    "constant": partial(_stored, constant),
    "pace-rule": partial(_stored, pace_rule),
    "pid": partial(_stored, BudgetAndCpaPID),
    "online-lp": OnlineLP,
    "mix": lambda market: Mix({name: AUCTIONNET_BASELINES[name](market) for name in _MIXED}),
    "hindsight": _hindsight,
}
