"""AuctionNet's game: 48 advertisers with budgets and CPA targets bid for three slots.

May import: jit, sampling, core.
"""
