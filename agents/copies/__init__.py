"""Copies of users' policies, for members, snapshots, workers and days.

`Copier` is the way in. It tries the plainest kind of copy first, and keeps one that acts as the
original does in a `Probe`. Nothing here ever replaces a variable of the user's.

May import: no other folder of agents.
"""
