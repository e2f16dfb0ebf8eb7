"""Policies that wrap others: decentralised execution, a task's rules, and copies.

May import: no other folder of agents.
"""
