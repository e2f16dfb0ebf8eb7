"""The operations on packs, as plain Python for one episode. Each backend compiles them."""

from typing import Any

import numpy as np


def pack(array: Any, first: int) -> Any:
    """Return the view `array[..., first]`, or None for None.

    With SIMD, each of its entries holds the WIDTH lanes from `first` on. `array` must then come
    from `padded`.
    """
    return None if array is None else array[..., first]


def unpack(values: tuple[float, ...], rows: Any, column: int) -> None:
    """Write lane i of four packed `values` to `rows[i, column : column + 4]`.

    Lanes beyond the last row are dropped. Each row must be contiguous.
    """
    for offset in range(4):
        rows[0, column + offset] = values[offset]


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """Return the float `then` in the lanes where the condition holds, and else `otherwise`."""
    return then if condition else otherwise


def any_lane(condition: Any) -> bool:
    """Return whether the condition holds in any lane."""
    return bool(condition)


def ceil(number: float) -> float:
    """Round up, to a float."""
    return np.ceil(number)
