"""Trained networks, played with NumPy alone.

May import: training.
"""
