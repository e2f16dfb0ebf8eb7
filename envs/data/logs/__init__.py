"""A log's rows become frequencies, and those become distributions.

May import: io.
"""
