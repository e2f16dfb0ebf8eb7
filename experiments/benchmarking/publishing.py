"""The leaderboard as terminal tables, Markdown, LaTeX, CSV and a plot."""

from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from copace.envs.storage import to_json
from copace.experiments.benchmarking.entrants import FAILED
from copace.experiments.output import terminal
from copace.experiments.output.safe_text import latex, markdown, markdown_table, printable, to_csv
from copace.experiments.output.terminal import DASH, percent

_HEADINGS = [
    "rank",
    "policy",
    "share of bound, IQM",
    "worst gain over converged IP",
    "over ip",
    "members gaining",
    "episodes in budget",
    "markets",
]
_GAINS = ("worst_gain_over_ip_equilibrium", "worst_gain")
_SCRIPTED_OPTIONS = {"rotation": False, "budget": "hard"}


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


def _what_it_skipped(name: str, scenarios: Mapping[str, Any]) -> list[str]:
    reasons = {market: one["skipped"].get(name) for market, one in scenarios.items()}
    failures = {market: why for market, why in reasons.items() if why and why.startswith(FAILED)}
    unplayable = [market for market, why in reasons.items() if why and market not in failures]
    words = [f"on {market} {why}" for market, why in failures.items()]
    return words + [f"cannot play {', '.join(unplayable)}"] * bool(unplayable)


def _marked(row: Mapping[str, Any]) -> str:
    return row["policy"] + "†" * row["rotation"]


def _footnotes(result: Mapping[str, Any]) -> list[str]:
    """What a reader must know about a policy, in every format."""
    notes = []
    for row in result["leaderboard"]:
        name, options = row["policy"], row["options"] or {}
        entries = [
            summary["policies"][name]
            for summary in result["scenarios"].values()
            if name in summary["policies"]
        ]
        labels = {entry["label"] for entry in entries}
        if len(labels) > 1:  # What follows a colon then belongs to one market.
            labels = {label.partition(":")[0] for label in labels}
        words = [max(sorted(labels), key=len, default="")]
        if any(options.get(key, usual) != usual for key, usual in _SCRIPTED_OPTIONS.items()):
            words.append(terminal.describe_options(options, row["apart"]))
        words += _what_it_skipped(name, result["scenarios"])
        if any(words):
            notes.append(f"{name}: {'; '.join(filter(None, words))}.")
    unbounded = [
        market for market, summary in result["scenarios"].items() if summary["bound"] is None
    ]
    return notes + [
        f"{market} has no bound, since its outside bids react, and is not in the IQM."
        for market in unbounded
    ]


def _rows(result: Mapping[str, Any]) -> list[list[str]]:
    return [
        [
            str(row["rank"] or DASH),
            _marked(row),
            DASH
            if row["iqm"] is None
            else "{} ({:.2f}–{:.2f})".format(
                percent(row["iqm"], digits=2), *(100 * end for end in row["iqm_ci95"])
            ),
            *(DASH if row[key] is None else f"{row[key]:+.4f}" for key in _GAINS),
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


def _share_table(result: Mapping[str, Any]) -> str:
    bounded = {
        market: summary
        for market, summary in result["scenarios"].items()
        if summary["bound"] is not None
    }

    def cell(policy: Mapping[str, Any] | None) -> str:
        return (
            percent(policy["share_of_bound"], policy["ci95"].get("share_of_bound"))
            if policy
            else DASH
        )

    names = [row["policy"] for row in result["leaderboard"]]
    rows = [
        [name, *(cell(summary["policies"].get(name)) for summary in bounded.values())]
        for name in names
    ]
    return markdown_table(["policy", *bounded], rows)


def leaderboard_tables(result: Mapping[str, Any]) -> list[RenderableType]:
    headings = [
        "",
        "policy",
        "share of bound,\nIQM",
        "worst gain,\nconv. IP",
        "over\nip",
        "in\nbudget",
        "markets",
    ]
    rows = [row[:5] + row[6:] for row in _rows(result)]  # 80 columns leave no room for all.
    table = terminal.table(result["suite"], headings, rows, text_columns=2)
    return [table, terminal.text(_caption(result)), *map(terminal.text, _footnotes(result))]


def _as_markdown(result: Mapping[str, Any]) -> str:
    notes = "\n".join(f"- {markdown(note)}" for note in _footnotes(result))
    parts = [markdown_table(_HEADINGS, _rows(result)), markdown(_caption(result)), notes]
    return (
        "\n\n".join(
            [*parts, "Share of the bound in each market, with 95% intervals:", _share_table(result)]
        )
        + "\n"
    )


def _as_latex(result: Mapping[str, Any]) -> str:
    header, *body = (" & ".join(map(latex, row)) + r" \\" for row in [_HEADINGS, *_rows(result)])
    caption = latex(" ".join([_caption(result), *_footnotes(result)]))
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}\centering\small",
        r"\begin{tabular}{rlrrrrrr}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
        rf"\caption{{{caption}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _figure_files(result: Mapping[str, Any]) -> dict[str, bytes]:
    from copace.experiments.output.style import (
        figure_files,
        legend_below,
        line_styles,
        new_figure,
        plot_text,
    )

    rows = result["leaderboard"]
    figure, (panel,) = new_figure(1, 1, 7.5, 1.5 + 0.32 * len(rows))
    styles = line_styles(row["policy"] for row in rows)
    for at, row in enumerate(rows):
        name, colour = row["policy"], styles[row["policy"]]["color"]
        shares = [
            entry["share_of_bound"] for entry in _market_rows(result) if entry["policy"] == name
        ]
        shares = [100 * share for share in shares if share is not None]
        panel.plot(shares, [at] * len(shares), "|", color=colour, alpha=0.6, markersize=9)
        if row["iqm"] is not None:
            panel.plot([100 * end for end in row["iqm_ci95"]], [at, at], color=colour, linewidth=3)
            panel.plot(
                100 * row["iqm"], at, "o", color=colour, fillstyle="full" if row["rank"] else "none"
            )
    panel.plot([], [], "o", color="#555555", label="interquartile mean, with 95% interval")
    panel.plot([], [], "|", color="#555555", markersize=9, label="one market")
    labels = [plot_text(_marked(row)) + ("" if row["rank"] else " (unranked)") for row in rows]
    panel.set_yticks(range(len(rows)), labels)
    panel.set(
        xlabel="share of the hindsight bound (%)",
        title=printable(result["suite"]),
        ylim=(len(rows) - 0.5, -0.5),
    )
    if any(row["rotation"] for row in rows):
        panel.plot([], [], " ", label="† given the agency's rotation")
    legend_below(figure)
    provenance = {
        key: value for key, value in result.items() if key not in ("scenarios", "leaderboard")
    }
    return figure_files(figure, "leaderboard", provenance, ("png", "pdf"))


def leaderboard_files(result: Mapping[str, Any]) -> dict[str, bytes]:
    flat = [
        {key: row[key] for key in ("rank", "policy", "iqm")}
        | dict(zip(("iqm_low", "iqm_high"), row["iqm_ci95"] or (None, None), strict=True))
        | {
            key: row[key]
            for key in ("worst_gain", "worst_market", "members_gaining", "feasible", "markets")
        }
        | {"plays": row["options"] and terminal.describe_play(row["options"])}
        | {"sees": row["options"] and terminal.describe_sight(row["options"], row["apart"])}
        | {key: row[key] for key in ("rotation", "worst_gain_over_ip_equilibrium")}
        for row in result["leaderboard"]
    ]
    return _figure_files(result) | {
        "benchmark.json": to_json(result),
        "leaderboard.md": _as_markdown(result).encode(),
        "leaderboard.tex": _as_latex(result).encode(),
        "leaderboard.csv": to_csv(flat, result),
        "markets.csv": to_csv(_market_rows(result), result),
    }
