"""The piecewise-linear CDF that stands for every distribution, in sampling and in theory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.scenarios.convolution import cdf_of_sum

RESOLUTION = 4096  # No piece holds more than 1/RESOLUTION of the probability or of the range.


def portable(numbers: FloatArray) -> FloatArray:
    """Return numbers without their last bits, in which machines' exp and erf differ."""
    return np.round(numbers * 2.0**36) / 2.0**36


@dataclass(frozen=True, eq=False)
class Cdf:
    """A CDF that is linear between its knots.

    A repeated point is an atom, and a repeated probability is a gap.

    Attributes:
        points: (n,), non-decreasing.
        probabilities: (n,), non-decreasing from 0 to 1.
    """

    points: FloatArray
    probabilities: FloatArray

    @property
    def low(self) -> float:
        """The lowest possible value."""
        return float(self.points[0])

    @property
    def high(self) -> float:
        """The highest possible value."""
        return float(self.points[-1])

    @cached_property
    def atoms(self) -> tuple[FloatArray, FloatArray]:
        """The points that have probability of their own, and those probabilities."""
        masses = np.diff(self.probabilities)
        is_atom = (np.diff(self.points) == 0) & (masses > 0)
        return self.points[1:][is_atom], masses[is_atom]

    @cached_property
    def _areas(self) -> FloatArray:
        heights = (self.probabilities[1:] + self.probabilities[:-1]) / 2
        return np.concatenate([[0], np.cumsum(np.diff(self.points) * heights)])

    @property
    def mean(self) -> float:
        """The expected value."""
        return self.high - float(self._areas[-1])

    def at(self, x: FloatArray) -> FloatArray:
        """Return P(X <= x)."""
        return np.interp(x, self.points, self.probabilities, left=0.0, right=1.0)

    def below(self, x: FloatArray) -> FloatArray:
        """Return P(X < x)."""
        return np.interp(-x, -self.points[::-1], self.probabilities[::-1], left=1.0, right=0.0)

    def quantile(self, probability: FloatArray) -> FloatArray:
        """Return the inverse of the CDF at each probability."""
        return np.interp(probability, self.probabilities, self.points)

    def surplus(self, x: FloatArray) -> FloatArray:
        """Return E[max(x - X, 0)], which is the area under the CDF up to x."""
        knot = np.maximum(np.searchsorted(self.points, x, side="right") - 1, 0)
        width = np.maximum(x - self.points[knot], 0)
        return self._areas[knot] + width * (self.probabilities[knot] + self.at(x)) / 2

    def scaled(self, factor: float) -> "Cdf":
        """Return the distribution of factor * X."""
        return Cdf(self.points * factor, self.probabilities)

    def at_least(self, floor: float) -> "Cdf":
        """Return the distribution of max(X, floor)."""
        if floor <= self.low:
            return self
        above = self.points > floor
        return Cdf(
            np.concatenate([[floor, floor], self.points[above]]),
            np.concatenate([[0], self.at(np.array([floor])), self.probabilities[above]]),
        )


def from_knots(points: FloatArray, probabilities: FloatArray) -> Cdf:
    """Return the CDF through raw knots, made monotone, scaled to end at 1 and without repeats."""
    probabilities = np.maximum.accumulate(np.maximum(probabilities, 0))
    if not (np.isfinite(probabilities).all() and probabilities[-1] > 0):
        raise ValueError("has no probability between its bounds")
    is_new = np.concatenate([[True], (np.diff(points) > 0) | (np.diff(probabilities) > 0)])
    return Cdf(points[is_new], probabilities[is_new] / probabilities[-1])


def from_atoms(points: ArrayLike, weights: ArrayLike) -> Cdf:
    """Return the CDF of a discrete distribution. The weights need not add up to 1."""
    distinct, inverse = np.unique(np.asarray(points, float), return_inverse=True)
    masses = np.bincount(inverse.ravel(), np.asarray(weights, float).ravel())
    steps = np.concatenate([[0], np.cumsum(masses[masses > 0])])
    return from_knots(np.repeat(distinct[masses > 0], 2), np.repeat(steps, 2)[1:-1])


def tabulate(cdf: Callable[[FloatArray], FloatArray], low: float, high: float) -> Cdf:
    """Approximate a continuous CDF on [low, high], halving pieces of too much probability."""
    points = np.linspace(low, high, RESOLUTION + 1)
    with np.errstate(all="ignore"):
        probabilities = portable(cdf(points))
        for _ in range(48):
            heavy = np.flatnonzero(np.diff(probabilities) > 1 / RESOLUTION)
            if not 0 < len(heavy) <= RESOLUTION:
                break
            middles = (points[heavy] + points[heavy + 1]) / 2
            points = np.insert(points, heavy + 1, middles)
            probabilities = np.insert(probabilities, heavy + 1, portable(cdf(middles)))
    probabilities[0] = 0
    return from_knots(points, probabilities)


def mix(parts: Sequence[Cdf], weights: Sequence[float]) -> Cdf:
    """Return the exact CDF of a mixture: gaps stay empty, and atoms stay atoms."""
    used = [(part, weight) for part, weight in zip(parts, weights, strict=True) if weight > 0]
    points = np.unique(np.concatenate([part.points for part, _ in used]))
    sides = np.zeros((len(points), 2))  # P(X < x) and P(X <= x) at each point.
    for part, weight in used:
        upper = part.at(points)
        lower = np.where(np.isin(points, part.atoms[0]), part.below(points), upper)
        sides += weight * np.column_stack([lower, upper])
    return from_knots(np.repeat(points, 2), sides.ravel())


def add(first: Cdf, second: Cdf) -> Cdf:
    """Return the CDF of an independent sum, as a mixture over its continuous and atomic parts."""
    continuous_1, share_1 = _continuous_part(first)
    continuous_2, share_2 = _continuous_part(second)
    atoms_1, masses_1 = first.atoms
    atoms_2, masses_2 = second.atoms
    parts = []
    weights = []
    if len(atoms_1) * len(atoms_2) > limits.ATOMS:
        raise ValueError(f"the sum has more than {limits.ATOMS:,} possible values")
    if len(atoms_1) and len(atoms_2):
        parts.append(from_atoms(np.add.outer(atoms_1, atoms_2), np.outer(masses_1, masses_2)))
        weights.append(masses_1.sum() * masses_2.sum())
    if continuous_1:
        parts.append(_convolve(continuous_1, second))
        weights.append(share_1)
    if continuous_2 and len(atoms_1):
        parts.append(_convolve(continuous_2, from_atoms(atoms_1, masses_1)))
        weights.append(share_2 * masses_1.sum())
    return mix(parts, weights)


def _continuous_part(cdf: Cdf) -> tuple[Cdf | None, float]:
    """Return the distribution without its atoms, if anything is left, and its probability."""
    masses = np.diff(cdf.probabilities) * (np.diff(cdf.points) > 0)
    share = float(masses.sum())
    if share == 0:
        return None, 0.0
    return from_knots(cdf.points, np.concatenate([[0], np.cumsum(masses)])), share


def _convolve(continuous: Cdf, other: Cdf) -> Cdf:
    knots = np.array([other.points, other.probabilities])
    cdf = cdf_of_sum(continuous.points, continuous.probabilities, continuous._areas, knots)
    return tabulate(cdf, continuous.low + other.low, continuous.high + other.high)
