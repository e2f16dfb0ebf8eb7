"""Policies by name: the scripted ones, run folders, and users' own as module:name."""

import importlib
import os
import sys
from collections.abc import Callable, Iterable
from functools import partial, reduce
from pathlib import Path
from typing import Any

from copace.agents.binding import BindablePolicy
from copace.agents.external.strategy import from_strategy
from copace.agents.inference.pretrained import PRETRAINED
from copace.agents.inference.trained_policy import TrainedPolicy, load_run
from copace.agents.loading import as_folder, find_pretrained
from copace.agents.policy import Policy, as_policy
from copace.baselines.auctionnet.registry import AUCTIONNET_BASELINES
from copace.baselines.heuristics import trivial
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
from copace.baselines.tuning.pacers import tune, tune_pacer
from copace.envs.errors import InputError, NotApplicable
from copace.envs.interfaces.game import game_of
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario, objective_of
from copace.envs.schema import suggest


def _build_untuned(policy_class: type[Policy], scenario: Scenario) -> Policy:
    return policy_class()


def _build_pacer(policy_class: type[Policy], tuned: bool, scenario: Scenario) -> Policy:
    build: Callable[..., Policy] = policy_class
    if issubclass(policy_class, ReturnPacer):
        build = partial(policy_class, wants_value=not objective_of(scenario).subtracts_spend)
    policy = tune_pacer(build, scenario) if tuned else build()
    made_for = "first" if issubclass(policy_class, FirstPricePacer) else "second"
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
TRIVIAL_BASELINES = {"constant": trivial.constant, "pace-rule": trivial.pace_rule}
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
    **{name: partial(build, options={}) for name, build in TRIVIAL_BASELINES.items()},
    **{
        f"{name}-rotated": partial(build, options=_ROTATED)
        for name, build in TRIVIAL_BASELINES.items()
    },
    **{name: partial(_build_untuned, policy_class) for name, policy_class in SCRIPTED.items()},
    **{name: partial(_build_pacer, policy_class, False) for name, policy_class in _PACERS.items()},
    **{
        f"{name}-tuned": partial(_build_pacer, policy_class, True)
        for name, policy_class in _PACERS.items()
    },
    "linear": linear,
    "rlb": rlb,
}
_BASELINES_BY_GAME = {"coalition": BASELINES, "auctionnet": AUCTIONNET_BASELINES}


def make_policy(policy: Any, scenario: ScenarioLike = "symmetric") -> Policy:
    """Build a policy for a market. A tuned baseline is tuned here, on episodes kept for that.

    Args:
        policy: A baseline's name; a run folder; "module:name" or "file.py:name", which is imported;
            or a `Policy`, its class, or a function of (observations, info).
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.

    Returns:
        The policy, whose `options` are those of the environment that it must play in. A trained
        one is labelled with how its training market relates to this one. One that was trained in
        a seat comes with the other members that it was trained beside.

    Raises:
        InputError: If `policy` names nothing that can be played.
        NotApplicable: If it cannot play this market.

    Examples:
        >>> from copace.baselines import make_policy
        >>> policy = make_policy("hp", "symmetric")
        >>> type(policy).__name__, policy.options["action"]
        ('HP', 'bid')
    """
    market = load_scenario(scenario)
    baselines = _BASELINES_BY_GAME[game_of(market).name]
    if isinstance(policy, str) and policy in baselines:
        return baselines[policy](market)
    if _is_baseline(policy):
        raise NotApplicable(
            f"{policy!r} is not a baseline of AuctionNet's game; choose from {', '.join(baselines)}"
        )
    if is_run_folder(policy):
        built: Policy = load_run(as_folder(policy) or Path(policy))
    else:
        built = as_policy(imported(policy, baselines))
    if not isinstance(built, BindablePolicy):
        return built
    build_others = scripted_policy if isinstance(built, TrainedPolicy) else make_policy
    return built.for_market(market, build_others)


def scripted_policy(name: str, scenario: Scenario) -> Policy:
    """Build a baseline. It is for names found in a run folder, which must never cause an import."""
    if name not in BASELINES:
        raise InputError(f"others: {name!r} is not a baseline; {suggest(name, BASELINES)}")
    return BASELINES[name](scenario)


def _is_baseline(policy: Any) -> bool:
    return isinstance(policy, str) and policy in BASELINES


def baseline_names(scenario: Scenario) -> set[str]:
    """Return the names that stand for a baseline in a market, even if it cannot play there."""
    return {*BASELINES, *_BASELINES_BY_GAME[game_of(scenario).name]}


def is_run_folder(policy: Any) -> bool:
    """Return whether a policy is given as a path, or as a folder's name that no baseline has."""
    if isinstance(policy, str):
        return not _is_baseline(policy) and as_folder(policy) is not None
    return isinstance(policy, os.PathLike)


def imported(policy: Any, baselines: Iterable[str] = BASELINES) -> Any:
    """Return what "module:name" names, and any other policy as it is.

    A class with AuctionNet's `bidding` method goes through `from_strategy`. `baselines` are the
    names that an error may suggest.
    """
    if isinstance(policy, str) and not _is_baseline(policy) and not is_run_folder(policy):
        find_pretrained(policy, task=None)  # Where a task is known, that name never gets this far.
        policy = _import(policy, baselines)
    is_strategy = isinstance(policy, type) and not issubclass(policy, Policy)
    return from_strategy(policy) if is_strategy and hasattr(policy, "bidding") else policy


def _import(spec: str, baselines: Iterable[str]) -> Any:
    """`module:name` or `path/to/file.py:name`. The current folder is searched too."""
    source, _, name = spec.rpartition(":")
    if spec.endswith(".py"):
        raise InputError(f"{spec} is a file; name the policy in it too, as in {spec}:MyPolicy")
    if not source or not name:
        advice = suggest(spec, [*baselines, PRETRAINED])
        raise InputError(f"{spec!r} is not a baseline, a run folder or module:name; {advice}")
    is_file = source.endswith(".py")
    folder = Path(source).parent.resolve() if is_file else Path.cwd()
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(Path(source).stem if is_file else source)
    except (ImportError, SyntaxError, TypeError) as error:
        is_missing = isinstance(error, ModuleNotFoundError)
        advice = "; install it, or put its folder on PYTHONPATH" if is_missing else ""
        raise InputError(f"cannot import policy {spec!r}: {error}{advice}") from None
    if is_file and Path(module.__file__ or "").resolve() != Path(source).resolve():
        raise InputError(
            f"cannot import {source}: the module {module.__name__!r} is in the way; rename it"
        )
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [attribute for attribute in vars(module) if not attribute.startswith("_")]
        raise InputError(f"{source} has no {name!r}; {suggest(name, public)}") from None
