"""The game: auction rules, the ledger, observations, and the engine that steps them.

May import: jit, sampling, scenarios.
"""
