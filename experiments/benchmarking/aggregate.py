"""One figure for each policy over several tasks: the interquartile mean, as rliable defines it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.experiments.benchmarking.marl_eval import Table, common_algorithms, most_seeds
from copace.experiments.scoring.statistics import interquartile_mean

_RESAMPLES = 50_000  # As in rliable.


def aggregate_tasks(tables: Mapping[str, Table]) -> dict[str, Any] | None:
    """Return the IQM of each policy's scores over tasks and seeds, or None for under two tasks.

    Only tasks with a ceiling count, since only their scores share a scale.

    Returns:
        `tasks`, the names of those that count; `policies`, best first, each with its `iqm`,
        `iqm_ci95` and number of `seeds`; and `left_out`, why each other entrant has no figure.
    """
    tables = {name: table for name, table in tables.items() if table["ceiling"]}
    if len(tables) < 2:
        return None
    algorithms = common_algorithms(tables)
    left_out: dict[str, str] = {}
    for table in tables.values():
        entrants = [name for name, row in table["policies"].items() if row["role"] == "entrant"]
        left_out |= dict.fromkeys(entrants, "it is not ranked in every task")

    rows: dict[str, dict[str, Any]] = {}
    for name, algorithm in algorithms.items():
        by_task = [tables[task]["policies"][row]["seeds"] for task, row in algorithm.rows.items()]
        if algorithm.seeds is not None:
            entrant = next(iter(algorithm.rows.values()))
            if any(len(scores) != algorithm.seeds for scores in by_task):
                left_out[entrant] = "it has more seeds in some tasks than in others"
                continue
            del left_out[entrant]
        iqm, interval = interquartile_mean(np.array(by_task), _RESAMPLES, most_seeds(algorithms))
        # The bootstrap resamples seeds, so with one it would claim an interval of no width.
        has_interval = (algorithm.seeds or 1) > 1
        rows[name] = {
            "iqm": iqm,
            "iqm_ci95": interval if has_interval else None,
            "seeds": algorithm.seeds,
        }
    return {
        "tasks": list(tables),
        "policies": dict(sorted(rows.items(), key=lambda pair: -pair[1]["iqm"])),
        "left_out": left_out,
    }
