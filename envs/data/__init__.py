"""Reading users' tables: `io`, `parsing` and `columns`, then `logs` or `replay`.

Importing `copace.envs` must not load polars. Only `formats`, `forks`, `io.sources`, `io.streams`,
`replay.cache` and `replay.storage` do without it, and `forks.call` loads the rest on demand.

May import: nothing but the loose files of envs.
"""
