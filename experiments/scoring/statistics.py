"""Scores and their confidence intervals, over episodes and over training seeds."""

from typing import Any

import numpy as np
from scipy import special

from copace.envs.arrays import FloatArray


def half_width(samples: FloatArray) -> FloatArray:
    """Return the half-width of the 95% Student interval for the mean over axis 0.

    It is NaN for a single sample.
    """
    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.nan)
    return special.stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)


def share_half_width(part: FloatArray, whole: FloatArray) -> FloatArray:
    """Return the half-width of the 95% interval for mean(part) / mean(whole).

    Both are shaped (episodes,). The delta method keeps them paired.
    """
    return half_width(part - part.mean() / whole.mean() * whole) / whole.mean()


def add_seed_spread(over_episodes: FloatArray, seed_means: FloatArray) -> FloatArray:
    """Widen an interval over episodes by the one over training seeds, as sqrt(a² + b²).

    Args:
        over_episodes: The half-width of the interval over episodes.
        seed_means: Each seed's mean, along axis 0. A single seed adds nothing.
    """
    if len(seed_means) < 2:
        return over_episodes
    return np.hypot(over_episodes, half_width(seed_means))


def score_half_width(results: FloatArray, ceilings: FloatArray) -> FloatArray:
    """Return the half-width of the 95% interval for mean(results) / mean(ceilings).

    Args:
        results: Shaped (seeds, episodes).
        ceilings: Shaped (episodes,).
    """
    over_episodes = share_half_width(results.mean(axis=0), ceilings)
    return add_seed_spread(over_episodes, results.mean(axis=1) / ceilings.mean())


def score_results(results: FloatArray, ceilings: FloatArray | None) -> dict[str, Any]:
    """Return an entrant's `score`, its `ci95`, and the mean `result` and `ceiling`.

    Args:
        results: Shaped (seeds, episodes).
        ceilings: Shaped (episodes,). Without them, the score is the result itself.
    """
    scale = np.ones(results.shape[1]) if ceilings is None else ceilings
    return {
        "score": float((results.mean(axis=1) / scale.mean()).mean()),
        "ci95": to_json_numbers(score_half_width(results, scale)),
        "result": float(results.mean()),
        "ceiling": None if ceilings is None else float(ceilings.mean()),
    }


def paired_difference(
    results: FloatArray, other: FloatArray, ceilings: FloatArray | None
) -> dict[str, Any]:
    """Return one entrant's score less another's as `difference`, with its `ci95`.

    The two are paired by episode, on the episodes that both played. Their training seeds are
    independent, so the interval is sqrt(a² + b² + c²): over episodes, and over each one's seeds.

    Args:
        results: The first entrant's, shaped (seeds, episodes).
        other: The second's. It may have another number of seeds.
        ceilings: Shaped (episodes,), or None if the task has none.
    """
    count = min(results.shape[1], other.shape[1])
    scale = np.ones(count) if ceilings is None else ceilings[:count]
    other = other[:, :count]
    differences = results[:, :count] - other.mean(axis=0)
    width = add_seed_spread(score_half_width(differences, scale), other.mean(axis=1) / scale.mean())
    return {"difference": float(differences.mean() / scale.mean()), "ci95": to_json_numbers(width)}


def interquartile_mean(
    scores: FloatArray, resamples: int = 2000, most_samples: int | None = None
) -> tuple[float, list[float]]:
    """Return the mean of the middle half of all scores, and the ends of its 95% interval.

    The interval is a percentile bootstrap that resamples within each stratum, as in rliable.

    Args:
        scores: Shaped (strata, samples): markets by episodes, or tasks by training seeds.
        resamples: The number of bootstrap resamples.
        most_samples: The most that any row of the same table has. rliable cuts whole scores, so
            the share that it cuts depends on their number. Every row loses the share that the
            largest does, and a score on the edge counts in part.
    """
    num_strata, num_samples = scores.shape
    largest = num_strata * (most_samples or num_samples)
    cut = largest // 4
    edges = np.linspace(0, largest, scores.size + 1)
    weights = np.diff(edges.clip(cut, largest - cut))
    picks = np.random.default_rng(0).integers(
        num_samples, size=(resamples, num_strata, num_samples)
    )
    resampled = np.take_along_axis(scores[None], picks, axis=2).reshape(resamples, -1)
    means = np.average(np.sort(resampled), axis=1, weights=weights)
    iqm = np.average(np.sort(scores.ravel()), weights=weights)
    return float(iqm), np.quantile(means, [0.025, 0.975]).tolist()


def to_json_numbers(numbers: Any) -> Any:
    """Return a number or array as floats and lists, with None for NaN and infinity."""
    array = np.asarray(numbers, float)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]
