"""Two policies in one market: one in a single seat, and one for the other members."""

from dataclasses import replace

import numpy as np

from copace.agents.policy import Policy, Setup, options_of
from copace.envs.arrays import Floats
from copace.envs.core.actions import as_actions, place_bids, refuse_non_finite
from copace.envs.core.engine import STEP_TOTALS, Info
from copace.envs.core.observations import observation_names
from copace.envs.core.options import Options
from copace.envs.errors import InputError


def shared_options(seat: Options, others: Options) -> Options:
    """Options under which both can be played: bids in money, one round at a time."""
    if others.rotation and not seat.rotation:
        raise InputError("the other members' policy needs the agency's rotation: set rotation=True")
    budget = "soft" if "soft" in (seat.budget, others.budget) else "hard"
    return Options(action="bid", rotation=seat.rotation, budget=budget, dtype="float64")


class Translator:
    """Stands between a market under `shared_options` and a player under options of its own."""

    def __init__(self, options: Options, top_value: float, soft_market: bool) -> None:
        self.options, self._top_value = options, top_value
        self._caps_bids = soft_market and options.budget == "hard"
        self._features = len(observation_names(options))
        self._totals: Info = {}

    def note(self, info: Info) -> None:
        """Take in one round's info."""
        self._totals = {key: info[key] + self._totals.get(key, 0.0) for key in STEP_TOTALS}

    def is_due(self, info: Info) -> bool:
        return int(info["round"][0, 0]) % self.options.rounds_per_step == 0

    def view(self, observations: Floats) -> Floats:
        return observations[:, :, : self._features].astype(self.options.dtype)

    def close_step(self, info: Info) -> Info:
        """The info of the player's whole step."""
        totals, self._totals = self._totals, {}
        return info | totals

    def bids(self, actions: Floats, info: Info) -> Floats:
        """`actions` and the result are (episodes, members)."""
        held, values = (np.ascontiguousarray(array.T, float) for array in (actions, info["value"]))
        bids = np.empty_like(values)
        place_bids(held, values, self.options.action == "shade", self._top_value, bids)
        return np.minimum(bids.T, info["remaining_budget"]) if self._caps_bids else bids.T


class Party:
    """A policy that bids for some of the members, and is shown no value for the rest.

    So a coordinator never elects a member for whom it does not bid.
    """

    def __init__(self, policy: Policy, plays: np.ndarray, setup: Setup, market: Options) -> None:
        options = options_of(policy)
        self._policy, self._plays = policy, plays  # plays: (members,) of bool
        self._translator = Translator(options, setup.top_value, market.budget == "soft")
        policy.reset(replace(setup, observation_names=observation_names(options)))

    def bids(self, observations: Floats, info: Info) -> Floats:
        """Call once a round."""
        translator = self._translator
        translator.note(info)
        if translator.is_due(info):
            shown = translator.close_step(info) | {"value": info["value"] * self._plays}
            actions = self._policy.act(translator.view(observations), shown)
            self._actions = as_actions(actions, info["value"].shape, "the policy's actions").copy()
            refuse_non_finite(self._actions)
        return translator.bids(self._actions, info) * self._plays


class Seated(Policy):
    """`guest` plays one member, and `others` the rest."""

    def __init__(self, guest: Policy, seat: int, others: Policy, label: str) -> None:
        self._guest, self._seat, self._others, self.label = guest, seat, others, label
        self.options = shared_options(options_of(guest), options_of(others)).settings()

    def reset(self, setup: Setup) -> None:
        seat, market = np.arange(setup.budgets.shape[1]) == self._seat, options_of(self)
        self._parties = (
            Party(self._guest, seat, setup, market),
            Party(self._others, ~seat, setup, market),
        )

    def act(self, observations: Floats, info: Info) -> Floats:
        guest, others = self._parties
        return guest.bids(observations, info) + others.bids(observations, info)
