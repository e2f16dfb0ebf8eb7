"""The suite. Any change to its markets, sizes or seed needs a new version."""

SUITE = "copace-suite-v1"
SEED = 2306
EPISODES = 32
MARKETS = (
    "symmetric",
    "generous",
    "asymmetric",
    "asymmetric-mixed",
    "asymmetric-example",
    "ipinyou",
    "ipinyou-prices",
    "correlated",
    "reserve",
    "daily-cycle",
    "sudden-shift",
    "paced-rivals",
)
