"""The inputs of MAPPO's actor, and the actions that a network's outputs stand for.

Training and play share this code, so that a network meets the same inputs in both.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copace.agents.inference.spec import PolicySpec
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.core.actions import with_symbols
from copace.envs.core.feedback import split_feedback
from copace.envs.core.observations import OWN
from copace.envs.core.options import Options

_TIME_LEFT = OWN.index("time_left")
_LOG_SCALE = 0.01  # The symmetric logarithm is nearly linear below this.
_MEMORY_SPAN = 0.06  # The time constant of the moving averages, as a share of the episode.
_FEATURES_PER_SYMBOL = 3  # said_k, ahead_said_k and behind_said_k


def input_names(observation_names: Sequence[str], spec: PolicySpec) -> list[str]:
    """Return the name of each input that `InputBuilder` makes, in order."""
    features = list(observation_names)
    if spec.messages and spec.role_input:
        features.append("ahead_said_the_same")
    if spec.messages and spec.rank_input:
        features += ["others_said_higher", "others_said_lower"]
    if spec.keeps_records:
        records = [f"record of symbol {symbol}" for symbol in range(spec.messages or 0)]
        features += records + [f"{record} times next_value" for record in records]
    names = features + [f"log of {name}" for name in features]
    if spec.memory:
        names += [f"recent change of {name}" for name in features]
        names.append("recent bids")
    return names


class InputBuilder:
    """Turns each member's own observations into the actor's inputs. Make one after each reset.

    The inputs are the features and their symmetric logarithms, since budgets and win rates differ
    by orders of magnitude. With `memory`, they also hold each feature's distance from its moving
    average, and the moving average of the member's bids. With public feedback too, they hold each
    symbol's record: how often another member who sent it in this episode went on to win.
    """

    def __init__(self, spec: PolicySpec, observation_names: Sequence[str]) -> None:
        self._spec = spec
        num_symbols = spec.messages or 0
        self._names = observation_names
        first = observation_names.index("said_0") if num_symbols else 0
        self._message_columns = np.s_[first : first + _FEATURES_PER_SYMBOL * num_symbols]
        self._last_said: FloatArray | None = None
        self._is_higher = np.triu(np.ones((num_symbols, num_symbols), np.float32), 1)
        self._average_features: FloatArray | None = None
        self._average_bids: FloatArray
        self._last_time_left: FloatArray

    def __call__(self, observations: FloatArray, last_bids: FloatArray | None) -> FloatArray:
        """Return the inputs of one step, shaped (episodes, members, inputs).

        Args:
            observations: Shaped (episodes, members, features).
            last_bids: The previous step's scaled bids, from `to_actions`. None at the first step.
        """
        features: Any = observations.astype(np.float32, copy=False)
        if self._spec.messages:
            extras = self._summarise_messages(features)
            if self._spec.keeps_records:
                records = self._update_records(features)
                extras += [records, records * features[..., [self._names.index("next_value")]]]
            features = np.concatenate([features, *extras], axis=-1)
        logarithms = np.copysign(np.log1p(np.abs(features) / _LOG_SCALE), features)
        parts = [features, logarithms]
        if self._spec.memory:
            parts += self._update_memory(features, last_bids)
        return np.concatenate(parts, axis=-1)

    def _summarise_messages(self, features: FloatArray) -> list[FloatArray]:
        """Return the role and rank inputs that are asked for, as shares of the other members.

        The role counts those who are ahead in the order and sent the same symbol. Without it,
        members who sent the same symbol tend to act alike. The ranks count those who sent a symbol
        with a higher number, and with a lower one.
        """
        said, ahead_said, behind_said = (
            features[..., self._message_columns][..., offset::_FEATURES_PER_SYMBOL]
            for offset in range(_FEATURES_PER_SYMBOL)
        )
        shares = []
        if self._spec.role_input:
            shares.append(np.einsum("...s,...s", said, ahead_said))
        if self._spec.rank_input:
            others_said = ahead_said + behind_said
            for relation in (self._is_higher, self._is_higher.T):
                # One product for all episodes. It only picks a row, so nothing is rounded.
                related = (said.reshape(-1, len(relation)) @ relation).reshape(said.shape)
                shares.append(np.einsum("...s,...s", related, others_said))
        return [share[..., None] for share in shares]

    def _update_records(self, features: FloatArray) -> FloatArray:
        """Return each symbol's wins over its claims, shaped (episodes, members, symbols)."""
        won, speakers = split_feedback(features, self._names)
        said = speakers[..., 1:].copy()
        if self._last_said is None:
            self._claims, self._wins = np.zeros((2, *said.shape[1:]), np.float32)
        else:  # What was heard a step ago is about the round that was just played.
            self._claims += self._last_said.sum(axis=0)
            self._wins += (self._last_said * won[..., None]).sum(axis=0)
        self._last_said = said
        return self._wins / (self._claims + 1)

    def _update_memory(
        self, features: FloatArray, last_bids: FloatArray | None
    ) -> list[FloatArray]:
        time_left = features[..., _TIME_LEFT, None]
        if self._average_features is None or last_bids is None:
            self._average_features = features.copy()
            self._average_bids = np.zeros_like(time_left)
        else:
            # By time and not by steps, so that it means the same at any horizon.
            weight = -np.expm1((time_left - self._last_time_left) / _MEMORY_SPAN)
            self._average_features += weight * (features - self._average_features)
            self._average_bids += weight * (last_bids[..., None] - self._average_bids)
        self._last_time_left = time_left
        return [features - self._average_features, self._average_bids]


def head_sizes(spec: PolicySpec) -> tuple[int, int]:
    """Return how many of the network's outputs are for one member's bid, and for its message.

    A bid takes the logits of the `levels`, or else a mean and any logit of bidding at all.
    """
    continuous_outputs = 2 if spec.has_abstain_head else 1
    return spec.levels or continuous_outputs, spec.messages or 0


def to_actions(
    options: Options, top_value: float, bids: Any, symbols: IntArray | None
) -> tuple[Any, FloatArray]:
    """Return the environment's actions, and the bids scaled to the range -1 to 1.

    Args:
        options: The environment's options.
        top_value: The highest value that any member can have.
        bids: With `levels`, their indices. Otherwise numbers, which are clipped to -1 to 1.
        symbols: The messages, shaped as `bids`, or None if there are none.
    """
    if options.levels:
        scaled_bids = 2 * bids / (options.levels - 1) - 1
        actions = bids if symbols is None else bids * (options.messages or 1) + symbols
        return actions, scaled_bids
    scaled_bids = np.clip(bids, -1, 1)
    actions = scaled_bids
    if options.action == "bid":
        actions = (scaled_bids + 1) / 2 * (top_value * options.max_shade)
    if symbols is not None and options.messages:
        actions = with_symbols(actions, symbols, options.messages)
    return actions, scaled_bids
