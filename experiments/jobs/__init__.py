"""Running work on cores and clusters.

May import: no other folder of experiments.
"""
