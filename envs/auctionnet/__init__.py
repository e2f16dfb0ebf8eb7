"""AuctionNet's game: 48 advertisers with budgets and CPA targets bid for three slots.

May import: jit, sampling, scenarios, core, tasks, interfaces.
"""

from copace.envs.auctionnet import game, task  # noqa: F401 (each registers itself)
from copace.envs.auctionnet.environments import parallel_env, vector_env

__all__ = ["parallel_env", "vector_env"]
