"""Policies from users' own models.

May import: wrappers, inference.
"""
