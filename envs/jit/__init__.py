"""Compiling the rules with numba: SIMD, the cache of compiled code, and threads.

A `@kernel` is a compiled function that Python calls. A `@rule` is a function that kernels inline.
Both are ordinary numba code that allocates nothing: loops, scalars, tuples, named tuples, and
indexing or slicing of arrays that the caller made. No index is checked. A branch on
`argument is None` is compiled only where it is taken, so a part that a market lacks costs nothing.

A rule is written for one episode. Given views from `pack`, each float in it becomes a SIMD
vector with one episode in each lane, and the results are the same to the bit. This is all that a
rule may do with such packed values:

    arithmetic    + - * /, also in place; -x, abs(x), ceil(x)
    extremes      max(x, y), min(x, y), maximum, minimum, clip
    comparisons   < <= == != >= >, which give packed conditions
    conditions    & | ~, where(condition, x, y), any_lane(condition)

A plain number beside a packed one is repeated in every lane. A packed condition cannot be the test
of `if`, `while`, `and`, `or` or `not`, since its lanes differ: choose with `where`, or skip rare
work with `if any_lane(condition)`. A packed value is no index, and no argument of NumPy or `math`.

May import: no other folder of envs.
"""
