"""The JAX environment and its learner, on one core. It needs JaxMARL.

`scripts/check-ecosystem` makes an environment that has it, at .venv-ecosystem/jaxmarl.
"""

import importlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import tables
from benchmarks.speed.timing import Figure, at_least, best_times
from benchmarks.studies.standard_baselines import long_runs, plan
from benchmarks.studies.standard_baselines.records import FOLDER

COPIES, STEPS = 256, 200
LEARNER_STEPS = 500_000


def _stepping(env: Any) -> Callable[[], object]:
    """Return a compiled loop of `step`, with its resets, which uses every observation."""
    import jax

    actions = {agent: jax.numpy.ones(COPIES, int) for agent in env.agents}

    def step(state: Any, key: Any) -> Any:
        keys = jax.random.split(key, COPIES)
        observations, state, rewards, _, _ = jax.vmap(env.step)(keys, state, actions)
        return state, (observations, rewards)

    _, state = jax.vmap(env.reset)(jax.random.split(jax.random.key(0), COPIES))
    keys = jax.random.split(jax.random.key(1), STEPS)
    loop = jax.jit(lambda state: jax.lax.scan(step, state, keys))
    return lambda: jax.block_until_ready(loop(state))


def _learners() -> Figure:
    """Both have their published settings for `talk`. Compiling is not counted."""
    import jax
    import torch

    torch.set_num_threads(1)
    sys.path.insert(0, str(tables.ROOT / "examples"))
    ours, theirs = map(importlib.import_module, ("mappo_jax", "mappo_gru"))
    short = {"total_steps": LEARNER_STEPS, "num_checkpoints": 1}

    def published(runs: list[plan.Run], method: str) -> plan.Settings:
        return next(r for r in runs if (r.method, r.settings["task"]) == (method, "talk")).settings

    args = ours.Args(**published(long_runs.table_runs(FOLDER), long_runs.FEED_FORWARD) | short)
    train = jax.jit(ours.make_train(args)).lower(jax.random.key(0)).compile()
    started = time.perf_counter()
    jax.block_until_ready(train(jax.random.key(0)))
    batch_steps, updates = ours.schedule(ours.make_env(args), args)
    fast = batch_steps * (updates + 1) / (time.perf_counter() - started)

    reached: list[tuple[int, float]] = []
    short = {"total_steps": LEARNER_STEPS // 4, "num_checkpoints": 4}
    args = theirs.Args(**published(plan.table_runs(FOLDER), "mappo-gru") | short)
    theirs.train(args, lambda steps, _: reached.append((steps, time.perf_counter())))
    slow = (reached[-1][0] - reached[0][0]) / (reached[-1][1] - reached[0][1])
    detail = f" ({fast / 1e3:.0f}k against {slow / 1e3:.0f}k steps/s)"
    return at_least("`mappo_jax.py` on `talk` over `mappo_gru.py`", fast / slow, 4, "×", detail)


def measure(scratch: Path) -> Iterator[Figure]:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # Before XLA counts the cores.
    import jaxmarl

    from copace.envs.jax import make

    spread = jaxmarl.make("MPE_simple_spread_v3", num_agents=5, num_landmarks=5)
    ours, theirs = best_times(
        _stepping(make(task="talk", levels=11)), _stepping(spread), repeats=20
    )
    detail = f" ({COPIES * STEPS / ours / 1e6:.1f}M steps/s)"
    what = "`talk` in 256 environments over JaxMARL's MPE spread with five agents"
    yield at_least(what, theirs / ours, 3, "×", detail)
    yield _learners()
