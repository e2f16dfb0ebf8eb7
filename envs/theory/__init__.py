"""Equilibria and upper bounds.

May import: jit, scenarios, sampling, core.
"""
