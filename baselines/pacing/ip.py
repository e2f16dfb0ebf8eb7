"""Individual pacing."""

from copace.baselines.pacing.base import PacingPolicy
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import place_paced_bids
from copace.envs.jit.compiler import kernel


@kernel
def _bid_in_each(pacer: FloatArray, values: FloatArray, bids: FloatArray) -> None:
    for episode in range(len(bids)):
        place_paced_bids(pacer[:, :, episode], values[episode], bids[episode])


class IP(PacingPolicy):
    """Every member paces alone, and bids in every auction."""

    rule = "ip"

    def _bid(self, pacer: FloatArray, info: Info, bids: FloatArray) -> None:
        _bid_in_each(pacer, self._read(info, "value")[0], bids)
