"""The whole-episode fast path, how it scales, and the equilibrium solver."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from copace.baselines import HP
from copace.baselines.pacing.fast_path import BLOCK_ROUNDS, RULES, play_block
from copace.envs import Scenario, load_scenario
from copace.envs.core.market import auction_of, new_market
from copace.envs.core.pacing import start_pacer
from copace.envs.game import game_of
from copace.envs.jit.compiler import compile_for, kernel, padded
from copace.envs.jit.threads import BATCH_SIZE
from copace.envs.sampling.episodes import episode_keys
from copace.envs.sampling.sampler import VALUES, Sampler, draw_rounds
from copace.experiments import equilibrium
from copace.experiments.scoring.play import play_policies

from benchmarks.speed import scalar_hp
from benchmarks.speed.timing import Figure, at_least, at_most, best_times, run_python


def _against_the_scalar_loop() -> Figure:
    """Both play draws made beforehand. Only the fast path also breaks ties and keeps full books."""
    scenario, episodes = load_scenario(), episode_keys(0, range(BATCH_SIZE))
    dealer, horizon = Sampler(scenario), scenario.horizon
    draws, sampler = dealer.whole_episode(episodes[:1]), dealer.state_for(episodes)
    scalar = partial(scalar_hp.play, draws, 0.05 * horizon, 0.1 / math.sqrt(horizon), 1.0, 20.0)
    (compiled,) = play_policies(game_of(scenario), [HP()], episodes[:1])
    assert math.isclose(scalar(), compiled.utility.sum())

    budgets, block = (
        np.full((5, BATCH_SIZE), 1e9),
        padded(np.zeros((BLOCK_ROUNDS, VALUES + 5, BATCH_SIZE))),
    )
    lengths = np.full(BATCH_SIZE, round(1e9 / 0.05))
    pacer, market = (
        padded(start_pacer([scenario.pacing] * 5, budgets, lengths)),
        new_market(scenario, budgets, lengths),
    )
    arguments = RULES.index("hp"), market, pacer, BATCH_SIZE, block, 0, auction_of(scenario)
    slow, drawing, fast = best_times(
        scalar,
        partial(compile_for(draw_rounds, sampler, 0, block), sampler, 0, block),
        partial(compile_for(kernel(play_block), *arguments), *arguments),
        repeats=3000,
    )
    slow, drawing, fast = (
        1e9 * slow / horizon,
        *(1e9 * t / block[:, 0].size for t in (drawing, fast)),
    )
    detail = f" ({fast:.1f} against {slow:.0f} ns an auction; draws add {drawing:.1f})"
    return at_least("HP's fast path over a scalar numba loop", slow / fast, 5, "×", detail)


def _market(members: int, horizon: int) -> Scenario:
    scenario = load_scenario(horizon=horizon)
    return scenario.replace(members=[scenario.members[0].replace(count=members)])


def _play(members: int, horizon: int, episodes: int = 16, threads: int = 1) -> None:
    game = game_of(_market(members, horizon))
    play_policies(game, [HP()], episode_keys(0, range(episodes)), threads)


def measure(scratch: Path) -> Iterator[Figure]:
    yield _against_the_scalar_loop()
    one, two = best_times(*(partial(_play, 5, 20_000, 2000, n) for n in (1, 2)), repeats=10)
    yield at_least("Two threads over one", one / two, 1.8, "×")

    sizes = (15, 200_000), (150, 20_000), (150, 200_000)
    fewer, shorter, large = best_times(*(partial(_play, *size) for size in sizes), repeats=3)
    yield at_most("Time at K = 150 over K = 15 (T = 200,000)", large / fewer, 15, "×")
    yield at_most("Time at T = 200,000 over 20,000 (K = 150)", large / shorter, 15, "×")
    short, long = (run_python("-m", __name__, horizon)[1] for horizon in (20_000, 200_000))
    yield at_most("Memory at T = 200,000 over 20,000", long / short, 1.1, "×", f" ({long:.0f} MB)")

    # A new market each time, since the solvers keep what they found for the last ones.
    markets = (load_scenario("asymmetric").replace(reserve=1e-4 * n) for n in range(3))
    (seconds,) = best_times(lambda: equilibrium(next(markets)), repeats=3)
    yield at_most("Equilibria and online bound, five unlike members", seconds, 1, " s")


if __name__ == "__main__":  # A process of its own, for the memory figure.
    import sys

    _play(150, int(sys.argv[1]))
