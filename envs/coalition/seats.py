"""Several players in one market, each in its own seats and under its own options.

The market itself takes bids in money, one round at a time. A `SeatView` translates for a player.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.coalition.engine import CoalitionEngine
from copace.envs.core.actions import ActionEncoding
from copace.envs.core.feedback import FIRST_FEATURE, observe_results
from copace.envs.core.observations import (
    OWN,
    PartialCoalition,
    make_observation_spec,
    observation_names,
)
from copace.envs.core.options import Options
from copace.envs.errors import NotApplicable
from copace.envs.game import Engine
from copace.envs.results import Results
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario
from copace.envs.seating import Side

if TYPE_CHECKING:
    from copace.envs.coalition.game import CoalitionGame

_STEP_TOTALS = ("paid", "wins", "utility", "cost", "outcomes")  # Sums over a step's rounds.
_PUBLIC_INFO = ("round", "tie_break")
_TIME_LEFT = OWN.index("time_left")  # The one public feature.


def shared_options(seats: Options, others: Iterable[Options]) -> Options:
    """Return the market's options, under which the seats and all the others can be played.

    Raises:
        NotApplicable: If they disagree on the rotation, or on the number of message symbols.
    """
    players = [seats, *others]
    if any(player.rotation for player in players) and not seats.rotation:
        raise NotApplicable(
            "the other members' policy needs the agency's rotation: set rotation=True"
        )
    symbols = list(dict.fromkeys(player.messages for player in players if player.messages))
    if len(symbols) > 1:
        first = "the seat has" if seats.messages else "some of the others have"
        raise NotApplicable(f"messages: {first} {symbols[0]}, the others {symbols[1]}")
    return Options(
        action="bid",
        rotation=seats.rotation,
        budget="soft" if any(player.budget == "soft" for player in players) else "hard",
        dtype="float64",
        max_shade=max(player.max_shade for player in players),
        messages=symbols[0] if symbols else None,
        feedback="public" if any(player.feedback == "public" for player in players) else "own",
    )


class SeatView:
    """Translates between a market under `shared_options` and a player with options of its own.

    The player's step may be many rounds. Without messages it hears none, and sends symbol 0.
    """

    def __init__(
        self, scenario: Scenario, options: Options, market: Options, seats: Sequence[int]
    ) -> None:
        self.options = options
        self.seats = list(seats)
        is_run = self.seats == list(range(seats[0], seats[-1] + 1))  # A slice is much faster.
        self.rows = slice(seats[0], seats[-1] + 1) if is_run else self.seats
        self.encoding = ActionEncoding(options, scenario.top_value)
        self.encoding.dtype = market.dtype
        self._caps_bids = market.budget == "soft" and options.budget == "hard"
        features = observation_names(scenario, market)
        self._columns = np.array([features.index(n) for n in observation_names(scenario, options)])
        self._has_all_features = np.array_equal(self._columns, range(len(features)))
        self._top_value = float(scenario.top_value)
        self.feedback_column = None
        if options.feedback == "public" and options.rounds_per_step > 1:
            self.feedback_column = features.index(FIRST_FEATURE)
        self._totals: Info = {}

    def add_round(self, info: Info) -> None:
        """Add one round's info to the totals of the player's step."""
        if self.options.rounds_per_step > 1:
            totals = self._totals
            self._totals = {
                key: info[key] + totals.get(key, 0.0) for key in _STEP_TOTALS if key in info
            }

    def close_step(self, info: Info) -> Info:
        """Return the info of the player's whole step, and start the next step's totals."""
        step_info = info | self._totals
        self._totals = {}
        return step_info

    def with_own_feedback(self, observations: FloatArray, step_info: Info) -> FloatArray:
        """Return the market's observations, with feedback on the player's step, not one round."""
        if self.feedback_column is not None:
            observations = observations.copy()
            results = np.array([step_info["paid"].T, step_info["wins"].T], order="C")
            rounds = self.options.rounds_per_step
            observe_results(results, rounds, self._top_value, self.feedback_column, observations)
        return observations

    def observe(self, observations: FloatArray) -> FloatArray:
        """Return the player's features, in its dtype, from the market's."""
        own = observations if self._has_all_features else observations.take(self._columns, axis=-1)
        return own.astype(self.options.dtype, order="C")

    def hold(self, actions: FloatArray) -> None:
        """Keep the actions of the player's seats, (episodes, seats, ...), for its next step."""
        if self.encoding.is_plain:  # `decode` checks any other kind.
            self.encoding.check(actions, self.seats)
        self.amounts, symbols = self.encoding.decode(actions.copy(), self.seats)
        self._symbols: IntArray | int = 0 if symbols is None else symbols

    def orders(self, info: Info) -> tuple[FloatArray, IntArray | int]:
        """Return its seats' bids in money for the coming round, and their symbols."""
        bids = self.encoding.bids(self.amounts, info["value"][:, self.rows])
        if self._caps_bids:
            bids = np.minimum(bids, info["remaining_budget"][:, self.rows])
        return bids, self._symbols


class SidePlayer:
    """Plays a side, round by round, in a market under `shared_options`.

    Its policy gets a row for every member. That of a member whom it does not play is blank but for
    the clock, which a policy may read from any row, and the coalition's features are made without
    that member. So a coordinator neither elects such a member nor steps aside for it.

    Args:
        scenario: The market.
        market: The market's options.
        side: The policy, with its episodes and seats.
        budgets: Of the whole batch, shaped (episodes, members).
        lengths: Of the whole batch's episodes.
        sees_all: Whether no row is blank.
    """

    def __init__(
        self,
        scenario: Scenario,
        market: Options,
        side: Side,
        budgets: FloatArray,
        lengths: IntArray,
        sees_all: bool = False,
    ) -> None:
        self._side = side
        self._view = SeatView(scenario, side.options, market, side.seats[0].tolist())
        self._absent = [] if sees_all else sorted({*range(scenario.size)} - {*self._view.seats})
        spec = make_observation_spec(scenario.top_value, lengths[side.episodes], market)
        self._coalition = PartialCoalition(spec, budgets[side.episodes], self._absent)

    def enter_orders(
        self, observations: FloatArray, info: Info, bids: FloatArray, symbols: IntArray
    ) -> None:
        """Write the side's part of the coming round's `bids` and `symbols`, once a round."""
        side = self._side
        view = self._view
        place: Any = np.s_[:, view.rows]
        if len(side.episodes) < len(bids):
            observations = observations[side.episodes]
            info = {key: entry[side.episodes] for key, entry in info.items()}
            place = side.episodes[:, None], side.seats
        view.add_round(info)
        now = int(info["round"][0, 0])
        if now % side.options.rounds_per_step == 0:
            step_info = view.close_step(info)
            shown = view.observe(view.with_own_feedback(observations, step_info))
            step_info = self._hide(shown, step_info, now)
            shape = (*shown.shape[:2], *view.encoding.shape)
            view.hold(side.act(shown, step_info, shape)[:, view.rows])
        bids[place], symbols[place] = view.orders(info)

    def _hide(self, observations: FloatArray, info: Info, now: int) -> Info:
        """Blank the absent members in the observations, and return a blanked copy of the info."""
        entries = np.array(list(info.values()), float)
        private = np.array([key not in _PUBLIC_INFO for key in info])
        info = dict(zip(info, entries, strict=True))
        for member in self._absent:
            entries[private, :, member] = 0
        if self._absent and self._side.options.observe == "coalition":
            self._coalition.overwrite(observations, info["value"], info["remaining_budget"], now)
        for member in self._absent:
            observations[:, member, :_TIME_LEFT] = observations[:, member, _TIME_LEFT + 1 :] = 0
        return info


class SeatedEngine(Engine):
    """The market as the entrant's seats meet it, with the game's partners in the others.

    Attributes:
        whole: The engine of the whole market.
    """

    whole: CoalitionEngine

    def __init__(self, game: "CoalitionGame", options: Options) -> None:
        self._game = game
        self._seats = np.array(game.own_members)
        self.options = options
        self.members = game.size
        self.horizon = game.scenario.horizon
        self._open_market()

    def _open_market(self) -> None:
        game = self._game
        market = shared_options(self.options, game.partners.all_options())
        if not hasattr(self, "whole") or market != self.whole.options:
            self.whole = CoalitionEngine(game.scenario, market, game.team_of(self.options))
        self._view = SeatView(game.scenario, self.options, market, game.own_members)
        self.encoding = self._view.encoding
        self.info_keys = self.whole.info_keys

    def reset(self, episodes: Episodes) -> tuple[FloatArray, FloatArray]:
        game = self._game
        scenario = game.scenario
        budgets = draw_budgets(scenario, episodes)[: scenario.size].T
        sides = game.partners.sides(episodes, budgets, game.seats_in(episodes))
        self._open_market()  # A policy may set its options in its reset.
        whole = self.whole
        market = whole.options
        self._observations, self._info_array = whole.reset(episodes)
        self._info = whole.info_dict(self._info_array)
        self.episodes = episodes
        self.round = self._step_start = 0
        self.done = False
        self._compiled: Any = None
        self._players = []
        if (
            len(sides) == 1
            and sides[0].compiled
            and market.budget == "hard"
            and not market.messages
        ):
            self._compiled = sides[0].compiled(whole, self._seats, self.encoding.bidding)
        else:
            lengths = episode_lengths(scenario, episodes)
            self._players = [SidePlayer(scenario, market, s, budgets, lengths) for s in sides]
        return self._own_part()

    def play(self, actions: FloatArray, until: int | None = None) -> None:
        whole = self.whole
        now = whole.require_running()
        end = min(until or self._step_start + self.options.rounds_per_step, self.horizon)
        self._view.hold(actions)
        if self._compiled:
            self._compiled.play(self._view.amounts, end)
        else:
            for _ in range(now, end):
                self._play_round()
        self.round = end
        self.done = whole.done

    def _play_round(self) -> None:
        whole = self.whole
        shape = whole.members, len(self.episodes)
        bids, symbols = np.empty(shape).T, np.empty(shape[::-1], np.int64)
        view = self._view
        bids[:, view.rows], symbols[:, view.rows] = view.orders(self._info)
        for player in self._players:
            player.enter_orders(self._observations, self._info, bids, symbols)
        whole.play_decoded(bids.T)
        whole.say(symbols)
        self._observations, self._info_array = whole.report()
        self._info = whole.info_dict(self._info_array)
        self._view.add_round(self._info)

    def report(self) -> tuple[FloatArray, FloatArray]:
        self._step_start = self.round or 0
        if self._compiled:
            self._observations, self._info_array = self.whole.report()
        else:
            self._info_array = np.array([a.T for a in self._view.close_step(self._info).values()])
        return self._own_part()

    def _own_part(self) -> tuple[FloatArray, FloatArray]:
        view, self._shown = self._view, self._observations
        if view.feedback_column is not None:  # Making the dict would cost a twentieth of a step.
            step_info = self.whole.info_dict(self._info_array)
            self._shown = view.with_own_feedback(self._observations, step_info)
        observations = view.observe(self._shown.take(self._seats, axis=1))
        return observations, self._info_array.take(self._seats, axis=1)

    def rewards(self, info: Info) -> FloatArray:
        rewards = self.whole.rewards(self.whole.info_dict(self._info_array))
        return rewards if rewards.ndim == 1 else rewards.take(self._seats, axis=1)

    def observe(self) -> FloatArray:
        self.require_started()
        return self._view.observe(self._shown)

    def market_options(self) -> Options:
        return self.whole.options

    def read_checkpoint(self, index: int, multipliers: FloatArray | None) -> None:
        self.whole.read_checkpoint(index, None)  # The entrant's are not all members'.

    def measure(self) -> Results:
        return self.whole.measure()

    def render(self, mode: str, env: int) -> Any:
        return self.whole.render(mode, env)


def whole_market(engine: Engine) -> CoalitionEngine:
    """Return the engine of the whole market, from either engine of the coalition game."""
    whole = engine.whole if isinstance(engine, SeatedEngine) else engine
    assert isinstance(whole, CoalitionEngine)
    return whole
