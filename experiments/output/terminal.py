"""Tables for an 80-column terminal."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from copace.experiments.output.safe_text import printable

DASH = "–"
_MOST_MEMBER_ROWS = 60


def text(words: object, style: str = "") -> Text:
    """Never markup, never a control sequence."""
    return Text(printable(str(words)), style=style)


def table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> Table:
    grid = Table(
        title=text(title, "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 1),
        pad_edge=False,
        show_edge=False,
        min_width=min(len(title), 80),
    )
    for at, heading in enumerate(headings):
        is_text = at < text_columns
        grid.add_column(
            Text(heading),
            justify="left" if is_text else "right",
            overflow="fold",
            no_wrap=not is_text,
        )
    for row in rows:
        grid.add_row(*map(text, row))
    return grid


def as_text(parts: Iterable[RenderableType]) -> str:
    buffer = io.StringIO()
    show(parts, Console(file=buffer, width=80, force_jupyter=False))
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def show(parts: Iterable[RenderableType], console: Console) -> None:
    previous = None
    for part in parts:
        if previous is not None and (isinstance(part, Table) or isinstance(previous, Table)):
            console.print()
        console.print(part)
        previous = part


def percent(share: float | None, half: float | None = None, digits: int = 1) -> str:
    if share is None:
        return DASH
    return f"{100 * share:.{digits}f}" + ("" if half is None else f"±{100 * half:.{digits}f}") + "%"


class Money:
    """Formats amounts to the same number of decimals, chosen for their scale."""

    def __init__(self, scale: float) -> None:
        self.digits = min(max(3 - math.floor(math.log10(scale)), 0), 12) if scale > 0 else 4

    def __call__(
        self, amount: float | None, half: float | None = None, signed: bool = False
    ) -> str:
        if amount is None:
            return DASH
        shown = f"{amount:{'+' if signed else ''}.{self.digits}f}"
        return shown if half is None else f"{shown}±{half:.{self.digits}f}".replace("±0.", "±.")


def describe_options(options: Mapping[str, Any]) -> str:
    words = ["bids money" if options["action"] == "bid" else "shades"]
    if options["rounds_per_step"] > 1:
        words[0] += f" every {options['rounds_per_step']} rounds"
    words.append("agency's rotation" if options["rotation"] else "no rotation given")
    if options["observe"] == "own":
        words.append("own view")
    return ", ".join([*words, f"{options['budget']} budget"])


def comparison_tables(summary: Mapping[str, Any]) -> list[RenderableType]:
    policies, bound = summary["policies"], summary["bound"]
    money = Money(max(bound or 0, *(policy["coalition"]["value"] for policy in policies.values())))
    heading = (
        f"{summary['scenario']['name']}: {len(summary['members'])} members, "
        f"{summary['horizon']:,} rounds, "
        f"{summary['episodes']:,} episodes, seed {summary['seed']}"
    )
    parts: list[RenderableType] = [
        text(heading, "bold"),
        text("Money is per round. ± is a 95% interval; gains are paired with IP's draws."),
        _member_table(summary, money),
        _budget_table(policies, money),
        table(
            "How each policy plays",
            ["policy", ""],
            (
                (
                    name,
                    "; ".join(filter(None, [describe_options(policy["options"]), policy["label"]])),
                )
                for name, policy in policies.items()
            ),
            text_columns=2,
        ),
        _coalition_table(policies, money, bound),
    ]
    if any(policy["feasible"] < 1 for policy in policies.values()):
        parts.append(text("* Overspends, so its welfare is not comparable and can pass the bound."))
    return [*parts, *map(text, summary["notes"])]


def _coalition_table(policies: Mapping[str, Any], money: Money, bound: float | None) -> Table:
    def row(name: str, policy: Mapping[str, Any]) -> list[str]:
        half = policy["ci95"]
        return [
            name + ("*" if policy["feasible"] < 1 else ""),
            money(policy["welfare"], half["welfare"]),
            percent(policy["share_of_bound"], half.get("share_of_bound")),
            money(policy["welfare_gain_over_ip"], half["welfare_gain_over_ip"], signed=True),
            money(policy["worst_gain"], half["worst_gain"], signed=True),
            money(policy["revenue"]),
        ]

    headings = ["policy", "welfare", "of bound", "gain over IP", "worst member", "revenue"]
    title = "Coalition" + ("" if bound is None else f" (hindsight bound {money(bound)})")
    return table(title, headings, (row(*item) for item in policies.items()))


def _budget_table(policies: Mapping[str, Any], money: Money) -> Table:
    def row(name: str, policy: Mapping[str, Any]) -> list[str]:
        whole = policy["coalition"]
        overspend = whole["overspend"]
        return [
            name,
            "0"
            if overspend == 0
            else money(overspend)
            if overspend >= 10**-money.digits
            else f"{overspend:.0e}",
            percent(policy["feasible"], digits=1),
            percent(whole["budget_used"]),
            percent(whole["bids_cut"], digits=2),
            f"{whole['ran_out_round']:,.0f}",
            percent(whole["pacing_gap"]),
        ]

    headings = [
        "policy",
        "overspend",
        "episodes\nin budget",
        "budget\nused",
        "bids\ncut",
        "lasts to\nround",
        "off even\npacing",
    ]
    return table("Budgets", headings, (row(*item) for item in policies.items()))


def _member_table(summary: Mapping[str, Any], money: Money) -> RenderableType:
    policies, members = summary["policies"], summary["members"]
    if len(policies) * len(members) > _MOST_MEMBER_ROWS:
        return text("There are too many members to list here: see --json or --out.")
    rows = [
        [
            "" if at else name,
            member.removeprefix("bidder_"),
            *(money(policy[key][at]) for key in ("utility", "value", "spend")),
            percent(policy["win_rate"][at]),
            money(policy["gain_over_ip"][at], policy["ci95"]["gain_over_ip"][at], signed=True),
            money(over[at] if (over := policy["gain_over_ip_equilibrium"]) else None, signed=True),
        ]
        for name, policy in policies.items()
        for at, member in enumerate(members)
    ]
    headings = [
        "policy",
        "member",
        "utility",
        "value",
        "spend",
        "wins",
        "gain over IP",
        "over IP\nequil.",
    ]
    return table("Members", headings, rows, text_columns=2)
