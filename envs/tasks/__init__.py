"""The benchmark's tasks, one short declaration each.

May import: scenarios, core.
"""
