"""Our best scripted policy for each task. benchmarks/studies/tune_scripted.py finds their settings.

May import: no other folder of baselines.
"""
