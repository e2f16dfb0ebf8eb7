"""Policies that wrap others: copies, decentralised execution and a task's rules.

May import: copies.
"""
