"""The description of a market."""

import hashlib
import json
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, field_serializer, model_validator

from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.scenarios.distributions import Distribution, Kind, Normal, parse_distribution
from copace.envs.scenarios.drift import Drift, drawn_cycle
from copace.envs.scenarios.objectives import OBJECTIVES, Objective
from copace.envs.scenarios.trace import Trace, parse_trace
from copace.envs.schema import Integer, NonNegative, Positive, Schema

_POSITIVE: TypeAdapter[float] = TypeAdapter(Positive, config={"allow_inf_nan": False})


def _parse_rho(given: Any) -> float | Kind:
    if isinstance(given, int | float | str | np.number):
        return _POSITIVE.validate_python(given)
    distribution = parse_distribution(given)
    if distribution.cdf().at(np.zeros(1))[0] > 0:
        raise ValueError("must be positive, but this distribution can give 0")
    return distribution


class Pacing(Schema):
    """The settings of adaptive pacing. The defaults are the paper's."""

    step_scale: NonNegative = 0.1
    """The step is step_scale / sqrt(horizon)."""
    initial: NonNegative = 1.0
    cap: NonNegative = 20.0

    @model_validator(mode="after")
    def _start_below_cap(self) -> Self:
        if self.initial > self.cap:
            raise ValueError(f"initial ({self.initial:g}) must not exceed cap ({self.cap:g})")
        return self


class Members(Schema):
    """`count` alike members of the coalition."""

    count: Integer = Field(1, ge=1, le=limits.MEMBERS)
    rho: Annotated[float | Kind, PlainValidator(_parse_rho)] | None = None
    """Budget per round: a number, or a distribution drawn from once an episode."""
    budget: Positive | None = None
    values: Distribution | None = None
    name: str | None = None
    return_on_spend: Positive | None = None
    """The value won must be at least this many times the spend, over the episode."""

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.rho is not None and self.budget is not None:
            raise ValueError("give exactly one of rho and budget")
        return self


class Rivals(Members):
    """Outside bidders who have budgets and pace themselves."""

    pacing: Pacing = Pacing()


class Scenario(Schema):
    """A market. The fields are the keys of a scenario file: see docs/scenarios.md.

    A distribution is a dict such as `{"kind": "uniform", "low": 0, "high": 1}`, or any frozen
    scipy distribution with bounded support.
    """

    name: str = "custom"
    notes: tuple[str, ...] = ()
    """What a reader of results on this market should know. Printed with every table."""
    horizon: Integer = Field(20_000, ge=1, le=limits.HORIZON)
    auction: Literal["second", "first"] = "second"
    slots: tuple[Positive, ...] = Field((1.0,), min_length=1, max_length=limits.SLOTS)
    """Each slot's exposure, from the best down."""
    objective: Literal["utility", "value", "worst-gain"] = "utility"
    """What rewards, bounds, tuning and ranking count."""
    reserve: NonNegative = 0.0
    correlation: NonNegative = Field(0.0, le=1)
    """Of members' values, through a Gaussian copula."""
    trace: Annotated[Trace, PlainValidator(lambda given: parse_trace(given))] | None = None
    outside: Distribution | None = None
    members: tuple[Members, ...] = Field(min_length=1, max_length=limits.MEMBERS)
    rivals: tuple[Rivals, ...] = Field((), max_length=limits.MEMBERS)
    value_drift: Drift | None = None
    outside_drift: Drift | None = None
    pacing: Pacing = Pacing()

    _quiet = ("auction", "slots", "objective")

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        """Every combination of keys that cannot work is refused here."""
        limits.check_count("the number of members", self.size, limits.MEMBERS)
        rivals = sum(group.count for group in self.rivals)
        limits.check_count("the number of rivals", rivals, limits.MEMBERS, least=0)
        for index, group in enumerate(self.rivals):
            if group.values is None:
                raise ValueError(f"rivals[{index}].values: is required")
            if group.return_on_spend:
                raise ValueError(f"rivals[{index}].return_on_spend: rivals pace by budget alone")
        has_budgets = self.trace is not None and self.trace.budgets is not None
        for key in ("rivals",) if has_budgets else ("members", "rivals"):
            for index, group in enumerate(getattr(self, key)):
                if group.rho is None and group.budget is None:
                    raise ValueError(f"{key}[{index}]: give exactly one of rho and budget")
        if self.slots[0] > 1 or list(self.slots) != sorted(self.slots, reverse=True):
            raise ValueError("slots: exposures must be at most 1, and must not rise")
        for index, member in enumerate(self.members):
            if (member.values is None) == (self.trace is None):
                problem = "comes from the trace; remove it" if self.trace else "is required"
                raise ValueError(f"members[{index}].values: {problem}")
        if self.trace:
            self._check_trace(self.trace)
        elif self.outside is None and not self.rivals:
            raise ValueError('outside: is required; for none, use kind = "constant" and value = 0')
        if self.top_value < 1 / limits.MONEY:
            which = "training value" if self.trace and self.trace.values.any() else "value"
            raise ValueError(f"members: every {which} is 0, so there is nothing to bid for")
        if objective_of(self).is_relative and (reason := why_no_ip_equilibrium(self)):
            raise ValueError(f'objective: "worst-gain" needs IP\'s equilibrium, but {reason}')
        return self

    def _check_trace(self, trace: Trace) -> None:
        rows, columns = int(np.diff(trace.starts).max()), trace.values.shape[1]
        if "horizon" not in self.model_fields_set:
            self.__dict__["horizon"] = limits.check_count("trace rows", rows, limits.HORIZON)
        if self.horizon > rows:
            what = "trace's" if len(trace.starts) == 2 else "longest episode's"
            raise ValueError(f"horizon: {self.horizon:,} is more than the {what} {rows:,} rows")
        if columns != self.size:
            raise ValueError(f"members: there are {self.size}, but the trace has {columns}")
        if trace.outside.shape[1] != len(self.slots):
            raise ValueError(
                f"slots: there are {len(self.slots)}, but the trace has {trace.outside.shape[1]} "
                "outside bids a round; it needs one for each, as outside_0, outside_1, ..."
            )
        for key in ("outside", "correlation", "value_drift", "outside_drift"):
            if getattr(self, key):
                raise ValueError(f"{key}: cannot be combined with a trace, which is replayed as is")

    @field_serializer("trace")
    def _trace_path(self, trace: Trace | None) -> Any:
        return trace.settings() if trace else None

    @property
    def size(self) -> int:
        """The number of members, K."""
        return sum(group.count for group in self.members)

    @property
    def top_value(self) -> float:
        """The highest value any member can have."""
        if self.trace:
            return self.trace.top_value
        highest = max(group.values.top for group in self.members if group.values)
        return highest * (self.value_drift.peak if self.value_drift else 1)


def expand_groups(groups: tuple[Members, ...]) -> list[Members]:
    """One entry a bidder."""
    return [group for group in groups for _ in range(group.count)]


def describe(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain data, with the digest of the one input that it does not spell out."""
    return scenario.settings() | ({"trace_sha256": scenario.trace.digest} if scenario.trace else {})


def fingerprint(scenario: Scenario) -> str:
    """Equal for equal markets, whatever their name, horizon, pacing settings or file's place."""
    incidental = ("name", "notes", "trace", "horizon", "pacing")
    market = {key: value for key, value in describe(scenario).items() if key not in incidental}
    return hashlib.sha256(json.dumps(market, sort_keys=True).encode()).hexdigest()


def with_rho(scenario: Scenario, rho: float) -> Scenario:
    """Give every member this budget per round. Where it is drawn from a normal, set its mean."""

    def changed(group: Members) -> Members:
        drawn = group.rho.replace(mean=rho) if isinstance(group.rho, Normal) and rho > 0 else None
        return group.replace(rho=drawn or rho, budget=None)

    return scenario.replace(members=[changed(group) for group in scenario.members])


def resized(scenario: Scenario, horizon: int) -> Scenario:
    """The same budgets per round, over another horizon."""

    def per_round(groups: tuple[Members, ...]) -> list[Members]:
        return [
            group.replace(rho=group.budget / scenario.horizon, budget=None)
            if group.budget
            else group
            for group in groups
        ]

    return scenario.replace(
        horizon=horizon, members=per_round(scenario.members), rivals=per_round(scenario.rivals)
    )


def objective_of(scenario: Scenario) -> Objective:
    """Return the objective that the scenario names."""
    return OBJECTIVES[scenario.objective]


def draws_budgets(scenario: Scenario) -> bool:
    return any(isinstance(group.rho, Kind) for group in scenario.members)


def draws_markets(scenario: Scenario) -> bool:
    """Whether the distributions themselves differ from one episode to the next."""
    laws = [scenario.outside, *(group.values for group in scenario.members + scenario.rivals)]
    drifts = scenario.value_drift, scenario.outside_drift
    return any(law and law.factor for law in laws) or any(map(drawn_cycle, drifts))


def return_targets(scenario: Scenario) -> FloatArray | None:
    """One a member, and 0 for a member without. None if nobody has one."""
    targets = np.array(
        [member.return_on_spend or 0.0 for member in expand_groups(scenario.members)]
    )
    return targets if targets.any() else None


def is_papers_format(scenario: Scenario) -> bool:
    """One whole slot at the second price, among bidders with no return target."""
    usual = scenario.auction == "second" and scenario.slots == (1,)
    return usual and return_targets(scenario) is None


def why_no_ip_equilibrium(scenario: Scenario) -> str | None:
    """Why an episode's market has no equilibrium of IP that copace can compute, if it has none."""
    if scenario.rivals:
        return "the outside bids react to the coalition's"
    if scenario.trace:
        return "a trace has no distributions"
    if not is_papers_format(scenario):
        return "the theory is for one slot at the second price, with no return target"
    if scenario.value_drift or scenario.outside_drift:
        return "the market changes over time"
    if scenario.correlation:
        return "members' values are correlated, and the quadrature takes them as independent"
    if any(len(group.values.cdf().atoms[0]) for group in scenario.members if group.values):
        return "members' values have atoms, so spend jumps and the conditions may have no solution"
    return None
