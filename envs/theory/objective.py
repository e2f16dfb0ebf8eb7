"""A scenario's objective, from each member's totals over an episode."""

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.rules import shortfall
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.scenarios.scenario import Scenario, objective_of, return_targets
from copace.envs.theory.ip_utility import ip_equilibrium_utility

_SHORTFALL_PRICE = 20.0  # More than missing a return target can gain.


def objective(
    scenario: Scenario,
    episodes: Episodes,
    value: FloatArray,
    spend: FloatArray,
    ip_utility: FloatArray | None = None,
    scored: slice | list[int] = slice(None),
) -> FloatArray:
    """Return each episode's result: the members' summed payoff per round, or the worst gain.

    Args:
        scenario: The market, which names the objective.
        episodes: The episodes that were played.
        value: The value that each member won, shaped (episodes, members).
        spend: What each member spent, with the same shape.
        ip_utility: These episodes' IP-equilibrium utilities, if they are at hand. Only the worst
            gain needs them.
        scored: The members that count.
    """
    lengths = episode_lengths(scenario, episodes)[:, None]
    payoff = objective_of(scenario).payoff(value, spend) / lengths
    if not objective_of(scenario).is_relative:
        return payoff[:, scored].sum(axis=1)
    if ip_utility is None:
        ip_utility = ip_equilibrium_utility(scenario, episodes)
    return (payoff / ip_utility)[:, scored].min(axis=1) - 1


def tuning_objective(
    scenario: Scenario,
    episodes: Episodes,
    value: FloatArray,
    spend: FloatArray,
    scored: slice | list[int] = slice(None),
) -> FloatArray:
    """Return what tuning maximises: the objective, less a penalty for missed return targets."""
    result = objective(scenario, episodes, value, spend, scored=scored)
    targets = return_targets(scenario)
    if targets is None:
        return result
    missed = shortfall(value, spend, targets)[:, scored].sum(axis=1)
    return result - _SHORTFALL_PRICE * (missed / episode_lengths(scenario, episodes))
