"""The benchmark's tasks.

May import: scenarios, sampling, core, coalition.
"""
