"""The array types of the whole package."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
KeyArray = NDArray[np.uint64]  # Seeds of counter-based random numbers.
Episodes = NDArray[np.void]  # One record for each episode: see sampling/episodes.py.
Info = dict[str, FloatArray]  # By info key, each (episodes, members).
