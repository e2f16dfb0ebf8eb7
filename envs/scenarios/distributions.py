"""The distribution kinds a scenario can name."""

import math
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, field_validator, model_validator
from scipy import special

from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.scenarios import cdf
from copace.envs.scenarios.cdf import Cdf
from copace.envs.schema import NonNegative, Number, Positive, Schema, is_list, suggest


def _parse_factor(source: Any) -> "Kind | None":
    if source is None:
        return None
    is_number = isinstance(source, int | float | np.number)
    factor = parse_distribution({"kind": "constant", "value": source} if is_number else source)
    if factor.factor or factor.cdf().at(np.zeros(1))[0] > 0:
        raise ValueError("must be positive, and cannot have a factor of its own")
    return factor


class Kind(Schema):
    """The base of every kind of distribution. A subclass adds its keys and `_tabulate`."""

    factor: "Kind | None" = None
    """A factor on every draw. It is itself drawn once an episode."""

    @field_validator("factor", mode="before")
    @classmethod
    def _check_factor(cls, source: Any) -> "Kind | None":
        return _parse_factor(source)

    @property
    def top(self) -> float:
        """The highest draw in any episode."""
        return self.cdf().high * (self.factor.top if self.factor else 1)

    def _tabulate(self) -> Cdf:
        raise NotImplementedError

    def _check(self) -> None:
        """Raise ValueError if the fields contradict each other."""

    @model_validator(mode="after")
    def _validate(self) -> Self:
        self._check()
        if not np.isfinite(self.cdf().points).all():
            raise ValueError("is too wide to sample")
        return self

    def cdf(self) -> Cdf:
        """Return the CDF, without the `factor`."""
        return _cached_cdf(self)


@lru_cache(maxsize=2 * limits.MEMBERS)
def _cached_cdf(kind: Kind) -> Cdf:
    return kind._tabulate()


def _check_order(low: float, high: float) -> None:
    if low >= high:
        raise ValueError(f"low ({low:g}) must be less than high ({high:g})")


def _check_weights(key: str, weights: tuple[float, ...], expected: int, sum_to_one: bool) -> None:
    if len(weights) != expected:
        raise ValueError(f"{key} has {len(weights)} entries where {expected} are needed")
    if sum_to_one and not math.isclose(sum(weights), 1, abs_tol=1e-6):
        raise ValueError(f"{key} must add up to 1, not {sum(weights):g}")
    if not any(weights):
        raise ValueError(f"{key} are all zero")


class Constant(Kind):
    """Always `value`."""

    kind: Literal["constant"] = "constant"
    value: NonNegative

    def _tabulate(self) -> Cdf:
        return cdf.from_atoms([self.value], [1])


class Uniform(Kind):
    """Uniform on [low, high]."""

    kind: Literal["uniform"] = "uniform"
    low: NonNegative = 0.0
    high: Positive = 1.0

    def _check(self) -> None:
        _check_order(self.low, self.high)

    def _tabulate(self) -> Cdf:
        return Cdf(np.array([self.low, self.high]), np.array([0.0, 1.0]))


class Normal(Kind):
    """A normal, truncated to [low, high]. Without `high`, it ends 8 standard deviations up."""

    kind: Literal["normal"] = "normal"
    mean: Number
    std: Positive
    low: NonNegative = 0.0
    high: Positive | None = None

    def _check(self) -> None:
        _check_order(self.low, self._upper_bound())

    def _upper_bound(self) -> float:
        return self.high or max(self.mean, self.low) + 8 * self.std

    def _tabulate(self) -> Cdf:
        # ndtr is exact in the lower tail only, so a range above the mean is mirrored.
        # (scipy.stats.truncnorm does the same, but importing it doubles the start-up time.)
        side = -1 if self.low > self.mean else 1

        def untruncated(x: FloatArray | float) -> FloatArray:
            return special.ndtr(side * (x - self.mean) / self.std)

        high = self._upper_bound()
        start = untruncated(self.low)
        end = untruncated(high)
        return cdf.tabulate(lambda x: (untruncated(x) - start) / (end - start), self.low, high)


class LogNormal(Kind):
    """A log-normal, truncated to [0, high]. Without `high`, it ends at median * exp(6 sigma)."""

    kind: Literal["lognormal"] = "lognormal"
    median: Positive
    sigma: Positive
    high: Positive | None = None

    def _check(self) -> None:
        if self.high is None and self.sigma > 6:  # Its range would be too wide for the table.
            raise ValueError("a sigma above 6 needs `high`")

    def _tabulate(self) -> Cdf:
        def untruncated(x: FloatArray | float) -> FloatArray:
            return special.ndtr(np.log(x / self.median) / self.sigma)

        # Rounded, since machines differ in the last bits of exp.
        top = self.high or self.median * round(math.exp(6 * self.sigma), 3)
        return cdf.tabulate(lambda x: untruncated(x) / untruncated(top), 0, top)


class LogUniform(Kind):
    """On [low, high], with a uniform logarithm."""

    kind: Literal["loguniform"] = "loguniform"
    low: Positive
    high: Positive

    def _check(self) -> None:
        _check_order(self.low, self.high)

    def _tabulate(self) -> Cdf:
        total = math.log(self.high / self.low)
        return cdf.tabulate(lambda x: np.log(x / self.low) / total, self.low, self.high)


class SignedUniform(Uniform):
    """A uniform that may be negative, for a cycle's phase."""

    low: Number = 0.0
    high: Number = 1.0


class Exponential(Kind):
    """An exponential, truncated to [0, high]."""

    kind: Literal["exponential"] = "exponential"
    scale: Positive
    high: Positive

    def _tabulate(self) -> Cdf:
        total = math.expm1(-self.high / self.scale)
        return cdf.tabulate(lambda x: np.expm1(-x / self.scale) / total, 0, self.high)


class Power(Kind):
    """On [0, high], with the CDF (x / high) ** exponent."""

    kind: Literal["power"] = "power"
    exponent: Positive
    high: Positive = 1.0

    def _tabulate(self) -> Cdf:
        return cdf.tabulate(lambda x: (x / self.high) ** self.exponent, 0, self.high)


class Empirical(Kind):
    """One of `values`: equally likely, or by `weights` that add up to 1, or by `counts`."""

    kind: Literal["empirical"] = "empirical"
    values: tuple[NonNegative, ...] = Field(min_length=1, max_length=limits.ATOMS)
    weights: tuple[NonNegative, ...] | None = None
    counts: tuple[NonNegative, ...] | None = None

    def _check(self) -> None:
        if self.weights is not None and self.counts is not None:
            raise ValueError("give weights or counts, not both")
        if self.weights is not None:
            _check_weights("weights", self.weights, len(self.values), sum_to_one=True)
        if self.counts is not None:
            _check_weights("counts", self.counts, len(self.values), sum_to_one=False)

    def _tabulate(self) -> Cdf:
        return cdf.from_atoms(self.values, self.weights or self.counts or [1] * len(self.values))


class Tabulated(Kind):
    """A piecewise-linear CDF. It is how a scipy distribution is stored."""

    kind: Literal["tabulated"] = "tabulated"
    points: tuple[NonNegative, ...] = Field(min_length=2, max_length=limits.ATOMS)
    probabilities: tuple[NonNegative, ...]

    def _check(self) -> None:
        _check_weights("probabilities", self.probabilities, len(self.points), sum_to_one=False)
        if (self.probabilities[0], self.probabilities[-1]) != (0, 1):
            raise ValueError("probabilities must run from 0 to 1")
        if min(np.diff(self.points).min(), np.diff(self.probabilities).min()) < 0:
            raise ValueError("points and probabilities must not decrease")

    def _tabulate(self) -> Cdf:
        return cdf.from_knots(np.array(self.points), np.array(self.probabilities))


def parse_distribution(source: Any) -> Kind:
    """Return the distribution that a dict with a `kind`, or a frozen scipy distribution, describes.

    Raises:
        ValueError: If it is not a valid one. `Schema` adds the key, and makes it an InputError.
    """
    if isinstance(source, Kind):
        return source
    if hasattr(source, "cdf") and hasattr(source, "support"):
        return _from_scipy(source)
    if not isinstance(source, Mapping) or "kind" not in source:
        raise ValueError(
            'must be a table with a kind, such as { kind = "uniform", low = 0, high = 1 }'
        )
    if not isinstance(source["kind"], str) or source["kind"] not in _KINDS:
        raise ValueError(f"unknown kind {source['kind']!r}; {suggest(source['kind'], _KINDS)}")
    _check_nesting(source)
    return _KINDS[source["kind"]].model_validate(source)


Distribution = Annotated[Kind, PlainValidator(parse_distribution)]


def _parse_component(source: Any) -> Kind:
    component = parse_distribution(source)
    if component.factor:
        raise ValueError("factor: belongs on the whole mixture or sum, not on a component")
    return component


_Component = Annotated[Kind, PlainValidator(_parse_component)]


class Mixture(Kind):
    """One of `components`, picked by `weights` (equal by default)."""

    kind: Literal["mixture"] = "mixture"
    components: tuple[_Component, ...] = Field(min_length=1, max_length=limits.COMPONENTS)
    weights: tuple[NonNegative, ...] | None = None

    def _check(self) -> None:
        if self.weights is not None:
            _check_weights("weights", self.weights, len(self.components), sum_to_one=True)

    def _tabulate(self) -> Cdf:
        parts = [component.cdf() for component in self.components]
        return cdf.mix(parts, self.weights or [1] * len(parts))


class Sum(Kind):
    """The sum of independent `components`, each times its weight (1 by default)."""

    kind: Literal["sum"] = "sum"
    components: tuple[_Component, ...] = Field(min_length=1, max_length=limits.COMPONENTS)
    weights: tuple[Positive, ...] | None = None

    def _check(self) -> None:
        if self.weights is not None:
            _check_weights("weights", self.weights, len(self.components), sum_to_one=False)

    def _tabulate(self) -> Cdf:
        terms = zip(self.components, self.weights or [1.0] * len(self.components), strict=True)
        return reduce(cdf.add, (component.cdf().scaled(weight) for component, weight in terms))


_KINDS: dict[str, type[Kind]] = {
    kind.__name__.lower(): kind
    for kind in (
        Constant, Uniform, LogUniform, Normal, LogNormal, Exponential, Power,
        Mixture, Sum, Empirical, Tabulated,
    )
}  # fmt: skip


def _check_nesting(source: Any, depth: int = 1) -> None:
    if depth > limits.NESTING:
        raise ValueError(f"components are nested more than {limits.NESTING} deep, the limit")
    if isinstance(source, Mapping) and is_list(source.get("components")):
        for component in source["components"]:
            _check_nesting(component, depth + 1)


def _from_scipy(frozen: Any) -> Kind:
    try:
        low, high = map(float, frozen.support())
    except TypeError:
        raise ValueError("must be one frozen scipy distribution, such as beta(2, 5)") from None
    if not 0 <= low <= high < math.inf:
        raise ValueError(f"needs bounded, non-negative support, not [{low:g}, {high:g}]")
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):  # rv_discrete(values=...), perhaps shifted.
        return Empirical(values=family.xk - family.xk[0] + low, counts=family.pk)
    if hasattr(frozen, "pmf") and frozen.pmf(frozen.median()) > 0:
        limits.check_count("the number of values", int(high - low) + 1, limits.ATOMS)
        values = np.arange(low, high + 1)
        return Empirical(values=values.tolist(), counts=frozen.pmf(values).tolist())
    table = cdf.tabulate(frozen.cdf, low, high)
    return Tabulated(points=table.points.tolist(), probabilities=table.probabilities.tolist())
