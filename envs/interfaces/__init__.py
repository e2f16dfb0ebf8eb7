"""The PettingZoo and Gymnasium environments.

May import: scenarios, sampling, core, tasks.
"""
