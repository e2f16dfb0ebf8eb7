"""Reading users' tables.

`reader.read_rows` is the one way in, and takes three steps:

1. `io` turns files, folders, archives and frames into batches of text cells.
2. `headers` and `columns` find the header and the wanted columns, by `column_names`.
3. `rows` turns cells into names and `amounts`, and refuses or skips bad rows.

`logs` or `replay` then gathers the rows.

Importing `copace.envs` must not load polars. Only `formats`, `forks`, `io.sources`, `io.encoding`,
`replay.cache` and `replay.storage` do without it, and `forks.call` loads the rest on demand.

May import: nothing but the loose files of envs.
"""
