"""The features that `feedback="public"` adds: who won, at what price, and who said what.

A member counts the others on from itself, so `other_1` of the last member is member 0.
"""

from collections.abc import Sequence

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.jit.compiler import kernel, maximum, minimum

FIRST_FEATURE = "winner_paid"


def feedback_names(members: int, num_symbols: int | None) -> tuple[str, ...]:
    """Return the features' names: those of `observe_results`, then of `observe_speakers`."""
    others = [f"other_{distance}" for distance in range(1, members)]
    names = [FIRST_FEATURE, *(f"{other}_won" for other in others)]
    for other in others if num_symbols else ():
        names.append(f"{other}_is_ahead")
        names += [f"{other}_said_{symbol}" for symbol in range(num_symbols or 0)]
    return tuple(names)


def split_feedback(observations: FloatArray, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """Return views of observations, (episodes, members, features), that have messages.

    Returns:
        Whether each other member won, (others, episodes, members), and whether it is ahead and
        then what it said, (others, episodes, members, 1 + symbols).
    """
    first = names.index(FIRST_FEATURE) + 1
    others = sum(name.endswith("_is_ahead") for name in names)
    width = sum(name.startswith("said_") for name in names) + 1
    speakers = observations[..., first + others :].reshape(*observations.shape[:2], others, width)
    return np.moveaxis(observations[..., first : first + others], 2, 0), np.moveaxis(speakers, 2, 0)


@kernel
def observe_results(
    results: FloatArray, rounds: int, top_value: float, first: int, out: FloatArray
) -> None:
    """Write the members' mean price and each other member's share of wins, from `first` on.

    Args:
        results: (2, members, num_envs): what each member paid in the step, and its wins.
        rounds: In a step.
        top_value: The scale of money.
        first: The column of FIRST_FEATURE.
        out: (num_envs, members, features).
    """
    num_envs, members, _ = out.shape
    per_round = 1 / rounds
    for env in range(num_envs):
        paid = wins = 0.0
        for member in range(members):
            paid += results[0, member, env]
            wins += results[1, member, env]
        price = minimum(paid / (maximum(wins, 1.0) * top_value), 1.0)
        for member in range(members):
            out[env, member, np.uint64(first)] = price
            for distance in range(1, members):
                other = member + distance - members * (member + distance >= members)
                share = results[1, np.uint64(other), env] * per_round
                out[env, member, np.uint64(first + distance)] = share


@kernel
def observe_speakers(symbols: IntArray, places: IntArray, first: int, out: FloatArray) -> None:
    """Write each other member's place in the order and its symbol, from `first` to the end.

    `symbols` and `places` are (num_envs, members), and `out` is (num_envs, members, features).
    """
    num_envs, members, num_features = out.shape
    width = (num_features - first) // max(members - 1, 1)
    for env in range(num_envs):
        for member in range(members):
            for column in range(first, num_features):
                out[env, member, np.uint64(column)] = 0.0
            for distance in range(1, members):
                other = np.uint64(member + distance - members * (member + distance >= members))
                column = first + (distance - 1) * width
                # Silence is -1, so it falls on the column that the next line overwrites.
                out[env, member, np.uint64(column + 1 + symbols[env, other])] = 1.0
                out[env, member, np.uint64(column)] = places[env, other] < places[env, member]
