"""Bidders from the real-time bidding literature, for replays.

May import: heuristics, tuning.
"""
