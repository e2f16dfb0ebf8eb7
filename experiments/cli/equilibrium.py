from typing import Annotated, Any

import typer
from rich.console import RenderableType

from copace.baselines.pacing.fast_path import RULES
from copace.experiments.cli import common
from copace.experiments.output import terminal
from copace.experiments.scoring.equilibria import equilibrium

_COLUMNS = ("multiplier", "spend", "value", "utility")


@common.subcommand()
def command(
    scenario: common.ScenarioName = None,
    rho: common.Rho = None,
    seed: Annotated[int, typer.Option(help="Picks the budgets, where they are drawn.")] = 0,
    monotonicity: Annotated[
        bool, typer.Option("--monotonicity", help="Check the paper's assumption numerically.")
    ] = False,
    misreport: Annotated[
        int | None, typer.Option(metavar="MEMBER", help="Sweep this member's under-reports.")
    ] = None,
) -> common.Output:
    market = common.scenario_from(scenario, None, rho, None, {})
    found = equilibrium(market, seed=seed, check_monotonicity=monotonicity, misreport=misreport)
    rows = [
        [
            "" if member else rule,
            member,
            f"{rate:.6g}",
            *(f"{found[rule][key][member]:.6f}" for key in _COLUMNS),
        ]
        for rule in RULES
        for member, rate in enumerate(found["rho"])
    ]
    totals = [
        [rule, f"{found[rule]['welfare']:.6f}", f"{found[rule]['residual']:.0e}"] for rule in RULES
    ]
    parts: list[RenderableType] = [
        terminal.table(
            f"{market.name}: equilibria, per round", ["rule", "member", "rho", *_COLUMNS], rows
        ),
        terminal.table(
            "",
            ["", "welfare", "residual"],
            [*totals, ["online bound", f"{found['online_bound']:.6f}", ""]],
        ),
    ]
    return found, [*parts, *_extras(found), *map(terminal.text, found["notes"])]


def _extras(found: dict[str, Any]) -> list[RenderableType]:
    parts: list[RenderableType] = []
    for rule, check in found.get("monotonicity", {}).items():
        verdict = "holds at every point tried" if check["constant"] > 1e-9 else "fails"
        where = [round(multiplier, 3) for multiplier in check["at"]]
        parts.append(
            terminal.text(
                f"Strong monotonicity of {rule.upper()} {verdict}: "
                f"the constant is {round(check['constant'], 9) + 0:.3g} at {where}."
            )
        )
    if "misreport" in found:
        sweep = found["misreport"]["sweep"]
        rows = [
            [
                f"{share:.0%}",
                *(
                    f"{row[key]:+.6f}"
                    for key in ("utility_change", "value_change")
                    for row in sweep
                    if row["reported_share"] == share
                ),
            ]
            for share in dict.fromkeys(row["reported_share"] for row in sweep)
        ]
        headings = [
            "reports",
            *(f"{rule} {measure}" for measure in ("utility", "value") for rule in RULES),
        ]
        parts.append(
            terminal.table(
                f"What member {found['misreport']['member']} gains by under-reporting",
                headings,
                rows,
            )
        )
    return parts
