"""The PettingZoo and Gymnasium faces of a market.

May import: scenarios, core, theory, tasks.
"""
