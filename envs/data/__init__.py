"""Reading users' tables and logs.

May import: nothing but the loose files of envs.
"""
