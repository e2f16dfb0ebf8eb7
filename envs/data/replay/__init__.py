"""A trace's rows become the arrays of a replay, in time order.

May import: io.
"""
