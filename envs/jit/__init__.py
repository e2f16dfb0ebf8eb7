"""Compiling the rules with numba: SIMD, the cache of compiled code, and threads.

May import: no other folder of envs.
"""
