"""Training runs and their folders.

May import: output, jobs, scoring.
"""
