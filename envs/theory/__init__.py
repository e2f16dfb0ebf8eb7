"""What a market allows: equilibria and bounds.

May import: scenarios, core.
"""
