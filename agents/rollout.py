"""Playing a policy through a batch of episodes. Scoring, tuning and recording all use it."""

from collections.abc import Callable, Sequence

from copace.agents.policy import Policy, check_actions, make_setup, options_of, reset_policy
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.engine import Engine
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.interfaces.game import game_of
from copace.envs.scenarios.scenario import Scenario

StopHook = Callable[[Engine, int], None]
StepHook = Callable[[Engine, FloatArray | None, FloatArray, Info], None]


def reset_for_episodes(policy: Policy, scenario: Scenario, episodes: Episodes) -> Options:
    """Reset a policy for these episodes, and return the options that it plays under."""
    game = game_of(scenario)
    budgets = game.budgets(episodes)
    return reset_policy(
        policy, lambda options: make_setup(scenario, options, budgets, episodes), game.options_type
    )


def rollout(
    policy: Policy,
    scenario: Scenario,
    episodes: Episodes,
    stops: Sequence[int] = (),
    at_stop: StopHook | None = None,
    on_step: StepHook | None = None,
) -> Engine:
    """Reset a policy, and play it through episodes under its own options.

    Args:
        policy: The policy.
        scenario: The market.
        episodes: Which episodes to play, all in one batch.
        stops: Numbers of rounds, in rising order.
        at_stop: Called as `at_stop(engine, index)` once `stops[index]` rounds are played, even
            inside a step of many rounds. The engine's ledger then holds that round's bids.
        on_step: Called as `on_step(engine, actions, observations, info)` after each step, with
            the actions that were played and what followed them, and once before the first, with
            `actions=None`. The policy gets the same arrays next, so copy what is to be kept.

    Returns:
        The engine, whose ledger holds the episodes' totals.
    """
    engine = game_of(scenario).make_engine(reset_for_episodes(policy, scenario, episodes))
    run_episodes(policy, engine, episodes, stops, at_stop, on_step)
    return engine


def run_episodes(
    policy: Policy,
    engine: Engine,
    episodes: Episodes,
    stops: Sequence[int] = (),
    at_stop: StopHook | None = None,
    on_step: StepHook | None = None,
) -> None:
    """Reset an engine, and step it to the end with a policy that is already reset.

    The engine must have the policy's options. The other arguments are those of `rollout`.
    """
    options = engine.options
    shape = (len(episodes), engine.members, *engine.encoding.shape)
    stop_rounds = [*stops, engine.horizon + 1]  # The last is never reached.
    stop_index = 0

    observations, info_block = engine.reset(episodes)
    info = engine.info_dict(info_block)
    if on_step:
        on_step(engine, None, observations, info)
    while not engine.done:
        actions = check_actions(policy.act(observations, info), shape, options)
        actions = actions.astype(options.dtype, copy=False)
        step_end = min(engine.require_running() + options.rounds_per_step, engine.horizon)
        while engine.round != step_end:
            engine.play(actions, until=min(stop_rounds[stop_index], step_end))
            if engine.round == stop_rounds[stop_index]:
                if at_stop:
                    at_stop(engine, stop_index)
                stop_index += 1
        observations, info_block = engine.report()
        info = engine.info_dict(info_block)
        if on_step:
            on_step(engine, actions, observations, info)

    if options_of(policy, type(options)) != options:
        raise InputError(
            f"{type(policy).__name__} changed its options in mid-episode; set them by the end of "
            "reset"
        )
