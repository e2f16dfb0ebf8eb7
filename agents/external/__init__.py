"""Policies from users' own models.

May import: copies, wrappers, inference.
"""
