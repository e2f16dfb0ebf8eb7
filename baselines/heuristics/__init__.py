"""Simple bidding rules.

May import: tuning.
"""
