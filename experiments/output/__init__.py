"""Tables and plots, made from plain results.

May import: no other folder of experiments.
"""
