"""A comparison's summary as tables: one line a policy, or in full."""

from collections.abc import Callable, Mapping
from html import escape
from typing import Any

from rich.console import RenderableType
from rich.table import Table

from copace.envs.scenarios.objectives import OBJECTIVES, Objective
from copace.experiments.output.safe_text import printable
from copace.experiments.output.terminal import (
    Money,
    how_it_plays,
    percent,
    table,
    text,
    what_each_was_given,
)

Summary = Mapping[str, Any]
_MOST_MEMBER_ROWS = 60


def _objective(summary: Summary) -> Objective:
    return OBJECTIVES[summary.get("objective", "utility")]  # Results of 0.1.0 name none.


def _money(summary: Summary) -> Money:
    values = [policy["coalition"]["value"] for policy in summary["policies"].values()]
    is_money = not _objective(summary).is_relative
    return Money(max((summary["bound"] or 0) * is_money, *values))


def _heading(summary: Summary) -> list[str]:
    episodes = f"{summary['episodes']:,}{' test' * (summary.get('split') == 'test')} episodes"
    lines = [
        f"{summary['scenario']['name']}: {len(summary['members'])} members, "
        f"{summary['horizon']:,} rounds, {episodes}, seed {summary['seed']}"
    ]
    if "seat" in summary:
        lines.append(f"Each policy plays member {summary['seat']}, beside {summary['others']}.")
    return lines


def _columns(summary: Summary) -> dict[str, Callable[[Summary], str]]:
    """By heading: a policy's cell. They depend on what the market counts and what is known."""
    money, objective = _money(summary), _objective(summary)
    first = next(iter(summary["policies"].values()))

    def amount(
        key: str, member: int | None = None, signed: bool = False
    ) -> Callable[[Summary], str]:
        def cell(policy: Summary) -> str:
            mean, half = policy[key], policy["ci95"][key]
            if member is not None:
                mean, half = mean[member], half[member]
            return money(mean, half, signed)

        return cell

    def pooled(key: str) -> Callable[[Summary], str]:
        return lambda policy: money(policy["coalition"][key])

    converged = first.get("welfare_gain_over_ip_equilibrium") is not None
    ip, suffix = ("converged IP", "_over_ip_equilibrium") if converged else ("ip", "_over_ip")
    columns: dict[str, Callable[[Summary], str]] = {}
    if (seat := summary.get("seat")) is not None:
        columns["seat's\nutility"] = amount("utility", seat)
        columns[f"gain over\n{ip}"] = amount(f"gain{suffix}", seat, signed=True)
        columns["seat's\nvalue"] = lambda policy: money(policy["value"][seat])
        columns["welfare"] = amount("welfare")
    else:
        if objective.is_relative:
            columns[objective.label] = lambda one: percent(
                one["objective"], one["ci95"]["objective"]
            )
        else:
            columns[objective.label] = amount("welfare" if objective.is_welfare else "objective")
        if summary["bound"] is not None:
            columns["of bound"] = lambda one: percent(
                one["share_of_bound"], one["ci95"].get("share_of_bound")
            )
        if not objective.subtracts_spend:
            columns["spend"] = pooled("spend")
        else:
            columns[f"gain over\n{ip}"] = amount(f"welfare_gain{suffix}", signed=True)
        if objective.is_welfare and "shortfall" not in first:
            worst = f"worst_gain{suffix * converged}"
            columns["worst\nmember"] = amount(worst, signed=True)
    if "total_outcomes" in first:
        members = slice(None) if seat is None else slice(seat, seat + 1)
        columns["outcomes\nin all"] = lambda one: f"{sum(one['total_outcomes'][members]):,.6g}"
    if "shortfall" in first:
        columns["shortfall"] = lambda one: _small(one["coalition"]["shortfall"], money)
        columns["penalised\nvalue"] = pooled("penalised_value")
    return columns


def _small(amount: float, money: Money) -> str:
    """Never rounded to 0."""
    if amount == 0:
        return "0"
    return money(amount) if amount >= 10**-money.digits else f"{amount:.0e}"


def _rows(summary: Summary) -> tuple[list[str], list[list[str]]]:
    columns = _columns(summary)
    return ["policy", *columns], [
        [name + "*" * (policy["feasible"] < 1), *(cell(policy) for cell in columns.values())]
        for name, policy in summary["policies"].items()
    ]


def _footnotes(summary: Summary) -> list[str]:
    bound, policies = summary["bound"], summary["policies"]
    shown = percent(bound) if _objective(summary).is_relative else _money(summary)(bound)
    lines = [
        "Money is per round, and ± is a 95% interval." + f" The bound is {shown}." * bool(bound)
    ]
    if any(policy["feasible"] < 1 for policy in policies.values()):
        lines.append("* Overspends or misses a return target, so it is not comparable.")
    return lines


def overview(summary: Summary) -> list[RenderableType]:
    title, *more = _heading(summary)
    notes = [*_footnotes(summary), *what_each_was_given(summary["policies"]), *summary["notes"]]
    return [text(title, "bold"), *map(text, more), table("", *_rows(summary)), *map(text, notes)]


def as_html(summary: Summary) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "".join(f"<{tag}>{escape(printable(cell))}</{tag}>" for cell in cells)

    headings, rows = _rows(summary)
    head = line("th", [heading.replace("\n", " ") for heading in headings])
    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    notes = [*_footnotes(summary), *what_each_was_given(summary["policies"]), *summary["notes"]]
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    # The classes keep a notebook from reading dollar signs in a name as mathematics.
    parts = line("p", _heading(summary)) + table + f"<ul>{line('li', notes)}</ul>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def in_full(summary: Summary) -> list[RenderableType]:
    policies, money = summary["policies"], _money(summary)
    title, *more = _heading(summary)
    plays = (
        (name, "; ".join(filter(None, [how_it_plays(policy), policy["label"]])))
        for name, policy in policies.items()
    )
    return [
        text(title, "bold"),
        *map(text, more),
        table("", *_rows(summary)),
        *map(text, _footnotes(summary)),
        _against_ip_table(policies, money),
        _member_table(summary, money),
        _budget_table(policies, money),
        table("How each policy plays", ["policy", ""], plays, text_columns=2),
        *map(text, summary["notes"]),
    ]


def _against_ip_table(policies: Summary, money: Money) -> Table:
    def row(name: str, policy: Summary) -> list[str]:
        keys = "welfare_gain_over_ip", "worst_gain"
        gains = (money(policy[key], policy["ci95"][key], signed=True) for key in keys)
        return [name, money(policy["welfare"]), *gains, money(policy["revenue"])]

    headings = ["policy", "welfare", "gain over ip", "worst member", "revenue"]
    title = "Against ip at the scenario's own step, which may not have converged"
    return table(title, headings, (row(*item) for item in policies.items()))


def _budget_table(policies: Mapping[str, Any], money: Money) -> Table:
    def row(name: str, policy: Mapping[str, Any]) -> list[str]:
        whole = policy["coalition"]
        return [
            name,
            _small(whole["overspend"], money),
            percent(policy["feasible"]),
            percent(whole["budget_used"]),
            percent(whole["bids_cut"], digits=2),
            f"{whole['ran_out_round']:,.0f}",
            percent(whole["pacing_gap"]),
        ]

    headings = [
        "policy",
        "overspend",
        "feasible\nepisodes",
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
