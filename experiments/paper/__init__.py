"""The paper's experiments, and the checks of its claims.

May import: output, jobs, scoring.
"""
