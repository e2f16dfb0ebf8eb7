"""Two policies in one market: one in a single seat, and one for the other members."""

from dataclasses import replace

import numpy as np

from copace.agents.policy import Policy, Setup, options_of, reset_policy
from copace.agents.wrappers.decentralised import Decentralised
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.core.actions import ActionEncoding, as_actions, with_symbols
from copace.envs.core.engine import STEP_TOTALS
from copace.envs.core.observations import COALITION, OWN, make_view, redo_coalition, talk_names
from copace.envs.core.options import Options
from copace.envs.errors import InputError

_PUBLIC = ("round", "tie_break")


def shared_options(seat: Options, others: Options) -> Options:
    """Options under which both can be played: bids in money, one round at a time."""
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


def _names_under(options: Options, setup: Setup, market: Options) -> tuple[str, ...]:
    hidden = COALITION if options.observe == "own" else ()
    hidden += () if options.messages else talk_names(market.messages)  # type: ignore[assignment]
    return tuple(name for name in setup.observation_names if name not in hidden)


class OptionsAdapter:
    """Stands between a market under `shared_options` and a player under options of its own.

    A player without messages hears nothing, and always says symbol 0.
    """

    def __init__(self, options: Options, setup: Setup, market: Options) -> None:
        self.options, self.encoding = options, ActionEncoding(options, setup.top_value)
        self._caps_bids = market.budget == "soft" and options.budget == "hard"
        self._columns = [*map(setup.observation_names.index, _names_under(options, setup, market))]
        self._messages = market.messages
        self._totals: Info = {}

    def note(self, info: Info) -> None:
        """Take in one round's info."""
        keys = (key for key in STEP_TOTALS if key in info)
        self._totals = {key: info[key] + self._totals.get(key, 0.0) for key in keys}

    def is_due(self, info: Info) -> bool:
        return int(info["round"][0, 0]) % self.options.rounds_per_step == 0

    def view(self, observations: FloatArray) -> FloatArray:
        return observations.take(self._columns, axis=-1).astype(self.options.dtype, copy=False)

    def close_step(self, info: Info) -> Info:
        """The info of the player's whole step."""
        totals, self._totals = self._totals, {}
        return info | totals

    def hold(self, actions: FloatArray, first_member: int = 0) -> None:
        """Take the player's actions, (episodes, members or 1, ...), for the rounds of a step."""
        self.encoding.check(actions, first_member)
        self.amounts, said = self.encoding.decode(actions.copy())
        self._said: IntArray | int = 0 if said is None else said

    def actions(self, info: Info) -> FloatArray:
        """This round's, as the market takes them."""
        bids = self.encoding.bids(self.amounts, info["value"])
        if self._caps_bids:
            bids = np.minimum(bids, info["remaining_budget"])
        return with_symbols(bids, self._said, self._messages) if self._messages else bids


class SubPolicy:
    """A policy in a market under `shared_options`.

    The row of an `absent` member is blank, and the coalition's features are made without it. So
    a coordinator neither elects that member nor steps aside for it.
    """

    def __init__(self, policy: Policy, setup: Setup, market: Options, absent: int | None) -> None:
        self.options = reset_policy(
            policy, lambda own: replace(setup, observation_names=_names_under(own, setup, market))
        )
        self._policy, self._absent, self._budgets = policy, absent, setup.budgets.T.copy()
        self._translator = OptionsAdapter(self.options, setup, market)
        self._view = make_view(setup.top_value, setup.lengths, market)

    def actions(self, observations: FloatArray, info: Info) -> FloatArray:
        """Call once a round."""
        translator = self._translator
        translator.note(info)
        if translator.is_due(info):
            observations, shown = self._without_absent(observations, translator.close_step(info))
            actions = self._policy.act(translator.view(observations), shown)
            shape = *info["value"].shape, *translator.encoding.shape
            translator.hold(as_actions(actions, shape, "the policy's actions"))
        return translator.actions(info)

    def _without_absent(self, observations: FloatArray, info: Info) -> tuple[FloatArray, Info]:
        info = {key: np.array(entry, float) for key, entry in info.items()}
        if self._absent is None:
            return observations, info
        for key in info.keys() - _PUBLIC:
            info[key][:, self._absent] = 0
        observations = np.array(observations, float, order="C")
        amounts = np.array([info["value"].T, self._budgets, info["remaining_budget"].T], order="C")
        amounts[:, self._absent] = 0
        if observations.shape[:2] != self._budgets.T.shape or observations.shape[2] < len(
            OWN + COALITION
        ):
            raise InputError(f"observations of shape {observations.shape} do not fit the reset")
        redo_coalition(self._view, amounts, int(info["round"][0, 0]), observations)
        observations[:, self._absent] = 0
        return observations, info


class MixedTeam(Policy):
    """`guest` plays one member, and `others` the rest."""

    def __init__(self, guest: Policy, seat: int, others: Policy, beside: str = "") -> None:
        """`beside` names the others, where the table does not."""
        self.guest, self.seat, self._others, self._beside = guest, seat, others, beside
        self.options = shared_options(options_of(guest), options_of(others)).settings()

    @property
    def label(self) -> str:  # type: ignore[override]
        place = f"member {self.seat}, beside {self._beside}" if self._beside else ""
        return "; ".join(filter(None, [self.guest.label, place]))

    def reset(self, setup: Setup) -> None:
        market = options_of(self)
        guest = SubPolicy(self.guest, setup, market, absent=None)
        self._parties = guest, SubPolicy(self._others, setup, market, absent=self.seat)
        self.options = shared_options(guest.options, self._parties[1].options).settings()

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        own, actions = (party.actions(observations, info) for party in self._parties)
        actions[:, self.seat] = own[:, self.seat]
        return actions


def without_teammates(policy: Policy) -> Policy:
    """A policy that was trained in one seat, freed to play any member. Others stay as they are."""
    if not isinstance(policy, MixedTeam):
        return policy
    return policy.guest.original if isinstance(policy.guest, Decentralised) else policy.guest
