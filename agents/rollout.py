"""Playing a policy through a batch of episodes."""

from collections.abc import Callable, Sequence

from copace.agents.policy import Policy, make_setup, options_of, reset_policy
from copace.envs.arrays import Episodes
from copace.envs.core.actions import as_actions
from copace.envs.core.engine import Engine
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.scenarios.scenario import Scenario


def reset_for_episodes(policy: Policy, scenario: Scenario, episodes: Episodes) -> Options:
    """Reset a policy for these episodes, and return the options that it plays under."""
    budgets = draw_budgets(scenario, episodes)[: scenario.size].T
    return reset_policy(policy, lambda own: make_setup(scenario, own, budgets, episodes))


def rollout(
    policy: Policy,
    scenario: Scenario,
    episodes: Episodes,
    stops: Sequence[int] = (),
    at_stop: Callable[[Engine, int], None] | None = None,
) -> Engine:
    """Returns the engine, with its books closed.

    `at_stop(engine, i)` is called once `stops[i]` rounds are played, even inside a long step.
    """
    options = reset_for_episodes(policy, scenario, episodes)
    engine, name = Engine(scenario, options), type(policy).__name__
    shape, owner = (len(episodes), scenario.size, *engine.encoding.shape), "the policy's actions"
    observations, block = engine.reset(episodes)
    stop, pending = 0, [*stops, scenario.horizon + 1]
    while not engine.done:
        actions = as_actions(policy.act(observations, engine.info_dict(block)), shape, owner)
        held = actions.astype(options.dtype, copy=False)
        step_end = min(engine.require_running() + options.rounds_per_step, scenario.horizon)
        while engine.round != step_end:
            engine.play(held, until=min(pending[stop], step_end))
            if at_stop and engine.round == pending[stop]:
                at_stop(engine, stop)
                stop += 1
        observations, block = engine.report()
    if options_of(policy) != options:
        raise InputError(f"{name} changed its options in mid-episode; set them by the end of reset")
    return engine
