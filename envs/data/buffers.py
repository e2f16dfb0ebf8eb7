"""Buffers that grow while a table is read, so that memory goes with its auctions, not its rows."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, DTypeLike, NDArray

from copace.envs.arrays import IntArray, KeyArray


class GrowingArray:
    """A one-dimensional array that is extended with zeros on demand."""

    def __init__(self, dtype: DTypeLike = float) -> None:
        self._array = np.zeros(0, dtype)

    def view(self, size: int) -> NDArray[Any]:
        """Return a view of the first `size` entries. It is valid only until the next call."""
        if size > len(self._array):
            self._array.resize(size + size // 16, refcheck=False)  # In place, where it can be.
        return self._array[:size]

    def maximum_at(self, indices: IntArray, values: ArrayLike) -> None:
        np.maximum.at(self.view(indices.max(initial=-1) + 1), indices, values)


class KeyIndex:
    """Numbers distinct keys 0, 1, 2, ... in order of first appearance, over many batches.

    Attributes:
        count: The number of distinct keys so far.
    """

    def __init__(self) -> None:
        self.count = 0
        # Runs of sorted 64-bit hashes, with their indices. Each is under half the previous one's
        # size, so that a look-up searches few runs and an insertion moves few entries.
        self._runs: list[tuple[KeyArray, NDArray[np.int32]]] = []

    def add(self, keys: pl.DataFrame) -> tuple[IntArray, IntArray]:
        """Add a batch in which each row is a key.

        Returns:
            The index of each row's key, and the positions of the rows where a key first appears.
        """
        hashes, first_rows, inverse = np.unique(
            keys.hash_rows().to_numpy(), return_index=True, return_inverse=True
        )
        indices = np.full(len(hashes), -1, np.int32)
        for run_hashes, run_indices in self._runs:
            positions = np.searchsorted(run_hashes, hashes).clip(max=len(run_hashes) - 1)
            indices = np.where(run_hashes[positions] == hashes, run_indices[positions], indices)
        is_new = indices < 0
        new_rows = np.sort(first_rows[is_new])
        indices[is_new] = self.count + np.searchsorted(new_rows, first_rows[is_new])
        self.count += len(new_rows)
        if len(new_rows):
            self._add_run(hashes[is_new], indices[is_new])
        return indices[inverse].astype(np.int64), new_rows

    def _add_run(self, hashes: KeyArray, indices: NDArray[np.int32]) -> None:
        while self._runs and len(self._runs[-1][0]) <= 2 * len(hashes):
            run_hashes, run_indices = self._runs.pop()
            positions = np.searchsorted(run_hashes, hashes)
            hashes = np.insert(run_hashes, positions, hashes)
            indices = np.insert(run_indices, positions, indices)
        self._runs.append((hashes, indices))
