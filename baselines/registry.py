"""Policies by name: the scripted ones, run folders, and users' own as module:name."""

import importlib
import os
import sys
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any

from copace.agents.binding import BindablePolicy
from copace.agents.inference.trained_policy import TrainedPolicy, load_run
from copace.agents.policy import Policy, as_policy
from copace.agents.wrappers.mixed_team import MixedTeam
from copace.baselines.heuristics import trivial as ladder
from copace.baselines.heuristics.pid import PID
from copace.baselines.heuristics.random_shading import RandomShading
from copace.baselines.heuristics.truthful import Truthful
from copace.baselines.pacing.adaptive import Adaptive
from copace.baselines.pacing.at_equilibrium import EquilibriumCP, EquilibriumHP, EquilibriumIP
from copace.baselines.pacing.cp import CP
from copace.baselines.pacing.first_price import FirstPriceCoordinator, FirstPricePacer
from copace.baselines.pacing.hp import HP
from copace.baselines.pacing.ip import IP
from copace.baselines.pacing.return_pacer import ReturnCoordinator, ReturnPacer
from copace.baselines.rtb.linear import linear
from copace.baselines.rtb.rlb import rlb
from copace.baselines.tasks.base import Scripted
from copace.baselines.tasks.fair_shares import FairShares
from copace.baselines.tasks.protocol import PlannedProtocol, Protocol
from copace.baselines.tasks.spend_plan import FirstPricePlan, SpendPlan
from copace.baselines.tasks.threshold import Threshold
from copace.baselines.tuning.pacers import tune
from copace.baselines.tuning.search import tune_pacer
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario, objective_of
from copace.envs.schema import suggest


def _whatever_the_market(kind: type[Policy], scenario: Scenario) -> Policy:
    return kind()


def _for_format(kind: type[Policy], tuned: bool, scenario: Scenario) -> Policy:
    build: Callable[..., Policy] = kind
    if issubclass(kind, ReturnPacer):
        build = partial(kind, wants_value=not objective_of(scenario).subtracts_spend)
    policy = tune_pacer(build, scenario) if tuned else build()
    made_for = "first" if issubclass(kind, FirstPricePacer) else "second"
    if made_for != scenario.auction:
        policy.label = "; ".join(filter(None, [f"made for the {made_for} price", policy.label]))
    return policy


# Those of the suite's leaderboard.
SUITE_BASELINES: dict[str, Callable[[Scenario], Policy]] = {
    "ip": lambda _: IP(),
    "cp": lambda _: CP(),
    "hp": lambda _: HP(),
    "ip-tuned": partial(tune, IP),
    "cp-tuned": partial(tune, CP),
    "hp-tuned": partial(tune, HP),
    "ip-equilibrium": EquilibriumIP,
    "cp-equilibrium": EquilibriumCP,
    "hp-equilibrium": EquilibriumHP,
    "adaptive": lambda _: Adaptive(),
    "pid": lambda _: PID(),
    "truthful": lambda _: Truthful(),
    "random": lambda _: RandomShading(),
}
# These play under whatever options they are given: a task's, or else the defaults.
TRIVIAL_BASELINES = {"constant": ladder.constant, "pace-rule": ladder.pace_rule}
SCRIPTED: dict[str, type[Scripted]] = {
    "threshold": Threshold,
    "protocol": Protocol,
    "spend-plan": SpendPlan,
    "fair-shares": FairShares,
    "planned-protocol": PlannedProtocol,
    "first-price-plan": FirstPricePlan,
}
_PACERS = {
    "first-price-pacer": FirstPricePacer,
    "first-price-coordinator": FirstPriceCoordinator,
    "return-pacer": ReturnPacer,
    "return-coordinator": ReturnCoordinator,
}
_ROTATED = {"rotation": True, "rounds_per_step": 100}
BASELINES: dict[str, Callable[[Scenario], Policy]] = {
    **SUITE_BASELINES,
    **{name: partial(rung, options={}) for name, rung in TRIVIAL_BASELINES.items()},
    **{
        f"{name}-rotated": partial(rung, options=_ROTATED)
        for name, rung in TRIVIAL_BASELINES.items()
    },
    **{name: partial(_whatever_the_market, kind) for name, kind in SCRIPTED.items()},
    **{name: partial(_for_format, kind, False) for name, kind in _PACERS.items()},
    **{f"{name}-tuned": partial(_for_format, kind, True) for name, kind in _PACERS.items()},
    "linear": linear,
    "rlb": rlb,
}


def make_policy(policy: Any, scenario: ScenarioLike = "symmetric") -> Policy:
    """A policy for `scenario`, from a baseline's name, a run folder, "module:name" or an object."""
    market = load_scenario(scenario)
    if isinstance(policy, str) and policy in BASELINES:
        return BASELINES[policy](market)
    if not is_run_folder(policy):
        built = as_policy(imported(policy))
        return built.for_market(market, make_policy) if isinstance(built, BindablePolicy) else built
    learned: Any = load_run(Path(policy))
    if isinstance(learned, BindablePolicy):
        return learned.for_market(market, scripted_policy)
    learned.check_fit(market)
    is_seat = learned.settings.learner == "seat"
    return seat_if_needed(
        learned, scripted_policy(learned.settings.others, market) if is_seat else None
    )


def seat_if_needed(learned: TrainedPolicy, others: Policy | None) -> Policy:
    if others is None:
        return learned
    return MixedTeam(learned, learned.settings.seat, others, learned.settings.others)


def scripted_policy(name: str, scenario: Scenario) -> Policy:
    """For names found in a run folder, which must never cause an import."""
    if name not in BASELINES:
        raise InputError(f"others: {name!r} is not a baseline; {suggest(name, BASELINES)}")
    return BASELINES[name](scenario)


def is_run_folder(policy: Any) -> bool:
    if isinstance(policy, str):
        return policy not in BASELINES and os.path.isdir(policy)  # noqa: PTH112 (never raises)
    return isinstance(policy, os.PathLike)


def imported(policy: Any) -> Any:
    """What "module:name" names. Anything else is left as it is."""
    is_spec = isinstance(policy, str) and policy not in BASELINES and not is_run_folder(policy)
    return _import(policy) if is_spec else policy


def _import(spec: str) -> Any:
    """`module:name` or `path/to/file.py:name`. The current folder is searched too."""
    where, _, name = spec.rpartition(":")
    if not where or not name:
        raise InputError(
            f"{spec!r} is not a baseline, a run folder or module:name; {suggest(spec, BASELINES)}"
        )
    folder = Path(where).parent.resolve() if where.endswith(".py") else Path.cwd()
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(Path(where).stem if where.endswith(".py") else where)
    except (ImportError, SyntaxError, TypeError) as error:
        raise InputError(f"cannot import policy {spec!r}: {error}") from None
    if where.endswith(".py") and Path(module.__file__ or "").resolve() != Path(where).resolve():
        raise InputError(
            f"cannot import {where}: the module {module.__name__!r} is in the way; rename it"
        )
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [item for item in vars(module) if not item.startswith("_")]
        raise InputError(f"{where} has no {name!r}; {suggest(name, public)}") from None
