"""Training configs and learners.

May import: inference.
"""
