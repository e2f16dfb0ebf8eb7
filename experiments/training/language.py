"""What a trained policy's symbols mean, read from its play."""

from typing import Any

import numpy as np

from copace.agents.policy import Policy, Setup, options_of
from copace.agents.rollout import rollout
from copace.agents.wrappers.decentralised import PolicyWrapper
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.actions import ActionEncoding
from copace.envs.scenarios.scenario import Scenario

_BINS, _MOST_DECISIONS = 20, 200_000
SITUATIONS = ("first with the top symbol", "behind another with it", "a higher symbol was said")


class _Listener(PolicyWrapper):
    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        self.names, self.steps = setup.observation_names, list[tuple[FloatArray, FloatArray]]()
        self._encoding = ActionEncoding(options_of(self), setup.top_value)

    def act(self, observations: FloatArray, info: Info) -> Any:
        actions = super().act(observations, info)
        bids = self._encoding.bids(self._encoding.decode(actions)[0], info["value"])
        if len(self.steps) * bids.size < _MOST_DECISIONS or not self.steps:
            self.steps.append((observations, bids / np.maximum(info["value"], 1e-300)))
        return actions


def read_language(policy: Policy, scenario: Scenario, episodes: Episodes) -> dict[str, Any]:
    """Symbols are put in order of the mean value that they announce. Unused ones are left out."""
    rollout(listener := _Listener(policy), scenario, episodes)
    seen, shades = (
        np.concatenate(parts[1:] or parts) for parts in zip(*listener.steps, strict=True)
    )
    seen, shades = seen.reshape(shades.size, -1), shades.ravel()
    value, heard = seen[:, 0], seen[:, listener.names.index("said_0") :]
    said, ahead, behind = heard.reshape(len(seen), -1, 3).transpose(2, 1, 0) > 0
    order = sorted(np.flatnonzero(said.any(axis=1)), key=lambda symbol: value[said[symbol]].mean())
    bins = np.minimum(value * _BINS, _BINS - 1).astype(int)
    counts = np.bincount(bins, minlength=_BINS)
    symbols = []
    for place, symbol in enumerate(order):
        outbid = (ahead | behind)[order[place + 1 :]].any(axis=0)
        cases = ~outbid & ~ahead[symbol], ~outbid & ahead[symbol], outbid
        own = [shades[said[symbol] & case] for case in cases]
        shares = np.bincount(bins, said[symbol], _BINS)[counts > 0] / counts[counts > 0]
        symbols.append(
            {
                "symbol": int(symbol),
                "share_by_value": shares.tolist(),
                "shade": dict(
                    zip(
                        SITUATIONS,
                        (float(one.mean()) if len(one) else None for one in own),
                        strict=True,
                    )
                ),
            }
        )
    return {"values": ((np.flatnonzero(counts) + 0.5) / _BINS).tolist(), "symbols": symbols}
