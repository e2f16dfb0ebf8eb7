"""Trained networks, played with NumPy alone.

May import: nothing.
"""
