"""AuctionNet's line-up in batches: its check, its speed, and how it ranks policies.

    PYTHONPATH=examples python -m benchmarks.studies.auctionnet.lineup AUCTIONNET

It needs what peers.py does. Where the checkout lacks a file, examples/auctionnet_lineup.py's
stand-in plays, in AuctionNet's own loop too.
"""

import copy
import importlib
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import torch
from scipy import stats

from copace.agents import from_strategy
from copace.baselines.entrants import Source, build_entrant, find_policy
from copace.envs.auctionnet.constants import FULL_DAY
from copace.envs.jit.threads import one_thread
from copace.envs.tasks.builtin import task_episodes
from copace.envs.tasks.lookup import find_game
from copace.experiments import play_auctionnet
from copace.experiments.scoring.play import play_policies
from copace.experiments.scoring.statistics import half_width

from benchmarks import tables
from benchmarks.studies.auctionnet.peers import load_auctionnet, run_their_days

COMMAND = "PYTHONPATH=examples python -m benchmarks.studies.auctionnet.lineup AUCTIONNET"
THINNED = 10_000
SIZE_DAYS, TEST_DAYS = 512, 960
OURS = ("pretrained/seed-0", "pid", "pace-rule", "online-lp", "constant", "paced", "stepper")


def timed_days(policies: Any, days: int, opportunities: int) -> tuple[pl.DataFrame, float]:
    """Return the days' results, and the CPU seconds of one."""
    started = time.process_time()
    frame = play_auctionnet(policies, days=days, opportunities=opportunities)
    return frame, (time.process_time() - started) / days


def check_and_time(checkout: Path, seats: list[Any], others: list[Any]) -> None:
    builders = {id(one): partial(copy.copy, one) for _, one in seats}
    unchanged = {key: from_strategy(build) for key, build in builders.items()}
    # These also compile. A network rounds otherwise in a larger batch, which can change a win.
    _, alone = (play_auctionnet(others, days=1, opportunities=n) for n in (THINNED, FULL_DAY))
    slow, classes = timed_days([unchanged[id(one)] for _, one in seats], 1, FULL_DAY)
    full, full_time = timed_days(others, SIZE_DAYS, FULL_DAY)
    thin, thin_time = timed_days(others, SIZE_DAYS, THINNED)
    gap = ((slow["cost"] - alone["cost"]) / slow["budget"]).abs().max()
    theirs = run_their_days(load_auctionnet(checkout)[0], [builders[id(s)] for _, s in seats], 1)
    times = {
        "AuctionNet's own loop": theirs,
        "copace, its unchanged classes": classes,
        "copace, batched, a full day": full_time,
        "copace, batched, 10,000 played": thin_time,
    }
    rows = [{"what": what, "time": one, "ratio": theirs / one} for what, one in times.items()]
    rows[2]["gap"] = gap
    columns = {"Its line-up in": "{what}", "One day": "{time:.3g} s"}
    columns |= {"Times as fast": "{ratio:,.1f}", "Largest gap in spend, of a budget": "{gap:.0e}"}
    tables.store("auctionnet-lineup-speed", COMMAND, columns, rows)

    rows = []
    for name in dict.fromkeys(name for name, _ in seats):
        own = [seat for seat, (other, _) in enumerate(seats) if other == name]
        on_full, on_thin = (
            one["score"].to_numpy().reshape(-1, 48)[:, own].mean(1) for one in (full, thin)
        )
        row = {"name": name, "seats": ", ".join(map(str, own)), "full": on_full.mean()}
        rows.append(
            row
            | {"change": np.mean(on_thin - on_full), "ci95": float(half_width(on_thin - on_full))}
        )
    columns = {"Opponent": "{name}", "Seats": "{seats}", "Score on full days": "{full:.2f}"}
    columns["Change on thinned days"] = "{change:+.2f} ± {ci95:.2f}"
    tables.store("auctionnet-lineup", COMMAND, columns, rows)


def rank(example: Any, seats: list[Any], others: list[Any]) -> None:
    """Every policy keeps the settings that it has in the task `auctionnet`."""
    field = find_game(task="auctionnet")
    sources = {f"`{name}`": find_policy(name, field) for name in OURS}
    for name, strategy in dict(seats).items():
        if name in example.CLASSES:
            sources[f"Its {name}"] = Source(policy=example.batched(name, strategy))
    policies = [build_entrant(source, field) for source in sources.values()]
    days = task_episodes(field, "test", TEST_DAYS)
    rows: list[dict[str, Any]] = [{"policy": name} for name in sources]
    for key, game in (("lineup", field.with_others(others)), ("field", field)):
        scores = np.array([one.team["objective"] for one in play_policies(game, policies, days)])
        for row, own in zip(rows, scores, strict=True):
            gain = own - scores[OURS.index("pace-rule")]
            row[key] = [own.mean(), gain.mean(), float(half_width(gain))]
    rows.sort(key=lambda row: -row["lineup"][0])
    rho = stats.spearmanr(*([row[key][0] for row in rows] for key in ("lineup", "field"))).statistic
    columns = {"Policy": "{policy}"}
    for key, heading in (("lineup", "Among its line-up"), ("field", "Among our field")):
        columns[heading] = f"{{{key}[0]:.1f}} ({{{key}[1]:+.1f}} ± {{{key}[2]:.1f}})"
    rows.append({"policy": f"Spearman's rank correlation: **{rho:.2f}**"})
    tables.store("auctionnet-ranking", COMMAND, columns, rows)


if __name__ == "__main__":
    torch.set_num_threads(1)
    lineup_example = importlib.import_module("auctionnet_lineup")
    folder = Path(sys.argv[1]).resolve()
    instances = lineup_example.strategies(folder, stand_ins=True)
    with one_thread():
        check_and_time(folder, instances, lineup_example.lineup(instances))
        rank(lineup_example, instances, lineup_example.lineup(instances))
