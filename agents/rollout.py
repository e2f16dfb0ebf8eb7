"""Playing a policy through a batch of episodes. Scoring, tuning, recording and pages all use it."""

from collections.abc import Callable, Sequence

from copace.agents.partners import apart_from
from copace.agents.policy import Policy, check_actions, options_of, reset_for_episodes
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.errors import InputError
from copace.envs.game import Engine, Game


def rollout(
    policy: Policy,
    game: Game,
    episodes: Episodes,
    stops: Sequence[int] = (),
    at_stop: Callable[[Engine, int], None] | None = None,
    on_step: Callable[[Engine, FloatArray | None, FloatArray, Info], None] | None = None,
) -> Engine:
    """Reset a policy, and play it in a game's seats under its own options.

    Args:
        policy: The policy.
        game: The market, and who plays any other seats.
        episodes: Which episodes to play, all in one batch.
        stops: Numbers of rounds, in rising order.
        at_stop: Called as `at_stop(engine, index)` once `stops[index]` rounds are played, even
            inside a step of many rounds. The engine's ledger then holds that round's bids.
        on_step: Called as `on_step(engine, actions, observations, info)` after each step, with
            the actions that were played and what followed them, and once before the first, with
            `actions=None`. The policy gets the same arrays next, so copy what is to be kept.

    Returns:
        The engine, at the end of the episodes.
    """
    game = apart_from(policy, game)
    options = reset_for_episodes(policy, game, episodes)
    engine = game.make_engine(options)
    shape = (len(episodes), engine.members, *engine.encoding.shape)
    stop_rounds = [*stops, engine.horizon + 1]  # The last is never reached.
    stop_index = 0

    observations, info_block = engine.reset(episodes)
    info = engine.info_dict(info_block)
    if on_step:
        on_step(engine, None, observations, info)
    while not engine.done:
        actions = check_actions(policy.act(observations, info), shape, options)
        actions = actions.astype(engine.encoding.dtype, copy=False)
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
    return engine
