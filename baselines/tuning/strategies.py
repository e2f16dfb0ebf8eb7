"""Ways to choose the candidates of a search. They know nothing of markets or policies."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Protocol

import numpy as np

from copace.envs.arrays import FloatArray


class Strategy(Protocol):
    """Proposes the candidates of each stage of a search, and learns from their scores."""

    best: FloatArray  # The settings that it recommends so far.

    def propose(self) -> FloatArray:
        """Return the next stage's candidates, shaped (candidates, settings)."""

    def update(self, candidates: FloatArray, scores: FloatArray) -> None:
        """Learn from one score for each candidate. Higher is better."""


class GridSearch:
    """Tries a grid, and then at each stage a finer grid around the last stage's best point.

    Args:
        first_grid: The first stage's candidates, shaped (candidates, settings).
        grid_around: Returns a later stage's candidates, from the best point and the number of
            stages that are done.
    """

    best: FloatArray

    def __init__(
        self, first_grid: FloatArray, grid_around: Callable[[FloatArray, int], FloatArray]
    ) -> None:
        self._first_grid = first_grid
        self._grid_around = grid_around
        self._stages_done = 0

    @classmethod
    def even(cls, axes: Sequence[FloatArray], reach: int = 1) -> "GridSearch":
        """Return a search that starts from every combination of evenly spaced values.

        Args:
            axes: The first values of each setting.
            reach: A later grid has this many points on each side of the best one, evenly spaced
                between it and its neighbours of the stage before.
        """
        spacings = np.array([axis[1] - axis[0] for axis in axes])
        offsets = np.array(list(product(range(-reach, reach + 1), repeat=len(axes))))

        def grid_around(best: FloatArray, stages_done: int) -> FloatArray:
            finer = spacings
            for _ in range(stages_done):
                finer = finer / (reach + 1)
            return best + offsets * finer

        return cls(np.array(list(product(*axes))), grid_around)

    def propose(self) -> FloatArray:
        """Return the first grid, or a finer one around the best point."""
        if not self._stages_done:
            return self._first_grid
        return self._grid_around(self.best, self._stages_done)

    def update(self, candidates: FloatArray, scores: FloatArray) -> None:
        """Move to the candidate with the highest score, or the first of several."""
        self.best = candidates[scores.argmax()]
        self._stages_done += 1


class CrossEntropySearch:
    """The cross-entropy method, for more settings than a grid can cover.

    Args:
        start: The settings around which the first candidates are drawn.
        num_candidates: How many are drawn at each stage.
        num_elite: How many of the best the next stage's normal distribution is fitted to.
        seed: Of the draws.
        spread: The first standard deviations. By default, a quarter of each setting, or 0.15 of 0.
    """

    def __init__(
        self,
        start: FloatArray,
        num_candidates: int = 32,
        num_elite: int = 8,
        seed: int = 0,
        spread: FloatArray | None = None,
    ) -> None:
        self.best = start
        spread = np.where(start, 0.25 * start, 0.15) if spread is None else spread
        self._covariance = np.diag(spread**2)
        self._num_candidates = num_candidates
        self._num_elite = num_elite
        self._generator = np.random.default_rng(seed)

    def propose(self) -> FloatArray:
        """Return draws from the present normal distribution."""
        return self._generator.multivariate_normal(
            self.best, self._covariance, self._num_candidates
        )

    def update(self, candidates: FloatArray, scores: FloatArray) -> None:
        """Move the mean to that of the elite, and the covariance part of the way to theirs."""
        elite = candidates[np.argsort(scores)[-self._num_elite :]]
        # About the old mean, so that the distribution stays wide in the direction that it moves.
        moves = elite - self.best
        self._covariance = 0.7 * self._covariance + 0.3 * moves.T @ moves / self._num_elite
        self.best = elite.mean(axis=0)
