"""The features that `messages` adds: the next value, and what the members said in the last step."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray, KeyArray
from copace.envs.jit.compiler import kernel, minimum
from copace.envs.sampling.hashing import ORDER, uniform

_SILENT = -1  # Before the first step.


class MessageState(NamedTuple):
    """The last step's symbols, and what `observe_messages` needs beside them."""

    keys: KeyArray  # (num_envs,)
    symbols: IntArray  # (num_envs, members)
    places: IntArray  # (num_envs, members): in the coming round's order
    order: IntArray  # (members,), scratch
    counts: FloatArray  # (2, num_symbols), scratch
    top_value: float


def new_message_state(
    keys: KeyArray, members: int, num_symbols: int, top_value: float
) -> MessageState:
    """Return the state in which nobody has said anything."""
    return MessageState(
        keys=keys,
        symbols=np.full((len(keys), members), _SILENT, np.int64),
        places=np.zeros((len(keys), members), np.int64),
        order=np.zeros(members, np.int64),
        counts=np.zeros((2, num_symbols)),
        top_value=float(top_value),
    )


@kernel
def observe_messages(
    state: MessageState, next_values: FloatArray, now: int, first: int, out: FloatArray
) -> None:
    """Fill in `out`, (num_envs, members, features), in which `first` is the column of said_0."""
    num_envs, members, _ = out.shape
    order = state.order
    ahead = state.counts[0]  # By symbol: how many members earlier in the order said it.
    behind = state.counts[1]
    num_symbols = len(ahead)
    per_other = 1 / max(members - 1, 1)
    per_top = 1 / state.top_value
    one = np.uint64(1)  # Unsigned indices compile without a test for negative ones.
    for env in range(num_envs):
        symbols = state.symbols[env]
        has_spoken = symbols[0] != _SILENT
        for symbol in range(num_symbols):
            ahead[symbol] = behind[symbol] = 0.0
        for member in range(members):  # The round's public order: a Fisher-Yates shuffle.
            place = np.uint64(int(uniform(state.keys[env], now, ORDER + member) * (member + 1)))
            order[member] = order[place]
            order[place] = member
            if has_spoken:
                behind[np.uint64(symbols[member])] += 1
        for position in range(members):
            speaker = np.uint64(order[position])
            state.places[env, speaker] = position
            features = out[env, speaker]
            own_symbol = np.uint64(symbols[speaker])
            column = np.uint64(first)
            features[column - one] = minimum(next_values[speaker, env] * per_top, 1.0)
            if has_spoken:
                behind[own_symbol] -= 1
            for symbol in range(num_symbols):
                features[column] = 1.0 if np.uint64(symbol) == own_symbol else 0.0
                features[column + one] = ahead[symbol] * per_other
                features[column + one + one] = behind[symbol] * per_other
                column += np.uint64(3)
            if has_spoken:
                ahead[own_symbol] += 1
