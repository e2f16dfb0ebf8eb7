"""AuctionNet's game: 48 advertisers with budgets and CPA targets bid for three slots.

May import: jit, sampling, scenarios, core, tasks, interfaces.
"""

from copace.envs.auctionnet import game  # noqa: F401 (it registers itself)
from copace.envs.auctionnet.environments import market, parallel_env, vector_env

__all__ = ["market", "parallel_env", "vector_env"]
