"""The coalition game: its engine, seats, rewards, metrics and pictures.

May import: jit, scenarios, sampling, core, theory.
"""
