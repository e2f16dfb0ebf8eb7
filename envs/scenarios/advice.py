"""Warnings about a scenario whose money scale would make its results misleading."""

import numpy as np

from copace.envs.scenarios.scenario import Pacing, Scenario

_CHUNK_ROWS = 100_000  # The first chunk of a long trace nearly always settles it.


def scale_advice(scenario: Scenario, pacer_plays: bool = True) -> str | None:
    """Return a warning about the scenario's money scale, or None if the scale is sound.

    Args:
        scenario: The market.
        pacer_plays: Whether a policy plays that takes its step from the scenario's [pacing] table,
            as `ip`, `cp` and `hp` do. If not, that step is not checked.
    """
    if _no_value_reaches_a_price(scenario):
        return _price_advice(scenario)
    return _step_advice(scenario) if pacer_plays else None


def _no_value_reaches_a_price(scenario: Scenario) -> bool:
    if scenario.trace:
        trace = scenario.trace
        has_price = False
        for start in range(0, len(trace.values), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            prices = np.maximum(trace.outside[rows].min(axis=1), scenario.reserve)
            is_priced = prices > 0  # A few free auctions must not hide that the units differ.
            if (is_priced & (trace.values[rows].max(axis=1) >= prices)).any():
                return False
            has_price |= bool(is_priced.any())
        return has_price
    lowest_price = scenario.reserve
    if scenario.outside and not scenario.outside_drift:
        factor = scenario.outside.factor
        lowest_bid = scenario.outside.cdf().low * (factor.cdf().low if factor else 1)
        lowest_price = max(lowest_price, lowest_bid)
    return scenario.top_value < lowest_price


def _price_advice(scenario: Scenario) -> str:
    advice = (
        f"No value in {scenario.name!r} reaches a positive price, so a bid of the full value wins "
        "nothing that costs money."
    )
    if not scenario.trace:
        return f"{advice} Put values and prices in the same units."
    return (
        f"{advice} If the values are chances, set value_scale in [trace] to the worth of a click "
        'or a conversion. To count the value won whatever it costs, also set objective = "value".'
    )


def _step_advice(scenario: Scenario) -> str | None:
    # The multiplier moves by step times money, so the paper's step is tied to values near 1. No
    # formula gives a better one: that depends on prices and budgets, not just on the top value.
    top = scenario.top_value
    step = scenario.pacing.step_scale
    if 0.1 <= top <= 10 or step != Pacing().step_scale:
        return None
    return (
        f"Values in {scenario.name!r} reach {top:g}, but the pacing step {step:g} was chosen for "
        "values near 1, so ip, cp and hp may pace badly. Use ip-tuned, cp-tuned and hp-tuned, or "
        "put in [pacing] the step_scale and initial that they find (in --json, their label)."
    )
