"""The array types that the whole package speaks in."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Wholes = NDArray[np.int64]
Keys = NDArray[np.uint64]
Episodes = NDArray[np.void]  # One record an episode: see core/episodes.py.
Info = dict[str, Floats]  # By info key, each (episodes, members).
