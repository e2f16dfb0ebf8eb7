"""The built-in scenarios, written as a scenario file would be."""

from typing import Any

Document = dict[str, Any]  # The keys of a scenario file, or of a table in one.


def normal(mean: float, std: float = 0.2) -> Document:
    """Return a normal distribution, truncated to [0, 1]."""
    return {"kind": "normal", "mean": mean, "std": std, "low": 0, "high": 1}


def uniform(low: float = 0, high: float = 1) -> Document:
    """Return a uniform distribution."""
    return {"kind": "uniform", "low": low, "high": high}


def drawn_rho(mean: float) -> Document:
    """Return the paper's distribution of budgets per round: N(mean, 0.1), truncated at 0."""
    return {"kind": "normal", "mean": mean, "std": 0.1}


# The paper says only that these have a mean of 0.5. Ours have that mean, and a bounded density.
SQUARE_LAW = {"kind": "power", "exponent": 2, "high": 0.75}
CUBE_LAW = {"kind": "power", "exponent": 3, "high": 2 / 3}
EXPONENTIAL = {"kind": "exponential", "scale": 0.556552, "high": 2}

_EXAMPLE_PACING = {"initial": 0, "cap": 3}


def five_alike(values: Document, rho: float | Document = 0.05, **more: Any) -> Document:
    """Return a market of five identical members against the paper's outside bid."""
    return {"outside": normal(0.5), "members": [{"count": 5, "rho": rho, "values": values}], **more}


def _five_different(distributions: list[Document], rho: float | Document) -> Document:
    members = [{"rho": rho, "values": values} for values in distributions]
    return {"outside": normal(0.5), "members": members}


def _from_logs(outside: Document, rho: float | Document, **group: int) -> Document:
    members = [{"rho": rho, "values": {"kind": "logged"}, **group}]
    return {"logs": {}, "outside": outside, "members": members}


def _mixture(first: Document, second: Document, share: float) -> Document:
    return {"kind": "mixture", "components": [first, second], "weights": [share, 1 - share]}


def _log_uniform(low: float, high: float) -> Document:
    return {"kind": "loguniform", "low": low, "high": high}


def _drawn_market(outside_factor: Document, rho: Document, horizon: int, **more: Any) -> Document:
    values = {"kind": "lognormal", "median": 0.2, "sigma": 0.6, "high": 1}
    return {
        "horizon": horizon,
        "outside": {"kind": "lognormal", "median": 0.2, "sigma": 0.5, "factor": outside_factor},
        "members": [{"count": 5, "rho": rho, "values": values | {"factor": _log_uniform(0.4, 1)}}],
        **more,
    }


_DRAWN_CYCLE = {"kind": "cycle", "amplitude": uniform(0.5, 0.8), "phase": uniform(-0.05, 0.05)}
_UNSEEN = _drawn_market(
    _log_uniform(0.5, 2), _log_uniform(0.002, 0.02), 4800, outside_drift=_DRAWN_CYCLE
)
_WEIGHTED_SUM = {"kind": "sum", "components": [uniform(), uniform(1, 2)], "weights": [1 / 3, 2 / 3]}

# By name: a summary, and the keys.
BUILT_IN: dict[str, tuple[str, Document]] = {
    "symmetric": ("Five alike members with normal values; rho 0.05", five_alike(normal(0.5))),
    "generous": (
        "The same with rho 0.3, which coordination leaves unspent",
        five_alike(normal(0.5), 0.3),
    ),
    "asymmetric": (
        "Normal values with means 0.1 to 0.9; rho 0.05",
        _five_different([normal(mean) for mean in (0.1, 0.3, 0.5, 0.7, 0.9)], 0.05),
    ),
    "asymmetric-budgets": ("Alike values; random budgets", five_alike(normal(0.5), drawn_rho(0.1))),
    "asymmetric-uniform": (
        "Uniform values on [0, 0.2] to [0.8, 1]; random budgets",
        _five_different([uniform(n / 5, (n + 1) / 5) for n in range(5)], drawn_rho(0.1)),
    ),
    "asymmetric-mixed": (
        "Five different distributions of mean 0.5; random budgets",
        _five_different(
            [uniform(), normal(0.5), SQUARE_LAW, CUBE_LAW, EXPONENTIAL], drawn_rho(0.1)
        ),
    ),
    "asymmetric-example": (
        "The paper's two members, of whom CP harms the weaker",
        {
            "outside": {"kind": "constant", "value": 0},
            "members": [
                {"rho": 1.1 / 3, "values": _mixture(uniform(), uniform(1, 1.1), 0.1)},
                {"rho": 1 / 3, "values": uniform()},
            ],
            "pacing": _EXAMPLE_PACING,
        },
    ),
    "example-1": (
        "The paper's Example 1: budgets never bind, and one member gains nothing",
        {
            "outside": uniform(1, 5),
            "members": [
                {"rho": 5, "values": uniform(0, 2)},
                {"rho": 5, "values": _mixture(uniform(), uniform(4, 5), 0.5)},
            ],
            "pacing": _EXAMPLE_PACING,
        },
    ),
    "misreport": (
        "The paper's two members who gain under IP if one under-reports",
        {
            "outside": uniform(),
            "members": [{"count": 2, "rho": 0.5, "values": _WEIGHTED_SUM}],
            "pacing": _EXAMPLE_PACING,
        },
    ),
    "two-uniform": (
        "Two uniform members, whose equilibria have a closed form",
        {"outside": uniform(), "members": [{"count": 2, "rho": 0.05, "values": uniform()}]},
    ),
    "ipinyou": (
        "The paper's real-data market: one member an advertiser; random budgets",
        _from_logs(normal(0.5), drawn_rho(0.1)),
    ),
    "ipinyou-15": (
        "The same records, dealt at random among 15 members",
        _from_logs(normal(0.5), drawn_rho(0.1), count=15),
    ),
    "ipinyou-prices": (
        "Logged bids against logged (censored) paying prices; rho 0.02",
        _from_logs({"kind": "logged"}, 0.02),
    ),
    "correlated": (
        "symmetric, with values correlated at 0.7",
        five_alike(normal(0.5), correlation=0.7),
    ),
    "reserve": ("symmetric, with a reserve price of 0.5", five_alike(normal(0.5), reserve=0.5)),
    "daily-cycle": (
        "symmetric, with values and outside bids that swing out of step",
        five_alike(
            normal(0.5),
            value_drift={"kind": "cycle", "amplitude": 0.2, "cycles": 3},
            outside_drift={"kind": "cycle", "amplitude": 0.3, "cycles": 3, "phase": 0.25},
        ),
    ),
    "sudden-shift": (
        "symmetric, with outside bids up by half from mid-episode",
        five_alike(normal(0.5), outside_drift={"kind": "shift", "at": 0.5, "factor": 1.5}),
    ),
    "paced-rivals": (
        "symmetric's members against five more like them, who pace alone",
        {
            "members": [{"count": 5, "rho": 0.05, "values": normal(0.5)}],
            "rivals": [
                {"count": 5, "rho": 0.05, "values": normal(0.5), "pacing": {"step_scale": 2}}
            ],
        },
    ),
    "unseen": ("A new market and a new day in each episode; small budgets", _UNSEEN),
    "fair": (
        "A new market in each episode, scored by the member who gains least over IP",
        _drawn_market(
            _log_uniform(0.25, 1), _log_uniform(0.002, 0.05), 20_000, objective="worst-gain"
        ),
    ),
    "first-price": ("unseen, sold at the first price", _UNSEEN | {"auction": "first"}),
    "symmetric-first-price": (
        "symmetric, sold at the first price",
        five_alike(normal(0.5), auction="first"),
    ),
    "slots": ("symmetric, with three slots", five_alike(normal(0.5), slots=[1, 0.8, 0.6])),
    "duopoly": (
        "Banchio and Skrzypacz's two bidders: both values are 1, and nobody else bids",
        {
            "horizon": 1_000_000,
            "outside": {"kind": "constant", "value": 0},
            "members": [{"count": 2, "rho": 1, "values": {"kind": "constant", "value": 1}}],
        },
    ),
    "return-on-spend": (
        "Four members who want value, at least as much as they spend; no budget binds",
        {
            "horizon": 4000,
            "objective": "value",
            "outside": uniform(),
            "members": [{"count": 4, "rho": 1, "values": uniform(), "return_on_spend": 1}],
        },
    ),
}
