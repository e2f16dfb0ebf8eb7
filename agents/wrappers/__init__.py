"""Policies that wrap others: decentralised execution, and mixed teams.

May import: no other folder of agents.
"""
