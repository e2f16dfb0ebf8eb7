"""Intervals over episodes."""

from typing import Any

import numpy as np
from scipy import special

from copace.envs.arrays import FloatArray


def half_width(samples: FloatArray) -> FloatArray:
    """Of the 95% Student interval for the mean over axis 0. NaN for a single sample."""
    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.nan)
    return special.stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)


def share_half_width(part: FloatArray, whole: FloatArray) -> FloatArray:
    """The same for mean(part) / mean(whole), by the delta method, so the two stay paired."""
    return half_width(part - part.mean() / whole.mean() * whole) / whole.mean()


def plain(numbers: Any) -> Any:
    """For JSON: floats and lists, with None for what is not a number."""
    array = np.asarray(numbers, float)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def score_half_width(results: FloatArray, ceilings: FloatArray) -> float | None:
    """Return the half-width of the 95% interval of mean(results) / mean(ceilings).

    It is sqrt(a² + b²), where a is over episodes and b over seeds. It is None for one episode.

    Args:
        results: Shaped (seeds, episodes).
        ceilings: Shaped (episodes,).
    """
    over_episodes = share_half_width(results.mean(axis=0), ceilings)
    over_seeds = half_width(results.mean(axis=1) / ceilings.mean()) if len(results) > 1 else 0.0
    return plain(np.hypot(over_episodes, over_seeds))
