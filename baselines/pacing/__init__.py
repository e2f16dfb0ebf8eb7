"""Pacing algorithms: IP, CP, HP, their relatives, and their compiled fast path.

May import: no other folder of baselines.
"""
