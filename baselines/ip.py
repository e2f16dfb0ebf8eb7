"""Individual pacing."""

from copace.baselines.paced import Paced
from copace.envs.arrays import Floats, Info
from copace.envs.core.compiled import kernel
from copace.envs.core.pacing import place_paced_bids


@kernel
def _bid_in_each(pacer: Floats, values: Floats, bids: Floats) -> None:
    for episode in range(len(bids)):
        place_paced_bids(pacer[:, :, episode], values[episode], bids[episode])


class IP(Paced):
    """Every member paces alone, and bids in every auction."""

    rule = "ip"

    def _bid(self, pacer: Floats, info: Info, bids: Floats) -> None:
        _bid_in_each(pacer, self._read(info, "value")[0], bids)
