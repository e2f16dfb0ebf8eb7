"""Digests of what the public interface gives, to hold one release to another, bit for bit.

`python tests/recording.py > FILE` records them all. Run it on two commits and compare the files.
"""

import hashlib
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np

from copace.envs import env, load_scenario, parallel_env, vector_env
from copace.experiments import compare, train

STORED = Path(__file__).parent / "stored" / "v1"
MARKETS = [
    *("symmetric", "generous", "asymmetric", "asymmetric-budgets", "asymmetric-uniform"),
    *("asymmetric-mixed", "asymmetric-example", "example-1", "misreport", "two-uniform"),
    *("ipinyou", "ipinyou-15", "ipinyou-prices", "correlated", "reserve", "daily-cycle"),
    *("sudden-shift", "paced-rivals"),
]
OPTIONS = {
    "default": {},
    "money": {"action": "bid", "dtype": "float64", "budget": "soft", "observe": "own"},
    "held": {"rotation": True, "rounds_per_step": 7, "reward": "team"},
}
FIGURES = ("utility", "value", "spend", "win_rate", "revenue", "bids_cut", "ran_out_round")
FIGURES += ("pacing_gap", "gain_over_ip", "overspend")
POLICIES = "ip,cp,hp,ip-tuned,cp-tuned,hp-tuned,adaptive,pid,truthful,random"


def digest(found):
    text = json.dumps(found, sort_keys=True, default=np.ndarray.tolist)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _market(name, horizon=150):
    return load_scenario(STORED / name) if "." in name else load_scenario(name, horizon=horizon)


def _action(random, space):
    return (random.integers(-4, 9, space.shape) / 8).astype(space.dtype)  # Coarse, so bids tie.


def in_parallel(market, options):
    played, random = parallel_env(_market(market), **options), np.random.default_rng(0)
    yield played.reset(seed=5)
    while played.agents:
        yield played.step({a: _action(random, played.action_space(a)) for a in played.agents})
        yield played.state()
    yield played.reset()


def in_turn(market, options):
    played, random = env(_market(market, 20), **options), np.random.default_rng(0)
    played.reset(seed=5)
    for agent in played.agent_iter():
        yield (last := played.last())
        played.step(None if last[2] else _action(random, played.action_space(agent)))


def in_vector(make, market, options):
    played, random = (
        make(scenario=_market(market), num_envs=19, **options),
        np.random.default_rng(0),
    )
    yield played.reset(seed=5)
    for _ in range(160):
        yield played.step(_action(random, played.action_space))


def in_single(name, market, options):
    played = gymnasium.make(name, scenario=_market(market), disable_env_checker=True, **options)
    random, done = np.random.default_rng(0), False
    yield played.reset(seed=5)
    while not done:
        yield (step := played.step(_action(random, played.action_space)))
        done = step[2]


FORMS = {
    "parallel": in_parallel,
    "aec": in_turn,
    "vector": partial(in_vector, vector_env),
    "agency": partial(in_single, "copace/Agency-v0"),
    "seat": partial(in_single, "copace/Seat-v0"),
    "seats": partial(in_vector, partial(gymnasium.make_vec, "copace/Seat-v0", others="hp")),
}


def compared(market):
    policies = compare(_market(market, 1000), POLICIES, episodes=3, seed=2).summary["policies"]
    return {name: [policy[key] for key in FIGURES] for name, policy in policies.items()}


def trained(learner):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"steps": 4000, "copies": 8, "checkpoints": 2, "learner": learner}
        train(_market("asymmetric", 1000), out=folder, **settings)
        return dict(np.load(Path(folder) / "policy.npz"))


def record(name):
    """The digest for a name such as "vector reserve held", "compare reserve" or "train seat"."""
    kind, subject, *options = name.split()
    if kind in FORMS:
        return digest(list(FORMS[kind](subject, OPTIONS[options[0]])))
    return digest(compared(subject) if kind == "compare" else trained(subject))


if __name__ == "__main__":
    markets = [*MARKETS, "scenario.toml", "from-logs.toml", "from-trace.toml"]
    names = [f"{form} {one} {options}" for form in FORMS for one in markets for options in OPTIONS]
    names += [f"compare {market}" for market in markets]
    names += [f"train {learner}" for learner in ("shared", "agency", "seat")]
    json.dump({name: record(name) for name in names}, sys.stdout, indent=1)
