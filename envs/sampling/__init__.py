"""Random draws, each a pure function of (seed, episode, round).

May import: jit, scenarios.
"""
