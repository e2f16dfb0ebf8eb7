"""The suite of markets, the tasks' tables, and their leaderboards.

May import: output, jobs, scoring.
"""
