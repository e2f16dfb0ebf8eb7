"""The description of a market."""

import hashlib
import json
from typing import Annotated, Any, Literal, Protocol, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, field_serializer, model_validator

from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.scenarios.distributions import Distribution, Kind, Normal, parse_distribution
from copace.envs.scenarios.drift import Drift, drawn_cycle
from copace.envs.scenarios.objectives import OBJECTIVES, Objective
from copace.envs.scenarios.trace import Trace, parse_trace
from copace.envs.schema import Integer, NonNegative, Positive, Schema

_POSITIVE_NUMBER: TypeAdapter[float] = TypeAdapter(Positive, config={"allow_inf_nan": False})


def _parse_rho(value: Any) -> float | Kind:
    if isinstance(value, int | float | str | np.number):
        return _POSITIVE_NUMBER.validate_python(value)
    distribution = parse_distribution(value)
    if distribution.cdf().at(np.zeros(1))[0] > 0:
        raise ValueError("must be positive, but this distribution can give 0")
    return distribution


class Pacing(Schema):
    """The settings of adaptive pacing. The defaults are the paper's."""

    step_scale: NonNegative = 0.1
    """The multiplier's step size is step_scale / sqrt(horizon)."""
    initial: NonNegative = 1.0
    """The multiplier's first value. A member bids its value / (1 + multiplier)."""
    cap: NonNegative = 20.0
    """The multiplier's highest value."""

    @model_validator(mode="after")
    def _check_initial(self) -> Self:
        if self.initial > self.cap:
            raise ValueError(f"initial ({self.initial:g}) must not exceed cap ({self.cap:g})")
        return self


class Market(Protocol):
    """What the market of any game has. It is a `Schema`. `Scenario`, the first, defines each."""

    @property
    def name(self) -> str: ...
    @property
    def size(self) -> int: ...
    @property
    def horizon(self) -> int: ...
    @property
    def top_value(self) -> float: ...
    @property
    def pacing(self) -> Pacing: ...
    @property
    def trace(self) -> Trace | None: ...
    def settings(self) -> dict[str, Any]: ...


class Members(Schema):
    """A group of `count` members of the coalition who have the same settings."""

    count: Integer = Field(1, ge=1, le=limits.MEMBERS)
    rho: Annotated[float | Kind, PlainValidator(_parse_rho)] | None = None
    """Budget per round: a number, or a distribution drawn from once an episode."""
    budget: Positive | None = None
    """Budget for the whole episode, in place of `rho`."""
    values: Distribution | None = None
    """The distribution of a member's value in each round. In a replay, the trace gives them."""
    name: str | None = None
    """What tables call the member."""
    return_on_spend: Positive | None = None
    """The value won must be at least this many times the spend, over the episode."""

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.rho is not None and self.budget is not None:
            raise ValueError("give exactly one of rho and budget")
        return self


class Rivals(Members):
    """Outside bidders who have budgets and pace themselves."""

    pacing: Pacing = Pacing()


class Scenario(Schema):
    """A market: who bids, with which values and budgets, against what, and in which auction.

    A scenario is immutable, and its fields are the keys of a scenario file. `replace(**changes)`
    returns a checked copy with some fields changed, and `settings()` returns the fields as plain
    data. A distribution is a dict such as `{"kind": "uniform", "low": 0, "high": 1}`, or any frozen
    scipy distribution with bounded support. docs/scenarios.md lists the kinds.

    Attributes:
        name: What tables call the market.
        notes: What a reader of results on this market should know. Every table prints them.
        horizon: The number of rounds in an episode, with one auction a round. For a replay, the
            default is its longest episode.
        auction: "second" or "first": whether a winner pays the next bid down, or its own.
        slots: The exposure of each slot on sale, from the best down. Each is at most 1.
        objective: What rewards, bounds, tuning and ranking count: "utility" (value won less spend),
            "value" (value won), or "worst-gain" (the smallest gain that any member makes over its
            utility in the equilibrium where each paces alone).
        reserve: The lowest price.
        correlation: The correlation between members' values, from 0 to 1, in a Gaussian copula.
        trace: Recorded auctions to replay, in place of `outside` and the members' `values`: a path,
            a frame, an array, or a dict of the keys in docs/logs.md.
        outside: The distribution of the highest bid from outside the coalition. It is required,
            unless there is a trace or there are rivals.
        members: The coalition, as a list of dicts. Each has `values` (a distribution), and either
            `rho` (the budget per round: a number, or a distribution that is drawn from once an
            episode) or `budget` (for the whole episode). It may also have `count` (the number of
            such members), `name`, and `return_on_spend` (the least ratio of value won to spend).
        rivals: Outside bidders who have budgets and pace themselves. Each has the keys of a member
            other than `return_on_spend`, and its own `pacing`.
        value_drift: A factor on the values that changes within an episode: a dict whose `kind` is
            "cycle" or "shift".
        outside_drift: Such a factor on the outside bid.
        pacing: `step_scale`, `initial` and `cap`, for the baselines `ip`, `cp` and `hp`.

    Raises:
        InputError: If a key is unknown, a value is out of range, or some keys cannot be combined.
            The message names the key.

    Examples:
        >>> from copace.envs import Scenario
        >>> uniform = {"kind": "uniform", "low": 0, "high": 1}
        >>> members = [{"count": 3, "rho": 0.05, "values": uniform}]
        >>> market = Scenario(horizon=1000, outside=uniform, members=members)
        >>> market.size, market.top_value
        (3, 1.0)
        >>> market.replace(reserve=0.2).settings()["reserve"]
        0.2
    """

    name: str = "custom"
    notes: tuple[str, ...] = ()
    horizon: Integer = Field(20_000, ge=1, le=limits.HORIZON)
    auction: Literal["second", "first"] = "second"
    slots: tuple[Positive, ...] = Field((1.0,), min_length=1, max_length=limits.SLOTS)
    objective: Literal["utility", "value", "worst-gain"] = "utility"
    reserve: NonNegative = 0.0
    correlation: NonNegative = Field(0.0, le=1)
    trace: Annotated[Trace, PlainValidator(lambda source: parse_trace(source))] | None = None
    outside: Distribution | None = None
    members: tuple[Members, ...] = Field(min_length=1, max_length=limits.MEMBERS)
    rivals: tuple[Rivals, ...] = Field((), max_length=limits.MEMBERS)
    value_drift: Drift | None = None
    outside_drift: Drift | None = None
    pacing: Pacing = Pacing()

    _quiet = ("auction", "slots", "objective")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        """Refuse every combination of keys that cannot work."""
        limits.check_count("the number of members", self.size, limits.MEMBERS)
        num_rivals = sum(group.count for group in self.rivals)
        limits.check_count("the number of rivals", num_rivals, limits.MEMBERS, least=0)
        for index, group in enumerate(self.rivals):
            if group.values is None:
                raise ValueError(f"rivals[{index}].values: is required")
            if group.return_on_spend:
                raise ValueError(f"rivals[{index}].return_on_spend: rivals pace by budget alone")
        trace_has_budgets = self.trace is not None and self.trace.budgets is not None
        for key in ("rivals",) if trace_has_budgets else ("members", "rivals"):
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
        if self.trace and self.trace.training_top == 0:
            raise ValueError('trace: every training value is 0, so only top_value = "all" can work')
        if self.top_value < 1 / limits.MONEY:
            raise ValueError("members: every value is 0, so there is nothing to bid for")
        if objective_of(self).is_relative and (reason := why_no_ip_equilibrium(self)):
            raise ValueError(f'objective: "worst-gain" needs IP\'s equilibrium, but {reason}')
        return self

    def _check_trace(self, trace: Trace) -> None:
        longest = int(np.diff(trace.starts).max())
        if "horizon" not in self.model_fields_set:  # The model is frozen, hence __dict__.
            self.__dict__["horizon"] = limits.check_count("trace rows", longest, limits.HORIZON)
        if self.horizon > longest:
            what = "trace's" if len(trace.starts) == 2 else "longest episode's"
            raise ValueError(f"horizon: {self.horizon:,} is more than the {what} {longest:,} rows")
        num_columns = trace.values.shape[1]
        if num_columns != self.size:
            raise ValueError(f"members: there are {self.size}, but the trace has {num_columns}")
        if trace.outside.shape[1] != len(self.slots):
            raise ValueError(
                f"slots: there are {len(self.slots)}, but the trace has {trace.outside.shape[1]} "
                "outside bids a round; it needs one for each, as outside_0, outside_1, ..."
            )
        for key in ("outside", "correlation", "value_drift", "outside_drift"):
            if getattr(self, key):
                raise ValueError(f"{key}: cannot be combined with a trace, which is replayed as is")

    @field_serializer("trace")
    def _serialise_trace(self, trace: Trace | None) -> Any:
        return trace.settings() if trace else None

    @property
    def size(self) -> int:
        """The number of members in the coalition."""
        return sum(group.count for group in self.members)

    @property
    def top_value(self) -> float:
        """The value that observations and the action space for bids in money are scaled by.

        It is the highest value that any member can have. In a replay with `top_value = "train"` it
        is the highest in the training episodes, and a test value may exceed it.
        """
        if self.trace:
            return self.trace.top_value
        highest = max(group.values.top for group in self.members if group.values)
        return highest * (self.value_drift.peak if self.value_drift else 1)


def expand_groups(groups: tuple[Members, ...]) -> list[Members]:
    """Return one entry for each bidder: each group, repeated `count` times."""
    return [group for group in groups for _ in range(group.count)]


def describe(scenario: Market) -> dict[str, Any]:
    """Return the scenario as plain data, with its trace's digest in place of the rows."""
    description = scenario.settings()
    if scenario.trace:
        description["trace_sha256"] = scenario.trace.digest
    return description


def fingerprint(scenario: Market) -> str:
    """Return a SHA-256 of the market, without its name, notes, horizon, pacing or trace's path."""
    incidental = ("name", "notes", "trace", "horizon", "pacing")
    market = {key: value for key, value in describe(scenario).items() if key not in incidental}
    return hashlib.sha256(json.dumps(market, sort_keys=True).encode()).hexdigest()


def with_rho(scenario: Scenario, rho: float) -> Scenario:
    """Return a copy with this budget per round for all. A normal `rho` gets it as its mean."""
    members = []
    for group in scenario.members:
        if isinstance(group.rho, Normal) and rho > 0:
            members.append(group.replace(rho=group.rho.replace(mean=rho), budget=None))
        else:
            members.append(group.replace(rho=rho, budget=None))
    return scenario.replace(members=members)


def resized(scenario: Scenario, horizon: int) -> Scenario:
    """Return a copy with another horizon, and the same budgets per round."""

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
    """Return whether any member's budget is drawn again for each episode."""
    return any(isinstance(group.rho, Kind) for group in scenario.members)


def draws_markets(scenario: Scenario) -> bool:
    """Return whether the distributions themselves differ from one episode to the next."""
    groups = scenario.members + scenario.rivals
    distributions = [scenario.outside, *(group.values for group in groups)]
    if any(distribution and distribution.factor for distribution in distributions):
        return True
    return bool(drawn_cycle(scenario.value_drift) or drawn_cycle(scenario.outside_drift))


def return_targets(scenario: Scenario) -> FloatArray | None:
    """Return each member's `return_on_spend` or 0, shaped (members,). None if nobody has one."""
    targets = np.array(
        [member.return_on_spend or 0.0 for member in expand_groups(scenario.members)]
    )
    return targets if targets.any() else None


def is_papers_format(scenario: Scenario) -> bool:
    """Return whether one whole slot is sold at the second price, with no return targets."""
    is_one_second_price_slot = scenario.auction == "second" and scenario.slots == (1,)
    return is_one_second_price_slot and return_targets(scenario) is None


def why_no_ip_equilibrium(scenario: Scenario) -> str | None:
    """Return why copace cannot compute an equilibrium of individual pacing, or None if it can."""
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
