"""Policies for AuctionNet's game.

May import: heuristics, tuning.
"""
