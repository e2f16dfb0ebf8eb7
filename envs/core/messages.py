"""What members hear of each other, with `messages`."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray, KeyArray
from copace.envs.jit.compiler import kernel, minimum
from copace.envs.sampling.hashing import ORDER, uniform

_NOTHING = -1


class Talk(NamedTuple):
    keys: KeyArray  # (lanes,)
    said: IntArray  # (lanes, members): the symbols of the last step
    order: IntArray  # (members,), working space
    counts: FloatArray  # (2, symbols), working space
    top_value: float


def start_talk(keys: KeyArray, members: int, symbols: int, top_value: float) -> Talk:
    said, order = np.full((len(keys), members), _NOTHING, np.int64), np.zeros(members, np.int64)
    return Talk(keys, said, order, np.zeros((2, symbols)), float(top_value))


@kernel
def listen(talk: Talk, next_values: FloatArray, now: int, out: FloatArray) -> None:
    """Fill in the last features of `out`, shaped (lanes, members, features)."""
    lanes, members, features = out.shape
    order, ahead, behind = talk.order, talk.counts[0], talk.counts[1]
    first, per_other = features - 3 * len(ahead), 1 / max(members - 1, 1)
    for lane in range(lanes):
        for symbol in range(len(ahead)):
            ahead[symbol] = behind[symbol] = 0.0
        for member in range(members):  # The round's public order, shuffled inside out.
            place = int(uniform(talk.keys[lane], now, ORDER + member) * (member + 1))
            order[member] = order[place]
            order[place] = member
            if talk.said[lane, member] != _NOTHING:
                behind[talk.said[lane, member]] += 1
        for place in range(members):
            member = order[place]
            row, own = out[lane, member], talk.said[lane, member]
            row[first - 1] = minimum(next_values[member, lane] * (1 / talk.top_value), 1.0)
            for symbol in range(len(ahead)):
                said = 1.0 if symbol == own else 0.0
                behind[symbol] -= said
                row[first + 3 * symbol] = said
                row[first + 3 * symbol + 1] = ahead[symbol] * per_other
                row[first + 3 * symbol + 2] = behind[symbol] * per_other
                ahead[symbol] += said
