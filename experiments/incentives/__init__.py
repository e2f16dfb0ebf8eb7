"""Members who look after themselves: who gains by cheating, and who can work with whom.

May import: output, viewer, scoring.
"""
