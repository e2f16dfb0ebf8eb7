"""Whole markets of AuctionNet's game, the papers' replay, and its trainers' file.

May import: no other folder of experiments.
"""
