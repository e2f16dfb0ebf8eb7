"""Searching for a baseline's best settings, on episodes that are kept for tuning.

May import: pacing.
"""
