"""`copace replay-auctionnet`."""

from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer

from copace.envs.data.formats import FileFormat
from copace.envs.errors import InputError
from copace.envs.storage import stamp
from copace.experiments.auctionnet.replay import BUDGET_LEVELS, replay_auctionnet
from copace.experiments.cli import common
from copace.experiments.output import terminal

REPLAY_FORMAT = 1
_HEADINGS = ["budget", "score", "conversions", "budget used", "CPA / target", "target missed"]


def _numbers(listed: str, kind: type, flag: str) -> list:
    try:
        return [kind(part) for part in common.split(listed)]
    except ValueError:
        raise InputError(f"{flag} takes numbers, separated by commas, not {listed!r}") from None


@common.subcommand(file_format=FileFormat)
def command(
    logs: Annotated[
        list[Path],
        typer.Argument(
            help="Files or folders with AuctionNet's columns.", metavar="LOG...", readable=False
        ),
    ],
    policy: Annotated[
        str, typer.Option(help="A baseline, a run folder, or module:name of a policy or strategy.")
    ] = "fixed",
    budgets: Annotated[
        str, typer.Option(help="Multiples of each logged budget, separated by commas.")
    ] = ",".join(map(str, BUDGET_LEVELS)),
    advertisers: Annotated[
        str | None, typer.Option(help="Their numbers, separated by commas. Default: all.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Picks the conversions.")] = 0,
    *,
    file_format: dict[str, Any],
) -> common.Output:
    """Score a policy on the logged days, for each advertiser and budget level."""
    notes: list[str] = []
    runs = replay_auctionnet(
        logs,
        policy,
        budget_levels=_numbers(budgets, float, "--budgets"),
        advertisers=None if advertisers is None else _numbers(advertisers, int, "--advertisers"),
        seed=seed,
        notes=notes,
        **file_format,
    )
    allowed = pl.col("conversions") * pl.col("target")
    levels = runs.group_by("budget_level", maintain_order=True).agg(
        pl.mean("score", "conversions"),
        budget_used=(pl.col("cost") / pl.col("budget")).mean(),
        cpa_over_target=pl.when(allowed.sum() > 0).then(pl.col("cost").sum() / allowed.sum()),
        target_missed=(pl.col("cost") > allowed).mean(),
    )
    rows = [
        [
            f"{level:.0%}",
            f"{score:.2f}",
            f"{conversions:.2f}",
            terminal.percent(used),
            terminal.DASH if cpa is None else f"{cpa:.2f}",
            terminal.percent(missed),
        ]
        for level, score, conversions, used, cpa, missed in levels.iter_rows()
    ]
    title = f"{policy}: means over {len(runs) // len(levels)} advertisers' days"
    summary = stamp("auctionnet-replay", REPLAY_FORMAT) | {
        "policy": policy,
        "seed": seed,
        "levels": levels.to_dicts(),
        "runs": runs.to_dicts(),
        "notes": notes,
    }
    return summary, [terminal.table(title, _HEADINGS, rows), *map(terminal.text, notes)]
