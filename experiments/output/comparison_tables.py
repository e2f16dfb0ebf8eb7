"""A comparison's summary as tables: one line a policy, or in full."""

from collections.abc import Mapping
from html import escape
from typing import Any

from rich.console import RenderableType
from rich.table import Table

from copace.envs.scenarios.objectives import OBJECTIVES, Objective
from copace.envs.seating import describe_seats
from copace.experiments.output import descriptions
from copace.experiments.output.safe_text import printable
from copace.experiments.output.terminal import WIDTH, Money, column_width, percent, table, text

Summary = Mapping[str, Any]
Cells = dict[str, str]  # One policy's, by heading.
_MOST_MEMBER_ROWS = 60
_WIDEST_TEXT = {"policy": 20, "given": 10}  # Longer cells fold, and cost no other column its place.
_OVER_IP = "gain\nover IP"
_OVER_CONVERGED_IP = "gain over\nconv. IP"
# The columns that the first table gives up if it would pass 80 columns, in that order.
_DISPENSABLE = (
    "worst\nmember",
    "spend",
    "seat's\nvalue",
    "of\nbound",
    _OVER_IP,
    _OVER_CONVERGED_IP,
    "penalised\nvalue",
    "shortfall",
)


def _objective(summary: Summary) -> Objective:
    return OBJECTIVES[summary.get("objective", "utility")]  # Results of 0.1.0 name none.


def _money(summary: Summary) -> Money:
    amounts = [policy["coalition"]["value"] for policy in summary["policies"].values()]
    if summary["bound"] and not _objective(summary).is_relative:
        amounts.append(summary["bound"])
    return Money(max(amounts))


def _knows_converged_ip(summary: Summary) -> bool:
    first = next(iter(summary["policies"].values()))
    return first.get("welfare_gain_over_ip_equilibrium") is not None


def _seats(summary: Summary) -> Any:
    return [summary["seat"]] if "seat" in summary else summary.get("seats")  # 0.3.0 has no "seats".


def _in_seats(summary: Summary, policy: Summary) -> Summary | None:
    """Return the figures of a policy's seats, as a mean over them, unless it plays all members."""
    if "seat" not in summary:
        return policy.get("in_seats")
    seat = summary["seat"]
    intervals = {key: ci95[seat] for key, ci95 in policy["ci95"].items() if isinstance(ci95, list)}
    return {key: policy[key][seat] for key in intervals} | {"ci95": intervals}


def _title_lines(summary: Summary) -> list[str]:
    name = f"Task {summary['task']}" if "task" in summary else summary["scenario"]["name"]
    split = summary.get("split", "train")
    kind = "episodes" if split == "train" else f"{split} episodes"
    members = len(summary["members"])
    lines = [
        f"{name}: {members} member{'s' * (members > 1)}, {summary['horizon']:,} rounds, "
        f"{summary['episodes']:,} {kind}, seed {summary['seed']}"
    ]
    if seats := _seats(summary):
        lines.append(f"Each policy plays {describe_seats(seats)}, beside {summary['others']}.")
    return lines


def _result_cells(summary: Summary, policy: Summary, all_intervals: bool) -> Cells:
    """Which results are shown depends on what the market counts, and on what theory knows of it.

    Without `all_intervals`, only the first has its interval.
    """
    money = _money(summary)
    objective = _objective(summary)
    own = _in_seats(summary, policy)
    cells: Cells = {}

    def interval(key: str, figures: Summary = policy) -> Any:
        return figures["ci95"].get(key) if all_intervals or not cells else None

    def amount(key: str, signed: bool = False, figures: Summary = policy) -> str:
        return money(figures[key], interval(key, figures), signed)

    converged = _knows_converged_ip(summary)
    over_ip = "over_ip_equilibrium" if converged else "over_ip"
    gain_heading = _OVER_CONVERGED_IP if converged else _OVER_IP
    if own:
        if "task" in summary:
            show = percent if summary["ceiling"] or objective.is_relative else money
            cells["score"] = show(policy["score"], interval("score"))
        cells["seat's\nutility"] = amount("utility", figures=own)
        if "gain_over_ip" in own:
            cells[gain_heading] = amount(f"gain_{over_ip}", signed=True, figures=own)
        cells["seat's\nvalue"] = money(own["value"])
        cells["welfare"] = amount("welfare")
    else:
        if objective.is_relative:
            cells[objective.label] = percent(policy["objective"], interval("objective"))
        elif objective.metric in ("utility", "value"):
            cells[objective.label] = amount("welfare" if objective.is_welfare else "objective")
        else:  # It is no money.
            cells[objective.label] = Money(10)(policy["objective"], interval("objective"))
        if summary.get("ceiling"):
            cells["score"] = percent(policy["score"], interval("score"))
        elif summary["bound"] is not None:
            cells["of\nbound"] = percent(policy["share_of_bound"], interval("share_of_bound"))
        has_gains = objective.subtracts_spend and "gain_over_ip" in policy
        if has_gains:
            cells[gain_heading] = amount(f"welfare_gain_{over_ip}", signed=True)
        elif "spend" in policy:
            cells["spend"] = money(policy["coalition"]["spend"])
        if has_gains and objective.is_welfare and "shortfall" not in policy:
            key = "worst_gain_over_ip_equilibrium" if converged else "worst_gain"
            cells["worst\nmember"] = amount(key, signed=True)
    if "total_outcomes" in policy:
        outcomes = policy["total_outcomes"]
        counted = [outcomes[seat] for seat in _seats(summary)] if own else outcomes
        cells["outcomes\nin all"] = f"{sum(counted):,.6g}"
    if "shortfall" in policy:
        cells["shortfall"] = _never_zero(policy["coalition"]["shortfall"], money)
        cells["penalised\nvalue"] = money(policy["coalition"]["penalised_value"])
    return cells


def _never_zero(amount: float, money: Money) -> str:
    """Format an amount so that only 0 shows as 0."""
    if amount == 0:
        return "0"
    return money(amount) if amount >= 10**-money.digits else f"{amount:.0e}"


def _marked_name(name: str, policy: Summary) -> str:
    return f"{name}*" if policy["feasible"] < 1 else name


def _overview_rows(summary: Summary, all_intervals: bool) -> list[Cells]:
    rows = []
    for name, policy in summary["policies"].items():
        used = (_in_seats(summary, policy) or policy["coalition"])["budget_used"]
        sees, given = descriptions.given_cells(policy)
        rows.append(
            {
                "policy": _marked_name(name, policy),
                **_result_cells(summary, policy, all_intervals),
                "feasible": percent(policy["feasible"]),
                "budget\nused": percent(used),
                "sees": sees,
                "given": given,
            }
        )
    return rows


def _headings_that_fit(rows: list[Cells]) -> list[str]:
    widths = {}
    for heading in rows[0]:
        width = column_width(heading, (row[heading] for row in rows))
        widths[heading] = min(width, _WIDEST_TEXT.get(heading, width))
    for heading in _DISPENSABLE:
        if sum(widths.values()) + len(widths) - 1 > WIDTH:
            widths.pop(heading, None)
    return list(widths)


def _unconverged_pacers(summary: Summary) -> list[str]:
    """Those of the paper's algorithms whose loss to converged IP would look like a fault."""
    return [
        name
        for name, policy in summary["policies"].items()
        if name in ("ip", "cp", "hp") and policy["welfare_gain_over_ip_equilibrium"] < 0
    ]


def _column_notes(summary: Summary, headings: list[str]) -> list[str]:
    """Say what the columns of results mean."""
    sentences = [f"Money is per {summary.get('per', 'round')}, and ± is a 95% interval."]
    if any("in_seats" in policy for policy in summary["policies"].values()):
        sentences.append("A seat's figures are means over the policy's seats.")
    objective = _objective(summary)
    show = percent if objective.is_relative else _money(summary)
    if "score" in headings and summary["ceiling"]:
        sentences.append(f"The score is a share of the ceiling, {show(summary['ceiling'])}.")
    elif "score" in headings:
        sentences.append("No ceiling holds here, so the score is the task's result itself.")
    elif summary["bound"]:
        sentences.append(f"The bound is {show(summary['bound'])}.")
    if _OVER_CONVERGED_IP in headings:
        sentences.append("Gains are over converged IP, where each member paces alone.")
        if slow := _unconverged_pacers(summary):
            sentences.append(f"At the scenario's own step, {', '.join(slow)} may not converge.")
    elif _OVER_IP in headings:
        sentences.append("Gains are over the baseline ip, at the scenario's own step.")
    notes = [" ".join(sentences)]
    indices = {name: policy.get("collusion_index") for name, policy in summary["policies"].items()}
    if listed := [f"{name} {index:.2f}" for name, index in indices.items() if index is not None]:
        notes.append(f"Collusion index (0 at converged IP, 1 at the bound): {', '.join(listed)}.")
    if any(policy["feasible"] < 1 for policy in summary["policies"].values()):
        notes.append("* Overspends or misses a return target, so it is not comparable.")
    return notes


def _overview_notes(summary: Summary, headings: list[str]) -> list[str]:
    policies = summary["policies"]
    return [
        *_column_notes(summary, headings),
        descriptions.given_legend(policies.values()),
        *descriptions.brief_labels(policies),
        *summary["notes"],
    ]


def _title(summary: Summary) -> list[RenderableType]:
    first, *others = _title_lines(summary)
    return [text(first, "bold"), *map(text, others)]


def overview(summary: Summary) -> list[RenderableType]:
    """Return the first table, with a line for each policy, and its notes."""
    rows = _overview_rows(summary, all_intervals=False)
    headings = _headings_that_fit(rows)
    cells = [[row[heading] for heading in headings] for row in rows]
    return [
        *_title(summary),
        table("", headings, cells, last_text_columns=2),
        *map(text, _overview_notes(summary, headings)),
    ]


def as_html(summary: Summary) -> str:
    """Return the first table for a notebook, which has room for all its columns and intervals."""

    def elements(tag: str, contents: list[str]) -> str:
        return "".join(f"<{tag}>{escape(printable(content))}</{tag}>" for content in contents)

    rows = _overview_rows(summary, all_intervals=True)
    headings = list(rows[0])
    head = elements("th", [heading.replace("\n", " ") for heading in headings])
    body = "".join(f"<tr>{elements('td', list(row.values()))}</tr>" for row in rows)
    html = (
        f"{elements('p', _title_lines(summary))}"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        f"<ul>{elements('li', _overview_notes(summary, headings))}</ul>"
    )
    # The classes keep a notebook from reading dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def in_full(summary: Summary) -> list[RenderableType]:
    """Return every table: results with intervals, members, budgets, and how each policy plays."""
    policies = summary["policies"]
    money = _money(summary)
    results = [
        {"policy": _marked_name(name, policy)} | _result_cells(summary, policy, all_intervals=True)
        for name, policy in policies.items()
    ]
    headings = list(results[0])
    plays = [(name, descriptions.describe_in_full(policy)) for name, policy in policies.items()]
    if all("gain_over_ip" in policy for policy in policies.values()):
        details = [_against_ip_table(policies, money), _member_table(summary, money)]
        details.append(_budget_table(policies, money))
    else:
        details = [_every_metric_table(summary)]
    return [
        *_title(summary),
        table("", headings, [list(row.values()) for row in results]),
        *map(text, _column_notes(summary, headings)),
        *details,
        table("How each policy plays", ["policy", ""], plays, text_columns=2),
        *map(text, summary["notes"]),
    ]


def _every_metric_table(summary: Summary) -> RenderableType:
    """For a game without IP, whose own metrics the other tables do not know."""
    policies = summary["policies"]
    names = next(iter(policies.values()))["coalition"]["ci95"]
    rows = [
        [name.replace("_", " "), *(f"{one['coalition'][name]:,.4g}" for one in policies.values())]
        for name in names
    ]
    return table("The seats together", ["", *policies], rows)


def _against_ip_table(policies: Summary, money: Money) -> Table:
    rows = [
        [
            name,
            money(policy["welfare"]),
            money(policy["welfare_gain_over_ip"], policy["ci95"]["welfare_gain_over_ip"], True),
            money(policy["worst_gain"], policy["ci95"]["worst_gain"], signed=True),
            money(policy["revenue"]),
        ]
        for name, policy in policies.items()
    ]
    headings = ["policy", "welfare", "gain over ip", "worst member", "revenue"]
    title = "Against ip at the scenario's own step, which may not have converged"
    return table(title, headings, rows)


def _budget_table(policies: Summary, money: Money) -> Table:
    rows = []
    for name, policy in policies.items():
        coalition = policy["coalition"]
        rows.append(
            [
                name,
                _never_zero(coalition["overspend"], money),
                percent(policy["feasible"]),
                percent(coalition["budget_used"]),
                percent(coalition["bids_cut"], digits=2),
                f"{coalition['ran_out_round']:,.0f}",
                percent(coalition["pacing_gap"]),
            ]
        )
    headings = [
        "policy",
        "overspend",
        "feasible\nepisodes",
        "budget\nused",
        "bids\ncut",
        "lasts to\nround",
        "off even\npacing",
    ]
    return table("Budgets", headings, rows)


def _member_table(summary: Summary, money: Money) -> RenderableType:
    policies = summary["policies"]
    members = summary["members"]
    if len(policies) * len(members) > _MOST_MEMBER_ROWS:
        return text("There are too many members to list here: see --json or --out.")
    rows = []
    for name, policy in policies.items():
        over_converged = policy["gain_over_ip_equilibrium"] or [None] * len(members)
        for index, member in enumerate(members):
            half_width = policy["ci95"]["gain_over_ip"][index]
            rows.append(
                [
                    name if index == 0 else "",
                    member.removeprefix("bidder_"),
                    money(policy["utility"][index]),
                    money(policy["value"][index]),
                    money(policy["spend"][index]),
                    percent(policy["win_rate"][index]),
                    money(policy["gain_over_ip"][index], half_width, signed=True),
                    money(over_converged[index], signed=True),
                ]
            )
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
