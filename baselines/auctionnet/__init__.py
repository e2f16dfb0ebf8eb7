"""Policies for AuctionNet's game: the scripted ones, and how any policy is seated.

May import: heuristics.
"""
