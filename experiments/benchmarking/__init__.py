"""The fixed suite of markets, and the leaderboard over it."""
