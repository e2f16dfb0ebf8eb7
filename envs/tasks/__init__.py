"""The benchmark's tasks.

May import: scenarios, core.
"""
