"""Playing AuctionNet's game: whole markets, the task, and the papers' replay.

May import: scoring.
"""
