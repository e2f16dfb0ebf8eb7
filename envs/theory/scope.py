"""Which markets the equilibrium theory covers."""

from copace.envs.scenarios.scenario import Scenario, draws_markets, why_no_dues


def why_no_theory(scenario: Scenario) -> str | None:
    if reason := why_no_dues(scenario):
        return reason
    if scenario.objective == "value":
        return "the theory is for bidders who want utility, and these want value"
    if draws_markets(scenario):
        return "each episode draws a market of its own"
    return None
