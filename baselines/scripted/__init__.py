"""Our best hand-written policy for each task. benchmarks/tune_scripted.py finds their settings.

May import: no other folder of baselines.
"""
