"""Two policies in one market: one in a single seat, and one for the other members."""

from dataclasses import replace

import numpy as np

from copace.agents.policy import Policy, Setup, check_actions, options_of, reset_policy
from copace.agents.wrappers.decentralised import Decentralised
from copace.agents.wrappers.isolation import IsolatedPolicy
from copace.agents.wrappers.reachable import Reachable
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.core.actions import ActionEncoding, with_symbols
from copace.envs.core.engine import STEP_TOTALS
from copace.envs.core.observations import (
    COALITION,
    OWN,
    PartialCoalition,
    make_observation_spec,
    message_feature_names,
)
from copace.envs.core.options import Options
from copace.envs.errors import InputError

_PUBLIC_INFO = ("round", "tie_break")
_TIME_LEFT = OWN.index("time_left")  # The one public feature.


def shared_options(seat: Options, others: Options) -> Options:
    """Return options under which both can be played: bids in money, one round at a time.

    Raises:
        InputError: If the two disagree on the rotation or on the number of message symbols.
    """
    if others.rotation and not seat.rotation:
        raise InputError("the other members' policy needs the agency's rotation: set rotation=True")
    if seat.messages and others.messages and seat.messages != others.messages:
        raise InputError(f"messages: the seat has {seat.messages}, the others {others.messages}")
    return Options(
        action="bid",
        rotation=seat.rotation,
        budget="soft" if "soft" in (seat.budget, others.budget) else "hard",
        dtype="float64",
        max_shade=max(seat.max_shade, others.max_shade),
        messages=seat.messages or others.messages,
    )


def _visible_features(options: Options, setup: Setup, market: Options) -> tuple[str, ...]:
    """Those of the market's features that a player under `options` observes."""
    hidden: set[str] = set()
    if options.observe == "own":
        hidden.update(COALITION)
    if not options.messages:
        hidden.update(message_feature_names(market.messages))
    return tuple(name for name in setup.observation_names if name not in hidden)


class OptionsAdapter:
    """Translates between a market under `shared_options` and a player with options of its own.

    The market steps one round at a time, and the player's step may be many rounds. A player
    without messages hears none, and always sends symbol 0.

    Args:
        options: The player's options.
        setup: Of the batch of episodes, with the market's features.
        market: The market's options.
    """

    def __init__(self, options: Options, setup: Setup, market: Options) -> None:
        self.options = options
        self.encoding = ActionEncoding(options, setup.top_value)
        self._caps_bids = market.budget == "soft" and options.budget == "hard"
        features = _visible_features(options, setup, market)
        self._columns = [setup.observation_names.index(name) for name in features]
        self._num_symbols = market.messages
        self._totals: Info = {}

    def add_round(self, info: Info) -> None:
        """Add one round's info to the totals of the player's step."""
        self._totals = {
            key: info[key] + self._totals.get(key, 0.0) for key in STEP_TOTALS if key in info
        }

    def is_step_over(self, info: Info) -> bool:
        """Return whether the player must act again before the next round."""
        return int(info["round"][0, 0]) % self.options.rounds_per_step == 0

    def observe(self, observations: FloatArray) -> FloatArray:
        """Return the player's features, in its dtype, from the market's."""
        return observations.take(self._columns, axis=-1).astype(self.options.dtype, copy=False)

    def close_step(self, info: Info) -> Info:
        """Return the info of the player's whole step, and start the next step's totals."""
        step_info = info | self._totals
        self._totals = {}
        return step_info

    def hold(self, actions: FloatArray, first_member: int = 0) -> None:
        """Keep the player's actions for the rounds of its next step.

        Args:
            actions: Shaped (episodes, members or 1, ...).
            first_member: The member of the first column, for errors.
        """
        if self.encoding.is_plain:  # `decode` checks any other kind.
            self.encoding.check(actions, first_member)
        self.amounts, symbols = self.encoding.decode(actions.copy(), first_member)
        self._symbols: IntArray | int = 0 if symbols is None else symbols

    def market_actions(self, info: Info) -> FloatArray:
        """Return this round's actions as the market takes them: bids in money, and any symbols."""
        bids = self.encoding.bids(self.amounts, info["value"])
        if self._caps_bids:
            bids = np.minimum(bids, info["remaining_budget"])
        return with_symbols(bids, self._symbols, self._num_symbols) if self._num_symbols else bids


class SubPolicy:
    """A policy, reset for one batch of episodes in a market under `shared_options`.

    Args:
        policy: The policy.
        setup: Of the batch of episodes, with the market's features.
        market: The market's options.
        absent: A member that the policy neither plays nor sees. Its row is blank but for the
            clock, which a policy may read from any row, and the coalition's features are made
            without it. So a coordinator neither elects that member nor steps aside for it.
    """

    def __init__(self, policy: Policy, setup: Setup, market: Options, absent: int | None) -> None:
        def setup_for(options: Options) -> Setup:
            return replace(setup, observation_names=_visible_features(options, setup, market))

        self.options = reset_policy(policy, setup_for)
        self._policy = policy
        self._absent = absent
        self._shape = setup.budgets.shape
        self._adapter = OptionsAdapter(self.options, setup, market)
        if absent is not None:
            spec = make_observation_spec(setup.top_value, setup.lengths, market)
            self._coalition = PartialCoalition(spec, setup.budgets, absent)

    def market_actions(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return all members' actions as the market takes them. Call it once a round."""
        adapter = self._adapter
        adapter.add_round(info)
        if adapter.is_step_over(info):
            observations, step_info = self._hide_absent(observations, adapter.close_step(info))
            actions = self._policy.act(adapter.observe(observations), step_info)
            shape = (*info["value"].shape, *adapter.encoding.shape)
            adapter.hold(check_actions(actions, shape, self.options))
        return adapter.market_actions(info)

    def _hide_absent(self, observations: FloatArray, info: Info) -> tuple[FloatArray, Info]:
        info = {key: np.array(entry, float) for key, entry in info.items()}
        if self._absent is None:
            return observations, info
        for key in info.keys() - _PUBLIC_INFO:
            info[key][:, self._absent] = 0

        observations = np.array(observations, float, order="C")
        has_all_rows = observations.shape[:2] == self._shape
        if not has_all_rows or observations.shape[2] < len(OWN + COALITION):
            raise InputError(f"observations of shape {observations.shape} do not fit the reset")
        now = int(info["round"][0, 0])
        self._coalition.overwrite(observations, info["value"], info["remaining_budget"], now)
        observations[:, self._absent, :_TIME_LEFT] = 0
        observations[:, self._absent, _TIME_LEFT + 1 :] = 0
        return observations, info


class MixedTeam(Policy):
    """One policy plays one member, and another plays the rest.

    Args:
        guest: The policy in the seat.
        seat: The member that it plays.
        others: The policy of the rest, which does not see the seat.
        others_name: What the label calls the others, where the table does not name them.
    """

    def __init__(self, guest: Policy, seat: int, others: Policy, others_name: str = "") -> None:
        self.guest = guest
        self.seat = seat
        self._others = others
        self._others_name = others_name
        self.options = shared_options(options_of(guest), options_of(others)).settings()

    @property
    def label(self) -> str:  # type: ignore[override]
        """The guest's label, and where it sits."""
        place = f"member {self.seat}, beside {self._others_name}" if self._others_name else ""
        return "; ".join(filter(None, [self.guest.label, place]))

    def reset(self, setup: Setup) -> None:
        """Reset both policies, which may change their options, and so the market's."""
        market = options_of(self)
        others = self._others
        if isinstance(self.guest, Decentralised):
            # In self-play the guest could read the others' rows from memory that they share.
            reachable = Reachable(others)
            guest = self.guest.original
            if guest is others or reachable.overlaps(Reachable(guest)):
                others = IsolatedPolicy(others, reachable)
        self._seat_policy = SubPolicy(self.guest, setup, market, absent=None)
        self._others_policy = SubPolicy(others, setup, market, absent=self.seat)
        options = shared_options(self._seat_policy.options, self._others_policy.options)
        self.options = options.settings()

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return one round's bids in money: the guest's in the seat, and the others' elsewhere."""
        seat_actions = self._seat_policy.market_actions(observations, info)
        actions = self._others_policy.market_actions(observations, info)
        actions[:, self.seat] = seat_actions[:, self.seat]
        return actions


def without_teammates(policy: Policy) -> Policy:
    """Return a mixed team's guest, free to play any member, or any other policy as it is."""
    if not isinstance(policy, MixedTeam):
        return policy
    return policy.guest.original if isinstance(policy.guest, Decentralised) else policy.guest
