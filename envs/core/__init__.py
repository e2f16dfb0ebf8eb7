"""Playing a market: draws, rules, books and observations.

May import: scenarios.
"""
