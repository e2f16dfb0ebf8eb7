"""AuctionNet's game, as the layers above the engine see it. See `interfaces/game.py`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.auctionnet.constants import NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.engine import AuctionNetEngine
from copace.envs.auctionnet.ledger import score
from copace.envs.auctionnet.market import ROTATING, AuctionNetMarket
from copace.envs.auctionnet.observations import observation_box, observation_names
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.core.actions import agent_name
from copace.envs.errors import InputError
from copace.envs.interfaces.game import Game, game_of
from copace.envs.interfaces.rendering import draw_tick

_HEADINGS = ("target", "cost", "conversions", "score", "budget left")


def _describe_tick(accounts: Any) -> str:
    """The members' last tick, and a single member's CPA against its target."""
    paid = accounts["paid"].sum()
    caption = f"This tick: paid {paid:.4g}, conversions {accounts['tick_conversions'].sum():.0f}."
    if len(accounts) == 1 and accounts["conversions"][0]:
        account = accounts[0]
        cpa = (account["budget"] - account["remaining"]) / account["conversions"]
        caption += f" CPA so far: {cpa:.4g}, against a target of {account['target']:g}."
    return caption


class _Rewards:
    def __init__(self, engine: AuctionNetEngine, team: bool) -> None:
        self._seats = engine.seats
        self._team = team

    def of(self, info: Info) -> FloatArray:
        rewards = self._seats.rewards
        return rewards.sum(axis=1) if self._team else rewards


@game_of.register(AuctionNetMarket)
class AuctionNetGame(Game):
    """AuctionNet's game, for one `AuctionNetMarket`."""

    name = "auctionnet"
    options_type = AuctionNetOptions
    market_settings = tuple(AuctionNetMarket.model_fields)

    def count_bidders(self) -> int:
        """Return 48."""
        return NUM_SEATS

    def agent_names(self) -> list[str]:
        """Return the members' names, which hold their seats. A rotating seat is `bidder_0`."""
        seats = self.scenario.seats
        return [agent_name(seat) for seat in ([0] if seats == ROTATING else seats)]

    def budgets(self, episodes: Episodes) -> FloatArray:
        """Return the members' budgets, shaped (episodes, members)."""
        return np.array(self.scenario.budgets, float)[self.scenario.seats_in(episodes)]

    def return_targets(self) -> None:
        """Return None. The CPA targets are in the info."""

    def observation_names(self, options: Any) -> tuple[str, ...]:
        """Return the names of a member's features, in order."""
        return observation_names(options)

    def observation_box(self, options: Any) -> Box:
        """Return a member's observation space."""
        return observation_box(options)

    def for_training(self, horizon: int) -> tuple[Any, dict[str, Any]]:
        """Return the market as it is, and the option of the less noisy reward."""
        if horizon < NUM_TICKS:
            raise InputError(f"train_horizon: a day of AuctionNet's game has {NUM_TICKS} ticks")
        return self.scenario, {"expected_reward": True}

    def make_engine(self, options: Any) -> Any:
        """Return an engine that plays the market under these options."""
        return AuctionNetEngine(self.scenario, options)

    def make_rewards(self, engine: Any, team: bool) -> Any:
        """Return the rewards of the days that an engine has just started."""
        return _Rewards(engine, team)

    def render(self, engine: Any, mode: str | None, env: int = 0) -> Any:
        """Return a day's last tick and accounts as text or an RGB array. None if `mode` is."""
        if mode is None:
            return None
        tick = engine.require_started()
        accounts = engine.seats.accounts[env]
        budgets, remaining, targets, conversions = (
            accounts[name] for name in ("budget", "remaining", "target", "conversions")
        )
        scores = np.vectorize(score, [float])(conversions, budgets - remaining, targets)
        title = f"tick {tick} of {NUM_TICKS}"
        caption = _describe_tick(accounts) if tick else "No tick has been played."
        if mode == "rgb_array":
            prices = engine.seats.days.least_winning_costs[env]
            prices = np.where(np.arange(NUM_TICKS) < tick, prices, np.nan)
            return draw_tick(title, caption, prices, remaining / budgets, scores)
        rows = np.column_stack([targets, budgets - remaining, conversions, scores, remaining])
        lines = [title, caption, " " * 10 + "".join(f"{heading:>13}" for heading in _HEADINGS)]
        for name, row in zip(self.agent_names(), rows, strict=True):
            lines.append(f"{name:<10}" + "".join(f"{figure:>13.6g}" for figure in row))
        return "\n".join(lines)
