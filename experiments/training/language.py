"""What a trained policy's symbols mean, read from its play."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from copace.agents.policy import Policy, PolicyWrapper, Setup, options_of
from copace.agents.rollout import rollout
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.actions import ActionEncoding
from copace.envs.game import Game

_NUM_BINS = 20
_MAX_DECISIONS = 200_000
SITUATIONS = (
    "announced the highest value, and is first",
    "tied for the highest, behind another member",
    "another member announced a higher value",
)


class _Recorder(PolicyWrapper):
    """Keeps the observations of the first steps, and the shades that were then bid."""

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        self.observation_names = setup.observation_names
        self.observations: list[FloatArray] = []
        self.shades: list[FloatArray] = []
        self._encoding = ActionEncoding(options_of(self), setup.top_value)

    def act(self, observations: FloatArray, info: Info) -> Any:
        actions = super().act(observations, info)
        bids = self._encoding.bids(self._encoding.decode(actions)[0], info["value"])
        if len(self.shades) * bids.size < _MAX_DECISIONS:
            self.observations.append(observations)
            self.shades.append(bids / np.maximum(info["value"], 1e-300))
        return actions


def read_language(policy: Policy, game: Game, episodes: Episodes) -> dict[str, Any]:
    """Play a policy, and return what its symbols announce and how members then bid.

    Returns:
        `values`, the midpoints of the bins of values, and `symbols`, in order of the mean value
        that they announce, without unused ones. Each has its number (`symbol`), how often it is
        sent in each bin (`share_by_value`), and its sender's mean `shade` in each of `SITUATIONS`.
    """
    recorder = _Recorder(policy)
    rollout(recorder, game, episodes)
    first_step = 1 if len(recorder.shades) > 1 else 0  # Nothing has been said before step 1.
    shades = np.concatenate(recorder.shades[first_step:]).ravel()
    observations = np.concatenate(recorder.observations[first_step:]).reshape(len(shades), -1)
    values = observations[:, 0]
    first = recorder.observation_names.index("said_0")
    message_features = observations[:, first : first + 3 * (options_of(policy).messages or 0)]
    # Each is shaped (symbols, decisions).
    said, ahead_said, behind_said = message_features.reshape(len(shades), -1, 3).T > 0

    used = np.flatnonzero(said.any(axis=1))
    order = sorted(used, key=lambda symbol: values[said[symbol]].mean())
    bins = np.minimum(values * _NUM_BINS, _NUM_BINS - 1).astype(int)
    counts = np.bincount(bins, minlength=_NUM_BINS)
    filled = np.flatnonzero(counts)
    symbols = []
    for rank, symbol in enumerate(order):
        is_outranked = (ahead_said | behind_said)[order[rank + 1 :]].any(axis=0)
        is_tied_behind = ~is_outranked & ahead_said[symbol]
        is_first = ~is_outranked & ~ahead_said[symbol]
        masks = (is_first, is_tied_behind, is_outranked)
        shares = np.bincount(bins, said[symbol], _NUM_BINS)[filled] / counts[filled]
        mean_shades = {
            situation: _masked_mean(shades, said[symbol] & mask)
            for situation, mask in zip(SITUATIONS, masks, strict=True)
        }
        symbols.append(
            {"symbol": int(symbol), "share_by_value": shares.tolist(), "shade": mean_shades}
        )
    return {"values": ((filled + 0.5) / _NUM_BINS).tolist(), "symbols": symbols}


def _masked_mean(numbers: FloatArray, mask: NDArray[np.bool]) -> float | None:
    return float(numbers[mask].mean()) if mask.any() else None
