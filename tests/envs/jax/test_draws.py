"""The JAX environment's draws, against the numba engine's and against closed forms."""

from collections import Counter

import jax
import numpy as np
import pytest
from scipy import stats

from copace.envs import vector_env
from copace.envs.jax import draws, make
from copace.envs.sampling.episodes import episode_keys
from copace.envs.sampling.sampler import OUTSIDE, VALUES

from helpers import UNIFORM, market, short

pytestmark = pytest.mark.jax
COUNT = 20_000
KEYS = jax.random.split(jax.random.key(0), COUNT)
NESTED = UNIFORM | {"factor": UNIFORM | {"low": 0.5}}
MARKETS = ["symmetric", "asymmetric-mixed", "unseen", "daily-cycle", "sudden-shift", "correlated"]


def rounds_of(env, first):
    """Each episode's market, and the draws of one round."""
    sampler = env.sampler

    def draw(key):
        cells = draws.random_cells(key, sampler.market_cells + sampler.round_cells)
        drawn = sampler.market(cells[: sampler.market_cells])
        return drawn, sampler.rounds(cells[sampler.market_cells :], drawn, first)

    drawn, one_round = jax.jit(jax.vmap(draw))(KEYS)
    return drawn, jax.tree.map(lambda rows: np.asarray(rows[:, 0]), one_round)


def assert_alike(ours, theirs):
    # Rounded, since float32 moves an atom.
    assert stats.ks_2samp(*np.round(np.array([ours, theirs], float), 4)).pvalue > 1e-4


@pytest.mark.parametrize("name", [*MARKETS, "nested"])
def test_budgets_values_and_outside_bids_are_distributed_as_in_the_engine(name):
    scenario = (
        market(NESTED, NESTED, rho=NESTED, horizon=20) if name == "nested" else short(name, 20)
    )
    envs = vector_env(scenario, COUNT)
    _, info = envs.reset(seed=0)
    theirs = envs.engine.draws(8, 3)
    drawn, ours = rounds_of(make(scenario), 8)
    assert_alike(ours.outside, theirs[0, OUTSIDE])
    for member in range(scenario.size):
        assert_alike(drawn.budgets[:, member], info["remaining_budget"][:, member])
        assert_alike(ours.values[:, member], theirs[2, VALUES + member])
    # These depend on how the members' draws go together.
    assert_alike(ours.values.max(axis=1), theirs[2, VALUES:].max(axis=0))
    assert_alike(ours.values[:, 0] - ours.outside, theirs[2, VALUES] - theirs[0, OUTSIDE])
    assert stats.kstest(ours.tie_break, "uniform").pvalue > 1e-4


def test_atoms_stay_atoms():
    dice = {"kind": "empirical", "values": [0.25, 1], "weights": [0.3, 0.7]}
    values = rounds_of(make(market(dice)), 0)[1].values
    assert set(np.unique(values)) == {0.25, 1}
    assert (values == 1).mean() == pytest.approx(0.7, abs=0.01)


def test_every_order_and_every_language_is_as_likely():
    _, state = jax.vmap(make(task="strangers").reset)(KEYS)
    for rows, count in ((state.places, 120), (state.partners, 24)):
        counts = Counter(map(tuple, np.asarray(rows)))
        assert len(counts) == count
        assert stats.chisquare(list(counts.values())).pvalue > 1e-4
    assert abs(np.corrcoef(state.values[:, 0], state.next_values[:, 0])[0, 1]) < 0.03


def test_the_pool_of_fair_has_no_validation_or_test_market():
    env = make(task="fair")
    pool = {tuple(row) for row in env.sampler.pool.factors}
    assert len(pool) == draws.POOL
    for split in ("validation", "test"):
        drawn = draws.draw_conditions(env.scenario, episode_keys(2306, range(7168), split))
        factors = np.vstack([drawn.outside, drawn.values]).T.astype(np.float32)
        assert not pool & set(map(tuple, factors))
    used = {tuple(row) for row in np.asarray(rounds_of(env, 0)[0].factors)}
    assert used <= pool
    assert len(used) > 0.65 * draws.POOL  # 1 - exp(-20,000 / 16,384) is 0.70.
