"""The baselines, by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from copace.agents.policy import Policy
from copace.baselines import unchanged
from copace.baselines.auctionnet.scripted import AUCTIONNET_BASELINES
from copace.baselines.heuristics import trivial
from copace.baselines.heuristics.pid import PID
from copace.baselines.pacing import seat_fast_path  # noqa: F401 (it registers itself)
from copace.baselines.pacing.adaptive import Adaptive
from copace.baselines.pacing.at_equilibrium import EquilibriumCP, EquilibriumHP, EquilibriumIP
from copace.baselines.pacing.cp import CP
from copace.baselines.pacing.first_price import FirstPriceCoordinator, FirstPricePacer
from copace.baselines.pacing.hp import HP
from copace.baselines.pacing.ip import IP
from copace.baselines.pacing.return_pacer import ReturnCoordinator, ReturnPacer
from copace.baselines.rtb.linear import linear
from copace.baselines.rtb.rlb import RLB, rlb
from copace.baselines.tasks.fair_shares import FairShares
from copace.baselines.tasks.protocol import AuditedProtocol, PlannedProtocol, Protocol
from copace.baselines.tasks.scripted import Scripted, Threshold
from copace.baselines.tasks.spend_plan import FirstPricePlan, SpendPlan
from copace.baselines.tasks.strangers import InferLanguage, NoLanguage, Strangers
from copace.baselines.tuning.pacers import tune, tune_pacer
from copace.envs.game import game_of
from copace.envs.scenarios.scenario import Scenario, objective_of


def _build_untuned(policy_class: type[Policy], scenario: Scenario) -> Policy:
    return policy_class()


def _build_trivial(name: str, options: dict[str, Any], scenario: Scenario) -> Policy:
    return TRIVIAL_BASELINES[name](game_of(scenario), options)


def _build_pacer(policy_class: type[Policy], tuned: bool, scenario: Scenario) -> Policy:
    build: Callable[..., Policy] = policy_class
    if issubclass(policy_class, ReturnPacer):
        build = partial(policy_class, wants_value=not objective_of(scenario).subtracts_spend)
    policy = tune_pacer(policy_class.__name__, build, scenario) if tuned else build()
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
    "truthful": lambda _: trivial.Truthful(),
    "random": lambda _: trivial.RandomShading(),
}
# These are tuned for a game: in its seats, and under its task's options.
TRIVIAL_BASELINES = {"constant": trivial.constant, "pace-rule": trivial.pace_rule}
SCRIPTED: dict[str, type[Scripted]] = {
    "threshold": Threshold,
    "protocol": Protocol,
    "spend-plan": SpendPlan,
    "fair-shares": FairShares,
    "planned-protocol": PlannedProtocol,
    "first-price-plan": FirstPricePlan,
    "audited-protocol": AuditedProtocol,
    "strangers": Strangers,
    "infer-language": InferLanguage,
    "no-language": NoLanguage,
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
    **{name: partial(_build_trivial, name, {}) for name in TRIVIAL_BASELINES},
    **{f"{name}-rotated": partial(_build_trivial, name, _ROTATED) for name in TRIVIAL_BASELINES},
    **{name: partial(_build_untuned, policy_class) for name, policy_class in SCRIPTED.items()},
    **{name: partial(_build_pacer, policy_class, False) for name, policy_class in _PACERS.items()},
    **{
        f"{name}-tuned": partial(_build_pacer, policy_class, True)
        for name, policy_class in _PACERS.items()
    },
    "linear": linear,
    "rlb": rlb,
}
# Each member's action follows from its own features, though one object gets every member's row.
READ_OWN_FEATURES = {IP, EquilibriumIP, FirstPricePacer, ReturnPacer, PID, Threshold, RLB}
READ_OWN_FEATURES |= {trivial.PaceRule, trivial.Truthful, trivial.RandomShading}
BASELINES_BY_GAME: dict[str, dict[str, Callable[[Any], Policy]]] = {
    "coalition": BASELINES,
    "auctionnet": AUCTIONNET_BASELINES,
}
unchanged.note_classes()
