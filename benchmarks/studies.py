"""The two tables of docs/baselines.md: python benchmarks/studies.py"""

from collections.abc import Iterator
from itertools import product

from copace.baselines import make_policy
from copace.envs import load_scenario
from copace.envs.core.episodes import episode_keys
from copace.experiments import compare
from copace.experiments.benchmarking import suite
from copace.experiments.output.safe_text import markdown_table
from copace.experiments.scoring.evaluation import evaluate
from copace.experiments.scoring.statistics import half_width


def adaptive_rows() -> Iterator[list[str]]:
    keys = episode_keys(suite.SEED, range(suite.EPISODES))
    for name in suite.MARKETS:
        market = load_scenario(name)
        policies = [make_policy(policy, market) for policy in ("adaptive", "hp-tuned", "ip-tuned")]
        ours, hp, ip = (one.utility / market.horizon for one in evaluate(market, policies, keys))
        gains = (ours - ip)[:, (ours - ip).mean(axis=0).argmin()]
        yield [
            name,
            f"{ours.sum() / hp.sum():.1%}",
            f"{gains.mean():+.5f} ± {half_width(gains):.5f}",
        ]


def rivals_rows() -> Iterator[list[str]]:
    rivals = load_scenario("paced-rivals")
    for name, rho, step in product(("symmetric", "asymmetric"), (0.01, 0.05, 0.3), (0.1, 2)):
        members = load_scenario(name, rho=rho).members
        market = rivals.replace(members=members, pacing={"step_scale": step})
        cp, hp = compare(market, "cp,hp", episodes=100).summary["policies"].values()
        welfare = [f"{policy['welfare_gain_over_ip']:+.4f}" for policy in (cp, hp)]
        worst = [f"{one['worst_gain']:+.5f} ± {one['ci95']['worst_gain']:.5f}" for one in (cp, hp)]
        yield [name, str(rho), str(step), *welfare, *worst]


if __name__ == "__main__":
    headings = ["Market", "Welfare, as a share of hp-tuned's", "Worst member's gain over ip-tuned"]
    print(markdown_table(headings, adaptive_rows()), end="\n\n")
    gains = [f"{who}, {rule}" for who in ("Welfare gain", "Worst gain") for rule in ("CP", "HP")]
    print(markdown_table(["Members", "rho", "Step scale", *gains], rivals_rows()))
