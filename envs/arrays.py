"""The array types that the whole package speaks in."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
KeyArray = NDArray[np.uint64]
Episodes = NDArray[np.void]  # One record an episode: see core/episodes.py.
Info = dict[str, FloatArray]  # By info key, each (episodes, members).
