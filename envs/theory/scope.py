"""Which markets the equilibrium theory covers."""

from copace.envs.scenarios.scenario import Scenario


def why_no_theory(scenario: Scenario) -> str | None:
    if scenario.rivals:
        return "the outside bids react to the coalition's"
    if scenario.trace:
        return "a trace has no distributions"
    if scenario.value_drift or scenario.outside_drift:
        return "the market changes over time"
    if scenario.correlation:
        return "members' values are correlated, and the quadrature takes them as independent"
    if any(len(group.values.cdf().atoms[0]) for group in scenario.members if group.values):
        return "members' values have atoms, so spend jumps and the conditions may have no solution"
    return None
