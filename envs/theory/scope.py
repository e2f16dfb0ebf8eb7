"""Which markets the equilibrium theory covers."""

from copace.envs.scenarios.scenario import (
    Scenario,
    draws_markets,
    objective_of,
    why_no_ip_equilibrium,
)


def why_no_theory(scenario: Scenario) -> str | None:
    """Return why the scenario has no one equilibrium that can be computed, or None if it has."""
    if reason := why_no_ip_equilibrium(scenario):
        return reason
    if not objective_of(scenario).subtracts_spend:
        return "the theory is for bidders who want utility, and these want value"
    if draws_markets(scenario):
        return "each episode draws a market of its own"
    return None
