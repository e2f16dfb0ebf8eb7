"""The suite's leaderboard as a terminal table, Markdown, LaTeX, CSV and a plot."""

from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from copace.envs.storage import to_json
from copace.experiments.benchmarking.pipeline import FAILED
from copace.experiments.output import descriptions, terminal
from copace.experiments.output.safe_text import (
    latex_table,
    markdown,
    markdown_table,
    printable,
    to_csv,
)
from copace.experiments.output.terminal import DASH, percent

FIGURE_FILES = ("leaderboard.png", "leaderboard.pdf")
# Each column's heading in files, and in the terminal. 80 columns leave no room for one of them.
_HEADINGS = {
    "rank": "",
    "policy": "policy",
    "share of bound, IQM": "share of bound,\nIQM",
    "worst gain over converged IP": "worst gain,\nconv. IP",
    "over ip": "over\nip",
    "members gaining": None,
    "episodes in budget": "in\nbudget",
    "markets": "markets",
}
_USUAL_OPTIONS = {"rotation": False, "budget": "hard"}  # A policy with others gets a footnote.


def _caption(result: Mapping[str, Any]) -> str:
    return (
        f"{result['suite']}, copace {result['copace_version']}, "
        f"{result['episodes']} episodes a market, seed {result['seed']}. "
        "IQM: the interquartile mean of the share of the hindsight bound, "
        "with its 95% stratified bootstrap interval. "
        "Gains are per round: over converged IP in the markets that have an equilibrium, "
        "and over ip at the paper's step in all. "
        "† marks a policy that is given the agency's rotation, and so its coordination. "
        "A policy that overspends or cannot play every market is not ranked."
    )


def _describe_skipped(name: str, summaries: Mapping[str, Any]) -> list[str]:
    phrases = []
    unplayable = []
    for market, summary in summaries.items():
        reason = summary["skipped"].get(name)
        if reason is None:
            continue
        if reason.startswith(FAILED):
            phrases.append(f"on {market} {reason}")
        else:
            unplayable.append(market)
    if unplayable:
        phrases.append(f"cannot play {', '.join(unplayable)}")
    return phrases


def _overall_label(name: str, summaries: Mapping[str, Any]) -> str:
    """Return the longest of a policy's labels, since a warning is added to the end of one."""
    labels = {
        summary["policies"][name]["label"]
        for summary in summaries.values()
        if name in summary["policies"]
    }
    if len(labels) > 1:  # What follows a colon then belongs to one market.
        labels = {label.partition(":")[0] for label in labels}
    return max(sorted(labels), key=len, default="")


def _marked_name(row: Mapping[str, Any]) -> str:
    return f"{row['policy']}†" if row["rotation"] else row["policy"]


def _footnotes(result: Mapping[str, Any]) -> list[str]:
    """What a reader must know about a policy, in every format."""
    summaries = result["scenarios"]
    notes = []
    for row in result["leaderboard"]:
        name = row["policy"]
        options = row["options"] or {}
        phrases = [_overall_label(name, summaries)]
        if any(options.get(key, usual) != usual for key, usual in _USUAL_OPTIONS.items()):
            phrases.append(descriptions.describe_options(row))
        phrases += _describe_skipped(name, summaries)
        if any(phrases):
            notes.append(f"{name}: {'; '.join(filter(None, phrases))}.")
    for market, summary in summaries.items():
        if summary["bound"] is None:
            notes.append(
                f"{market} has no bound, since its outside bids react, and is not in the IQM."
            )
    return notes


def _signed(amount: float | None) -> str:
    return DASH if amount is None else f"{amount:+.4f}"


def _cells(result: Mapping[str, Any]) -> list[list[str]]:
    return [
        [
            str(row["rank"] or DASH),
            _marked_name(row),
            terminal.percent_between(row["iqm"], row["iqm_ci95"], digits=2),
            _signed(row["worst_gain_over_ip_equilibrium"]),
            _signed(row["worst_gain"]),
            percent(row["members_gaining"]),
            percent(row["feasible"]),
            f"{row['markets']}/{len(result['scenarios'])}",
        ]
        for row in result["leaderboard"]
    ]


def _market_rows(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for market, summary in result["scenarios"].items():
        for name, policy in summary["policies"].items():
            row = {"market": market, "policy": name}
            for key in ("share_of_bound", "welfare", "worst_gain", "members_gaining", "feasible"):
                row |= {key: policy[key], f"{key}_ci95": policy["ci95"].get(key)}
            yield row


def _leaderboard_rows(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for row in result["leaderboard"]:
        iqm_low, iqm_high = row["iqm_ci95"] or (None, None)
        options = row["options"]  # None for a policy that played no market.
        yield {
            "rank": row["rank"],
            "policy": row["policy"],
            "iqm": row["iqm"],
            "iqm_low": iqm_low,
            "iqm_high": iqm_high,
            "worst_gain": row["worst_gain"],
            "worst_market": row["worst_market"],
            "members_gaining": row["members_gaining"],
            "feasible": row["feasible"],
            "markets": row["markets"],
            "plays": descriptions.describe_play(options) if options else None,
            "sees": descriptions.describe_sight(row) if options else None,
            "rotation": row["rotation"],
            "worst_gain_over_ip_equilibrium": row["worst_gain_over_ip_equilibrium"],
        }


def _share_table(result: Mapping[str, Any]) -> str:
    bounded = {
        market: summary["policies"]
        for market, summary in result["scenarios"].items()
        if summary["bound"] is not None
    }

    def cell(policy: Mapping[str, Any] | None) -> str:
        if policy is None:
            return DASH
        return percent(policy["share_of_bound"], policy["ci95"].get("share_of_bound"))

    names = [row["policy"] for row in result["leaderboard"]]
    rows = [[name, *(cell(policies.get(name)) for policies in bounded.values())] for name in names]
    return markdown_table(["policy", *bounded], rows)


def leaderboard_tables(result: Mapping[str, Any]) -> list[RenderableType]:
    """Return the leaderboard and its notes, for the terminal."""
    headings = list(_HEADINGS.values())
    rows = [
        [cell for cell, heading in zip(row, headings, strict=True) if heading is not None]
        for row in _cells(result)
    ]
    shown = [heading for heading in headings if heading is not None]
    table = terminal.table(result["suite"], shown, rows, text_columns=2)
    return [table, terminal.text(_caption(result)), *map(terminal.text, _footnotes(result))]


def _as_markdown(result: Mapping[str, Any]) -> str:
    parts = [
        markdown_table(list(_HEADINGS), _cells(result)),
        markdown(_caption(result)),
        "\n".join(f"- {markdown(note)}" for note in _footnotes(result)),
        "Share of the bound in each market, with 95% intervals:",
        _share_table(result),
    ]
    return "\n\n".join(parts) + "\n"


def _as_latex(result: Mapping[str, Any]) -> str:
    caption = " ".join([_caption(result), *_footnotes(result)])
    return latex_table("rlrrrrrr", list(_HEADINGS), _cells(result), caption)


def _figure_files(result: Mapping[str, Any]) -> dict[str, bytes]:
    from copace.experiments.output import style  # Importing matplotlib takes a while.

    rows = result["leaderboard"]
    figure, (panel,) = style.new_figure(1, 1, 7.5, 1.5 + 0.32 * len(rows))
    styles = style.line_styles(row["policy"] for row in rows)
    labels = []
    for line, row in enumerate(rows):
        colour = styles[row["policy"]]["color"]
        shares = [
            100 * entry["share_of_bound"]
            for entry in _market_rows(result)
            if entry["policy"] == row["policy"] and entry["share_of_bound"] is not None
        ]
        panel.plot(shares, [line] * len(shares), "|", color=colour, alpha=0.6, markersize=9)
        if row["iqm"] is not None:
            interval = [100 * end for end in row["iqm_ci95"]]
            panel.plot(interval, [line, line], color=colour, linewidth=3)
            fill = "full" if row["rank"] else "none"
            panel.plot(100 * row["iqm"], line, "o", color=colour, fillstyle=fill)
        label = style.plot_text(_marked_name(row))
        labels.append(label if row["rank"] else f"{label} (unranked)")
    panel.set_yticks(range(len(rows)), labels)
    panel.set(
        xlabel="share of the hindsight bound (%)",
        title=printable(result["suite"]),
        ylim=(len(rows) - 0.5, -0.5),
    )
    # These draw nothing, and make the legend's entries.
    panel.plot([], [], "o", color="#555555", label="interquartile mean, with 95% interval")
    panel.plot([], [], "|", color="#555555", markersize=9, label="one market")
    if any(row["rotation"] for row in rows):
        panel.plot([], [], " ", label="† given the agency's rotation")
    style.legend_below(figure)
    provenance = {
        key: value for key, value in result.items() if key not in ("scenarios", "leaderboard")
    }
    return style.figure_files(figure, "leaderboard", provenance, ("png", "pdf"))


def leaderboard_files(result: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the suite's files by name. If no market has a share of a bound, there is no plot."""
    files = {
        "benchmark.json": to_json(result),
        "leaderboard.md": _as_markdown(result).encode(),
        "leaderboard.tex": _as_latex(result).encode(),
        "leaderboard.csv": to_csv(_leaderboard_rows(result), result),
        "markets.csv": to_csv(_market_rows(result), result),
    }
    if any(row["share_of_bound"] is not None for row in _market_rows(result)):
        files |= _figure_files(result)
    return files
