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
        order=np.zeros(members, np.int64),
        counts=np.zeros((2, num_symbols)),
        top_value=float(top_value),
    )


@kernel
def observe_messages(
    state: MessageState, next_values: FloatArray, now: int, out: FloatArray
) -> None:
    """Fill in the last features of `out`, which is shaped (num_envs, members, features)."""
    num_envs, members, num_features = out.shape
    order = state.order
    ahead = state.counts[0]  # By symbol: how many members earlier in the order said it.
    behind = state.counts[1]
    num_symbols = len(ahead)
    first = num_features - 3 * num_symbols
    per_other = 1 / max(members - 1, 1)
    for env in range(num_envs):
        for symbol in range(num_symbols):
            ahead[symbol] = behind[symbol] = 0.0
        for member in range(members):  # The round's public order: a Fisher-Yates shuffle.
            place = int(uniform(state.keys[env], now, ORDER + member) * (member + 1))
            order[member] = order[place]
            order[place] = member
            if state.symbols[env, member] != _SILENT:
                behind[state.symbols[env, member]] += 1
        for place in range(members):
            member = order[place]
            features = out[env, member]
            own_symbol = state.symbols[env, member]
            features[first - 1] = minimum(next_values[member, env] * (1 / state.top_value), 1.0)
            for symbol in range(num_symbols):
                said = 1.0 if symbol == own_symbol else 0.0
                behind[symbol] -= said
                features[first + 3 * symbol] = said
                features[first + 3 * symbol + 1] = ahead[symbol] * per_other
                features[first + 3 * symbol + 2] = behind[symbol] * per_other
                ahead[symbol] += said
