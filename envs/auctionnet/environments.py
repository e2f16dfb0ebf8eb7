"""The Gymnasium and PettingZoo environments of AuctionNet's game."""

from typing import Any

from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.errors import InputError
from copace.envs.interfaces.parallel import CoalitionEnv
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.interfaces.vector import vector_env as make_vector_env


def _split_settings(settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the market, and the settings that are not the market's."""
    for name in ("scenario", "task"):
        if name in settings:
            raise InputError(
                f"{name} has no meaning here, where the market is AuctionNet's; for its task, use "
                'copace.envs.vector_env(task="auctionnet")'
            )
    if "others" in settings and "opponents" in settings:
        raise InputError("others and opponents are the same setting: give one or the other")
    market = AuctionNetMarket(
        **{key: settings.pop(key) for key in AuctionNetMarket.model_fields if key in settings}
    )
    return market, settings


def market(**settings: Any) -> AuctionNetMarket:
    """Return AuctionNet's market, to give wherever a scenario goes, such as to a `Task`.

    Args:
        **settings: `budgets` and `targets`, each one number or 48, and `mean_pvalue`. By default
            they are AuctionNet's.

    Returns:
        The market. Unless `seats=` and `others=` go with it, seat 0 plays beside "field".

    Raises:
        InputError: If a setting is unknown, or beyond its limits.

    Examples:
        >>> from copace.envs import Task, auctionnet, vector_env
        >>> dense = auctionnet.market(mean_pvalue=0.005, targets=8)
        >>> task = Task("dense", dense, seats="rotating", others="pid")
        >>> vector_env(task=task, num_envs=2).reset(seed=0)[1]["seat"].tolist()
        [[0.0], [1.0]]
    """
    return AuctionNetMarket(**settings)


def vector_env(num_envs: int = 1, **settings: Any) -> CoalitionVectorEnv:
    """Make a Gymnasium vector environment that plays many days of AuctionNet's game at once.

    A step is one of a day's 48 ticks. The members are the advertisers in `seats`. An action from -1
    to 1 sets a member's shade, from 0 to `max_shade`, and it bids shade * target * pValue.

    Args:
        num_envs: The number of days that are played side by side.
        **settings: `seats` (default `[0]`), `others` or `opponents` (default "field"), `budgets`,
            `targets` and `mean_pvalue`; `opportunities` (default 10,000, at most 500,000),
            `observe` ("own" or "auctionnet"), `reward`, `expected_reward`, `rotation`, `max_shade`,
            `levels` and `dtype`; and `split`, `twins`, `rows`, `autoreset_mode` and `render_mode`,
            as in `copace.envs.vector_env`.

    Returns:
        An environment with observations (num_envs, members, features), and actions and rewards
        (num_envs, members). A member's rewards add up to its score for the day.

    Raises:
        InputError: If a setting is beyond its limits, or has no meaning in this game.

    Examples:
        >>> from copace.envs import auctionnet
        >>> envs = auctionnet.vector_env(num_envs=4, seats=[0, 9], observe="auctionnet")
        >>> observations, info = envs.reset(seed=0)
        >>> observations.shape, info["target"][0].tolist()
        ((4, 2, 16), [100.0, 130.0])
    """
    market, options = _split_settings(settings)
    return make_vector_env(market, num_envs, **options)


def parallel_env(**settings: Any) -> CoalitionEnv:
    """Make a PettingZoo parallel environment of AuctionNet's game. A step is one of 48 ticks.

    Args:
        **settings: `seats` (default `[0]`), `others` or `opponents` (default "field"), `budgets`,
            `targets`, `mean_pvalue`, `opportunities`, `observe`, `reward`, `expected_reward`,
            `rotation`, `max_shade`, `levels`, `dtype`, `split` and `render_mode`.

    Returns:
        An environment with an agent `bidder_SEAT` for each seat. Each observes 17 features, acts
        with one number from -1 (abstain) to 1 (bid twice its value), and is rewarded with the
        change in its score.

    Raises:
        InputError: If a setting is beyond its limits, or has no meaning in this game.

    Examples:
        >>> from copace.envs import auctionnet
        >>> env = auctionnet.parallel_env(seats=[3, 20])
        >>> observations, infos = env.reset(seed=0)
        >>> env.agents
        ['bidder_3', 'bidder_20']
    """
    market, options = _split_settings(settings)
    return CoalitionEnv(market, **options)
