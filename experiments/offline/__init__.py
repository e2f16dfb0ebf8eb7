"""Data sets for offline RL: a policy's episodes, for Minari or as plain arrays.

May import: output, scoring, training, auctionnet.
"""
