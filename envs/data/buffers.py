"""Arrays that grow with a table, so that reading keeps one entry an auction and not one a row."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import DTypeLike, NDArray

from copace.envs.arrays import IntArray, KeyArray


class Column:
    """Zeros, as far as they are asked for."""

    def __init__(self, dtype: DTypeLike = float) -> None:
        self._array = np.zeros(0, dtype)

    def upto(self, size: int) -> NDArray[Any]:
        """A view, which is valid only until the next call."""
        if size > len(self._array):
            self._array.resize(size + size // 16, refcheck=False)  # In place, where it can be.
        return self._array[:size]

    def raise_to(self, at: IntArray, numbers: Any) -> None:
        np.maximum.at(self.upto(at.max(initial=-1) + 1), at, numbers)


class Numbering:
    """Numbers the distinct combinations of some columns, in order of first appearance."""

    def __init__(self) -> None:
        self.count = 0
        # Sorted 64-bit hashes, with their numbers. Each run is under half the size of the last.
        self._runs: list[tuple[KeyArray, NDArray[np.int32]]] = []

    def of(self, names: pl.DataFrame) -> tuple[IntArray, IntArray]:
        """Each row's number, and the rows that bring a new one."""
        hashes, first, which = np.unique(names.hash_rows().to_numpy(), True, True)
        numbers = np.full(len(hashes), -1, np.int32)
        for known, known_numbers in self._runs:
            at = np.searchsorted(known, hashes).clip(max=len(known) - 1)
            numbers = np.where(known[at] == hashes, known_numbers[at], numbers)
        is_new = numbers < 0
        new_rows = np.sort(first[is_new])
        numbers[is_new] = self.count + np.searchsorted(new_rows, first[is_new])
        self.count += len(new_rows)
        if len(new_rows):
            self._keep(hashes[is_new], numbers[is_new])
        return numbers[which].astype(np.int64), new_rows

    def _keep(self, hashes: KeyArray, numbers: NDArray[np.int32]) -> None:
        while self._runs and len(self._runs[-1][0]) <= 2 * len(hashes):
            known, known_numbers = self._runs.pop()
            at = np.searchsorted(known, hashes)
            hashes, numbers = np.insert(known, at, hashes), np.insert(known_numbers, at, numbers)
        self._runs.append((hashes, numbers))
