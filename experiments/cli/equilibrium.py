"""`copace equilibrium`: solve for the equilibria of IP, CP and HP."""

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
    """Solve for the equilibria of IP, CP and HP, and the online bound."""
    market = common.scenario_from(scenario, None, rho, None, {})
    result = equilibrium(market, seed=seed, check_monotonicity=monotonicity, misreport=misreport)
    parts = [_members_table(market.name, result), _welfare_table(result)]
    for rule, check in result.get("monotonicity", {}).items():
        parts.append(_monotonicity_line(rule, check))
    if "misreport" in result:
        parts.append(_misreport_table(**result["misreport"]))
    parts += map(terminal.text, result["notes"])
    return result, parts


def _members_table(market_name: str, result: dict[str, Any]) -> RenderableType:
    rows = []
    for rule in RULES:
        for member, rho in enumerate(result["rho"]):
            figures = [f"{result[rule][key][member]:.6f}" for key in _COLUMNS]
            rows.append([rule if member == 0 else "", member, f"{rho:.6g}", *figures])
    headings = ["rule", "member", "rho", *_COLUMNS]
    return terminal.table(f"{market_name}: equilibria, per round", headings, rows)


def _welfare_table(result: dict[str, Any]) -> RenderableType:
    rows = [
        [rule, f"{result[rule]['welfare']:.6f}", f"{result[rule]['residual']:.0e}"]
        for rule in RULES
    ]
    rows.append(["online bound", f"{result['online_bound']:.6f}", ""])
    return terminal.table("", ["", "welfare", "residual"], rows)


def _monotonicity_line(rule: str, check: dict[str, Any]) -> RenderableType:
    verdict = "holds at every point tried" if check["constant"] > 1e-9 else "fails"
    constant = round(check["constant"], 9) + 0  # Adding 0 turns -0.0 into 0.0.
    multipliers = [round(multiplier, 3) for multiplier in check["at"]]
    return terminal.text(
        f"Strong monotonicity of {rule.upper()} {verdict}: "
        f"the constant is {constant:.3g} at {multipliers}."
    )


def _misreport_table(member: int, sweep: list[dict[str, Any]]) -> RenderableType:
    columns = [(rule, measure) for measure in ("utility", "value") for rule in RULES]
    changes = {(row["reported_share"], row["rule"]): row for row in sweep}
    rows = []
    for share in dict.fromkeys(row["reported_share"] for row in sweep):
        cells = [f"{changes[share, rule][f'{measure}_change']:+.6f}" for rule, measure in columns]
        rows.append([f"{share:.0%}", *cells])
    headings = ["reports", *(f"{rule} {measure}" for rule, measure in columns)]
    return terminal.table(f"What member {member} gains by under-reporting", headings, rows)
