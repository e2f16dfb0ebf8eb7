"""The baselines' tables.

    python -m benchmarks.studies.baselines

They are the leaderboard, and the tables of docs/baselines.md.
"""

import shutil
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from copace.baselines import make_policy
from copace.envs import load_scenario
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import benchmark, compare
from copace.experiments.benchmarking import suite
from copace.experiments.jobs.executors import open_executor
from copace.experiments.scoring.play import play_policies
from copace.experiments.scoring.statistics import half_width

from benchmarks import tables

COMMAND = "python -m benchmarks.studies.baselines"
# By baseline: what the table calls it, and what it is given to coordinate.
PAPER = {
    "ip": ("IP, at the paper's settings", "Nothing"),
    "cp": ("CP, at the paper's settings", "An election"),
    "hp": ("HP, at the paper's settings", "An election"),
    "ip-tuned": ("IP, tuned", "Nothing"),
    "cp-tuned": ("CP, tuned", "An election"),
    "hp-tuned": ("HP, tuned", "An election"),
    "constant": ("A constant shade", "Nothing"),
    "pace-rule": ("Shade = a + g × pace", "Nothing"),
    "constant-rotated": ("A constant shade", "Rotation"),
    "pace-rule-rotated": ("Shade = a + g × pace", "Rotation"),
}
LEARNED = [
    ("PPO", "Rotation"),
    ("PPO, learning to take turns", "Who has the top value"),
    ("PPO, each member for itself", "Nothing"),
]


def store_paper() -> None:
    """Store each policy's share of the bound in the paper's symmetric market."""
    results = compare("symmetric", list(PAPER)).summary["policies"]
    shares = [results[name]["share_of_bound"] for name in PAPER]
    shares += [row["median"] for row in tables.read("training")["rows"][: len(LEARNED)]]
    described = zip([*PAPER.values(), *LEARNED], shares, strict=True)
    rows = [
        {"policy": policy, "given": given, "share": share} for (policy, given), share in described
    ]
    tables.store(
        "paper",
        COMMAND,
        {"Policy": "{policy}", "Coordinates by": "{given}", "Share": "{share:.1%}"},
        rows,
    )


def store_suite() -> None:
    """Run the suite, and store its leaderboard, its figure and each market's shares."""
    with tempfile.TemporaryDirectory() as folder, open_executor() as executor:
        result = benchmark(out=folder, executor=executor)
        shutil.copy(Path(folder) / "leaderboard.png", tables.FIGURES)
    columns = {
        "Rank": "{rank}",
        "Policy": "`{policy}`",
        "Share of the bound, IQM": "{iqm:.2%} ({iqm_ci95[0]:.2%} to {iqm_ci95[1]:.2%})",
        "Worst gain over converged IP": "{worst_gain_over_ip_equilibrium:+.4f}",
        "Over `ip`": "{worst_gain:+.4f}",
        "Members gaining": "{members_gaining:.1%}",
        "In budget": "{feasible:.0%}",
        "Markets": "{markets}",
    }
    tables.store("leaderboard", COMMAND, columns, result["leaderboard"])


def adaptive_rows() -> Iterator[dict[str, Any]]:
    """Yield, for each market of the suite, how `adaptive` compares with tuned HP and IP."""
    episodes = episode_keys(suite.SEED, range(suite.EPISODES))
    for name in suite.MARKETS:
        market = load_scenario(name)
        policies = [make_policy(policy, market) for policy in ("adaptive", "hp-tuned", "ip-tuned")]
        results = play_policies(game_of(market), policies, episodes)
        adaptive, hp, ip = (result.utility / market.horizon for result in results)
        worst_member = (adaptive - ip).mean(axis=0).argmin()
        gains = (adaptive - ip)[:, worst_member]
        yield {
            "market": name,
            "share": adaptive.sum() / hp.sum(),
            "worst": [gains.mean(), float(half_width(gains))],
        }


def rivals_rows() -> Iterator[dict[str, Any]]:
    """Yield the gains of CP and HP over IP against rivals who pace."""
    rivals = load_scenario("paced-rivals")
    for name, rho, step in product(("symmetric", "asymmetric"), (0.01, 0.05, 0.3), (0.1, 2)):
        market = rivals.replace(
            members=load_scenario(name, rho=rho).members, pacing={"step_scale": step}
        )
        results = compare(market, "cp,hp", episodes=100).summary["policies"]
        yield {"members": name, "rho": rho, "step": step} | {
            rule: [row["welfare_gain_over_ip"], row["worst_gain"], row["ci95"]["worst_gain"]]
            for rule, row in results.items()
        }


if __name__ == "__main__":
    store_paper()
    store_suite()
    columns = {"Market": "`{market}`", "Welfare, as a share of `hp-tuned`'s": "{share:.1%}"}
    columns["Worst member's gain over `ip-tuned`"] = "{worst[0]:+.5f} ± {worst[1]:.5f}"
    tables.store("adaptive", COMMAND, columns, adaptive_rows())
    columns = {"Members": "`{members}`", "rho": "{rho}", "Step scale": "{step}"}
    columns |= {f"Welfare gain, {rule.upper()}": f"{{{rule}[0]:+.4f}}" for rule in ("cp", "hp")}
    columns |= {
        f"Worst gain, {rule.upper()}": f"{{{rule}[1]:+.5f}} ± {{{rule}[2]:.5f}}"
        for rule in ("cp", "hp")
    }
    tables.store("rivals", COMMAND, columns, rivals_rows())
