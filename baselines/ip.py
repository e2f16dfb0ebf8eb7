"""Individual pacing."""

import numpy as np

from copace.baselines.paced import Paced
from copace.envs.compiled import Floats
from copace.envs.engine import Info
from copace.envs.pacing import place_paced_bids


class IP(Paced):
    """Every member paces alone, and bids in every auction."""

    rule = "ip"

    def _bid(self, pacer: Floats, values: Floats, info: Info) -> Floats:
        bids = np.empty_like(values)
        place_paced_bids(pacer, values, bids)
        return bids
