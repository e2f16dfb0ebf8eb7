"""Factors on the draws that change in the course of an episode."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator, TypeAdapter

from copace.envs.arrays import FloatArray
from copace.envs.scenarios.cdf import portable
from copace.envs.scenarios.distributions import Kind, SignedUniform, parse_distribution
from copace.envs.schema import NonNegative, Number, Positive, Schema, suggest

_NUMBER: TypeAdapter[float] = TypeAdapter(Number, config={"allow_inf_nan": False})


def _parse_number_or_distribution(value: Any) -> float | Kind:
    if isinstance(value, int | float | str | np.number):
        return _NUMBER.validate_python(value)
    is_uniform = isinstance(value, Mapping) and value.get("kind") == "uniform"
    return SignedUniform.model_validate(value) if is_uniform else parse_distribution(value)


def _parse_amplitude(value: Any) -> float | Kind:
    parsed = _parse_number_or_distribution(value)
    low = parsed.cdf().low if isinstance(parsed, Kind) else parsed
    high = parsed.top if isinstance(parsed, Kind) else parsed
    if low < 0 or high > 1:
        raise ValueError("must lie between 0 and 1")
    return parsed


class Cycle(Schema):
    """A factor 1 + amplitude * sin(2 pi (cycles * share of the episode gone + phase)).

    The amplitude and the phase may be distributions, drawn from once an episode.
    """

    kind: Literal["cycle"] = "cycle"
    amplitude: Annotated[float | Kind, PlainValidator(_parse_amplitude)]
    cycles: Positive = 1.0
    phase: Annotated[float | Kind, PlainValidator(_parse_number_or_distribution)] = 0.0

    def factors(self, horizon: int) -> FloatArray:
        """Return each round's factor. A drawn cycle gives 1s: the sampler applies it instead."""
        if isinstance(self.amplitude, Kind) or isinstance(self.phase, Kind):
            return np.ones(horizon)
        turns = self.cycles * np.arange(horizon) / horizon + self.phase
        return np.minimum(portable(1 + self.amplitude * np.sin(2 * np.pi * turns)), self.peak)

    @property
    def peak(self) -> float:
        """The highest factor in any episode."""
        return 1 + (self.amplitude.top if isinstance(self.amplitude, Kind) else self.amplitude)


class Shift(Schema):
    """A factor of 1 until the share `at` of the episode has gone, then `factor`."""

    kind: Literal["shift"] = "shift"
    factor: NonNegative
    at: NonNegative = 0.5

    def factors(self, horizon: int) -> FloatArray:
        """Return each round's factor, shaped (horizon,)."""
        return np.where(np.arange(horizon) >= self.at * horizon, self.factor, 1.0)

    @property
    def peak(self) -> float:
        """The highest factor."""
        return max(1.0, self.factor)


def _parse_drift(value: Any) -> Cycle | Shift:
    if isinstance(value, Cycle | Shift):
        return value
    kind = value.get("kind") if isinstance(value, Mapping) else None
    if kind not in ("cycle", "shift"):
        raise ValueError(f"unknown kind {kind!r}; {suggest(kind, ('cycle', 'shift'))}")
    return Cycle.model_validate(value) if kind == "cycle" else Shift.model_validate(value)


Drift = Annotated[Cycle | Shift, PlainValidator(_parse_drift)]


def drawn_cycle(drift: Cycle | Shift | None) -> Cycle | None:
    """Return the drift if it is a cycle that is drawn again for each episode, or else None."""
    if not isinstance(drift, Cycle):
        return None
    return drift if isinstance(drift.amplitude, Kind) or isinstance(drift.phase, Kind) else None
