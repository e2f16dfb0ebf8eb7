"""The coalition game in pure JAX, for training. It needs the extra `jax`.

This is the one place where the rules are written twice. tests/envs/jax/ holds the two together.

May import: scenarios, sampling, core, coalition, tasks, interfaces.
"""

from typing import Any

from copace.envs.errors import InputError
from copace.envs.game import game_of
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.scenarios.scenario import resized
from copace.envs.tasks.lookup import DEFAULT_SCENARIO, TaskLike, find_game

try:
    from copace.envs.jax.environment import JaxEnv, check_playable
except ImportError as error:
    raise ImportError(f"copace.envs.jax needs copace's extra `jax` ({error})") from error

__all__ = ["make"]


def make(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    *,
    task: TaskLike | None = None,
    horizon: int | None = None,
    seats: Any = None,
    others: Any = None,
    **options: Any,
) -> JaxEnv:
    """Make an environment of pure functions, with JaxMARL's interface, for `jit` and `vmap`.

    It is for training. Its episodes come from your keys, so give your model and this environment to
    `from_model`, and score that policy as any other.

    Args:
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.
        task: Instead of a scenario: a task, whose options and seats then apply.
        horizon: Rounds in an episode, in place of the market's, with the same budgets per round.
        seats: The members that are agents, such as `[0, 1]`. By default all, or the task's.
        others: Who plays the rest: "ip", "cp" or "hp", tuned or not, or "strangers".
        **options: Those of [`parallel_env`][copace.envs.parallel_env], such as `levels` and
            `messages`. All is float32.

    Returns:
        The environment. `reset(key)` gives observations and a state, and `step(key, state,
        actions)` gives observations, the state, rewards, dones and the info.

    Raises:
        InputError: If an argument cannot be used, or conflicts with the task.
        NotApplicable: For a replay, rivals, several slots, other partners, or AuctionNet's game.

    Examples:
        >>> import jax
        >>> from copace.envs.jax import make
        >>> env = make(task="talk", levels=11, horizon=200)
        >>> observations, state = env.reset(jax.random.key(0))
        >>> actions = dict.fromkeys(env.agents, 20)
        >>> observations, state, rewards, dones, info = env.step(jax.random.key(1), state, actions)
        >>> observations["bidder_0"].shape, info["paid"].shape
        ((21,), (5,))
    """
    game: Any = check_playable(find_game(scenario, task, seats, others))
    chosen = game.options_for(options)
    if chosen.dtype != "float32":
        raise InputError("dtype: the JAX environment is float32")
    if horizon is None:
        return JaxEnv(game, chosen)
    short: Any = game_of(resized(game.scenario, horizon), game.seats, game.others, task=game.task)
    return JaxEnv(short, chosen)
