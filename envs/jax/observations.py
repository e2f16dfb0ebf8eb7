"""The members' features, which the docstring of `CoalitionEnv` defines."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from copace.envs.core.options import Options
from copace.envs.jax.rules import State, pace
from copace.envs.scenarios.scenario import Scenario, return_targets


def observe(state: State, scenario: Scenario, options: Options) -> Array:
    """Return every member's features, shaped (members, features)."""
    size, top, horizon = scenario.size, scenario.top_value, scenario.horizon
    budgets, values = state.market.budgets, state.values
    played = state.round.astype(jnp.float32)
    time_left = jnp.full(size, (horizon - played) / horizon)
    budget_left = state.remaining / budgets
    columns = [
        values / top,
        time_left,
        budget_left,
        pace(jnp.maximum(budget_left, 0), time_left),
        budgets / (top * horizon),
        (state.value_sums + values) / (top * jnp.minimum(played + 1, horizon)),
        state.wins / jnp.maximum(played, 1),
        state.last_paid / top,
    ]
    # Row k lists the other members, counted on from k.
    others = (np.arange(size)[:, None] + np.arange(1, size)) % size
    if options.observe == "coalition":
        top_other = values[others].max(-1, initial=0)
        others_budget = budgets[others].sum(-1)
        columns += [
            top_other / top,
            (1 + jnp.sign(values - top_other)) / 2,
            pace(jnp.maximum(state.remaining, 0)[others].sum(-1), others_budget * time_left),
            others_budget / (top * horizon),
        ]
    if (targets := return_targets(scenario)) is not None:
        needed = state.spend * targets.astype(np.float32)
        columns.append(jnp.where(targets > 0, pace(state.value_won, needed), 1))
    if options.messages:
        columns.append(state.next_values / top)
    blocks = [jnp.clip(jnp.stack(columns, -1), -1, 1)]

    if options.messages:
        said = jax.nn.one_hot(state.symbols, options.messages, dtype=jnp.float32)
        is_ahead = state.places < state.places[:, None]
        ahead = (is_ahead[..., None] * said).sum(1)
        shares = jnp.stack([ahead, said.sum(0) - said - ahead], -1) / max(size - 1, 1)
        blocks.append(jnp.concatenate([said[..., None], shares], -1))
    if options.feedback == "public":
        price = state.step_paid.sum() / (top * jnp.maximum(state.step_wins.sum(), 1))
        blocks.append(jnp.full((size, 1), jnp.minimum(price, 1)))
        blocks.append(state.step_wins[others] / options.rounds_per_step)
        if options.messages:
            is_ahead = state.places[others] < state.places[:, None]
            blocks.append(jnp.concatenate([is_ahead[..., None], said[others]], -1))
    return jnp.concatenate([block.reshape(size, block.size // size) for block in blocks], -1)
