"""Two Q-learners bid against each other, and then one is forced to deviate.

    python examples/tacit_collusion.py --auction first

This is the experiment of Banchio and Skrzypacz (arXiv 2202.05947): at the first price the learners
settle on low bids, and at the second they compete. Low prices alone do not prove collusion, so, as
in Calvano et al. (2020), bidder 0 is then made to bid high once. A punishment would show in the
plot as higher bids from bidder 1, and then a return. With --feedback, a learner's state is the last
winner's price, which gives it something to react to.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from copace.envs import load_scenario, vector_env

BIDS = np.arange(1, 20) / 20
BEFORE, AFTER = 10, 40  # Rounds that are shown around the forced bid.


@dataclass
class Args:
    auction: str = "first"
    feedback: bool = False
    rounds: int = 1_000_000
    runs: int = 100  # Independent pairs of learners, one in each environment.
    seed: int = 0
    learning_rate: float = 0.05
    discount: float = 0.99
    exploration: float = 0.025
    exploration_decay: float = 0.0002
    initial_q: float = 100.0  # Optimistic: no bidder can earn more than 0.95 / (1 - discount).
    out: str = "tacit_collusion.png"


def learn(args):
    """Return each run's mean price in its last 1,000 rounds, and the bids around the deviation."""
    market = load_scenario("duopoly", horizon=args.rounds + AFTER).replace(auction=args.auction)
    options = {"feedback": "public"} if args.feedback else {}
    envs = vector_env(market, args.runs, action="bid", observe="own", dtype="float64", **options)
    random = np.random.default_rng(args.seed)
    learners = np.arange(2 * args.runs)
    q = np.full((len(learners), 20 if args.feedback else 1, len(BIDS)), args.initial_q)
    states = np.zeros(len(learners), int)
    prices = np.zeros(args.runs)
    shown = []

    envs.reset(seed=args.seed)
    for now in range(args.rounds + AFTER):
        actions = q[learners, states].argmax(axis=1)
        explores = random.random(len(learners)) < args.exploration * np.exp(
            -args.exploration_decay * now
        )
        if explores.any():
            actions[explores] = random.integers(len(BIDS), size=explores.sum())
        if now == args.rounds:
            actions[::2] = np.minimum(actions[1::2] + 4, len(BIDS) - 1)  # 0.2 above bidder 1.
        bids = BIDS[actions].reshape(args.runs, 2)
        observations, rewards, _, _, info = envs.step(bids)

        next_states = states
        if args.feedback:
            price = observations[..., envs.observation_names.index("winner_paid")]
            next_states = np.rint(20 * price.ravel()).astype(int)
        targets = rewards.ravel() + args.discount * q[learners, next_states].max(axis=1)
        q[learners, states, actions] += args.learning_rate * (
            targets - q[learners, states, actions]
        )
        states = next_states

        if args.rounds - 1000 <= now < args.rounds:
            prices += info["paid"].sum(axis=1) / min(args.rounds, 1000)
        if now >= args.rounds - BEFORE:
            shown.append(bids)
    return prices, np.array(shown)


def plot(bids, title):
    """Draw each bidder's mean bid around the forced one. `bids` is (rounds, runs, bidders)."""
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    panel = figure.subplots()
    for bidder, label in enumerate(["bidder 0, forced up in round 0", "bidder 1"]):
        panel.plot(range(-BEFORE, AFTER), bids[..., bidder].mean(axis=1), ".-", label=label)
    panel.set(xlabel="rounds after the deviation", ylabel="mean bid", title=title, ylim=(0, 1))
    panel.legend()
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in vars(Args()).items():
        kind = {"action": "store_true"} if default is False else {"type": type(default)}
        parser.add_argument(f"--{name.replace('_', '-')}", default=default, **kind)
    args = Args(**vars(parser.parse_args()))
    prices, bids = learn(args)
    print(f"The mean price at the end is {prices.mean():.3f}, over {args.runs} runs.")
    plot(bids, f"Q-learners at the {args.auction} price").savefig(args.out, dpi=150)
    print(f"Saved {args.out}")
