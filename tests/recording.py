"""Digests of what the public interface gives, to hold one release to another, bit for bit.

`python tests/recording.py > FILE` records them all, and with words after it, only the names that
hold one of them. Run it on two commits and compare the files.
"""

import hashlib
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np

from copace import experiments
from copace.agents import from_model
from copace.baselines import make_policy
from copace.envs import InputError, env, load_scenario, parallel_env, vector_env
from copace.experiments import benchmark, compare, train

STORED = Path(__file__).parent / "stored" / "v1"
MARKETS = [
    *("symmetric", "generous", "asymmetric", "asymmetric-budgets", "asymmetric-uniform"),
    *("asymmetric-mixed", "asymmetric-example", "example-1", "misreport", "two-uniform"),
    *("ipinyou", "ipinyou-15", "ipinyou-prices", "correlated", "reserve", "daily-cycle"),
    *("sudden-shift", "paced-rivals"),
]
NEWER_MARKETS = ["unseen", "fair", "first-price", "symmetric-first-price", "slots"]
NEWER_MARKETS += ["return-on-spend", "../v1.1/replay.toml", "../v1.1/saved-replay.toml"]
TASKS = ["private", "talk", "unseen", "fair", "talk-unseen", "first-price"]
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
    if space.dtype.kind == "i":
        return random.integers(0, 11, space.shape)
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


def in_task(task, split, levels):
    """The first steps of a task, and those of the episodes after them."""
    encoding = {"levels": 11} if levels == "levels" else {}
    played = vector_env(task=task, num_envs=19, split=split, **encoding)
    random = np.random.default_rng(0)
    for seed in (5, None):
        yield played.reset(seed=seed)
        for _ in range(90):
            yield played.step(_action(random, played.action_space))


def in_task_rounded(task, split):
    """The same, for rewards that come from a solver, whose last bits differ between processors."""
    for step in in_task(task, split, "continuous"):
        yield step if len(step) == 2 else (step[0], step[1].round(5) + 0.0, *step[2:])


def task_table(task):
    table = benchmark(tasks=task, quick=True)["tasks"][task]
    keys = ("score", "ci95", "result", "over_pace_rule", "over_pace_rule_ci95", "rank", "feasible")
    return table["ceiling"], {n: [row[k] for k in keys] for n, row in table["policies"].items()}


def suite_table():
    rows = benchmark("hp,pid", quick=True, only=["reserve", "paced-rivals"])["leaderboard"]
    return [[row[key] for key in ("policy", "iqm", "iqm_ci95", "worst_gain")] for row in rows]


def _figures(market, policy, **arguments):
    summary = compare(market, {"one": policy}, episodes=3, seed=2, **arguments).summary
    return [summary["policies"]["one"][key] for key in (*FIGURES, "objective")]


def baseline(name, market):
    try:
        return _figures(market := _market(market, 400), make_policy(name, market))
    except InputError:
        return "does not apply"


def seated(policy, others):
    return _figures(_market("asymmetric", 400), policy, seat=2, others=others)


def modelled(form):
    market = _market("asymmetric", 400)
    envs = gymnasium.make_vec(f"copace/{form}-v0", 2, scenario=market)
    policy = from_model(lambda rows: 4 * rows[:, 3::12] + 0.3, envs)
    return _figures(market, policy)


# Its defaults have changed since 0.2.0, which does not know the first three of these.
RELEASED_TALK_UNSEEN = {"abstain": False, "rank_input": False, "critic": "state"}
RELEASED_TALK_UNSEEN |= {"gae_lambda": 0.3, "critic_lambda": 0.95, "entropy": 0.02}
if not hasattr(experiments, "evaluate"):  # This is 0.2.0.
    RELEASED_TALK_UNSEEN = {}
RUNS = {
    "talk": {"task": "talk", "train_horizon": 20},
    "talk-unseen": {"task": "talk-unseen", "train_horizon": 20} | RELEASED_TALK_UNSEEN,
    "fair": {"task": "fair", "train_horizon": 4000},
    "unseen": {"task": "unseen", "train_horizon": 1000},
    "sac": {"algorithm": "sac", "steps": 600, "copies": 2},
    "soft": {"budget": "soft"},
}


def trained_as(kind):
    settings = {"steps": 4000, "copies": 8, "checkpoints": 2, "validation_episodes": 2}
    settings |= RUNS[kind]
    market = None if "task" in settings else _market("asymmetric", 1000)
    with tempfile.TemporaryDirectory() as folder:
        train(market, out=folder, **settings)
        history = json.loads((Path(folder) / "run.json").read_bytes())["history"]
        return dict(np.load(Path(folder) / "policy.npz")), [row["score"] for row in history]


def data_set(market, policy, noise):
    with tempfile.TemporaryDirectory() as folder:
        made = experiments.record(
            _market(market), policy, out=folder, episodes=19, noise=float(noise), format="arrays"
        )
        return {path.stem: np.load(path) for path in Path(made["path"]).glob("*.npy")}


AUCTIONNET_OPTIONS = {
    "default": {},
    "features": {"observe": "auctionnet", "expected_reward": True, "levels": 11},
    "group": {"seats": [3, 4, 40], "rotation": True, "reward": "team", "opponents": "pid"},
}


def _rounded(array):
    """The last bits of an exponential differ between processors."""
    return np.asarray(array, np.float32)


def in_auctionnet(options, split):
    from copace.envs import auctionnet  # Earlier releases lack it.

    played = auctionnet.vector_env(num_envs=3, split=split, **AUCTIONNET_OPTIONS[options])
    random = np.random.default_rng(0)
    steps = [played.reset(seed=5)[0]]
    for _ in range(50):
        observations, rewards, _, _, info = played.step(_action(random, played.action_space))
        steps += [observations, rewards, info["paid"], info["conversions"]]
    return [_rounded(array) for array in steps]


def auctionnet_day(policy, opportunities):
    seats = [policy] + ["field"] * 47
    return _rounded(experiments.play_auctionnet(seats, days=1, opportunities=int(opportunities)))


class _AtTarget:
    def bidding(self, tick, pvalues, sigmas, pvalue_info, bids, results, *histories):
        return self.cpa * pvalues * (1.2 - sum(result[:, 0].mean() for result in results[-1:]))


def _by_pace(observations, info):
    return 0.1 + observations[..., 3].astype(float) / 3


def _lineup(kind):
    from copace.agents import from_strategy

    strategy = from_strategy(_AtTarget, opportunities=2000)
    return {
        "names": ["pid", "field", "stepper", "mix", "pretrained", "constant"] * 8,
        "objects": [_by_pace, strategy, "paced", "field", "field", "field"] * 8,
    }[kind]


def auctionnet_lineup(kind):
    return _rounded(experiments.play_auctionnet(_lineup(kind), days=3, seed=4))


def auctionnet_opponents(kind):
    from copace.envs import auctionnet

    seating = {"seats": "rotating", "opponents": "mix"}
    if kind != "rotating":
        seating = {"seats": [9, 2], "opponents": _lineup(kind)[2:]}
    played = auctionnet.vector_env(num_envs=3, **seating)
    steps = [played.reset(seed=5)[0]]
    steps += [played.step(np.full(played.action_space.shape, 0.1))[0] for _ in range(50)]
    return [_rounded(array) for array in steps]


SEATS = {
    "held": {"seat": 3, "others": "spend-plan", "rotation": True, "rounds_per_step": 7},
    "soft": {"seat": 1, "others": "cp", "budget": "soft", "reward": "team", "observe": "own"},
    "levels": {"seat": 4, "others": "hp-tuned", "levels": 11, "rounds_per_step": 4},
    "heard": {"seat": 2, "others": "protocol"},
    "random": {"others": "random", "messages": 3},
    "function": {"seat": 1, "others": _by_pace},
}


def in_seat(kind):
    return list(in_vector(partial(gymnasium.make_vec, "copace/Seat-v0"), "asymmetric", SEATS[kind]))


def in_task_seat(task, others):
    played = gymnasium.make_vec("copace/Seat-v0", 3, task=task, seat=1, others=others)
    random = np.random.default_rng(0)
    steps = [played.reset(seed=5)[0]]
    steps += [played.step(_action(random, played.action_space))[0] for _ in range(12)]
    return [_rounded(array) for array in steps]


def _own_task(kind):
    from copace.envs import Task

    market = {"replay": "../v1.1/replay.toml", "targets": "return-on-spend"}.get(kind, kind)
    return Task("mine", _market(market, 60), {"rounds_per_step": 5}, kind != "fair", episodes=3)


def own_table(kind):
    table = benchmark({"mine": _by_pace}, tasks=_own_task(kind))["tasks"]["mine"]
    keys = ("score", "ci95", "result", "over_pace_rule", "feasible")
    return {
        name: _rounded([row[key] or 0 for key in keys]) for name, row in table["policies"].items()
    }


def curve(task):
    made = experiments.LearningCurve(task if task in (*TASKS, "auctionnet") else _own_task(task), 1)
    point = made.log(0, "pace-rule" if task == "auctionnet" else _by_pace)
    return made._identity, _rounded([point[key] or 0 for key in sorted(point)])


def beside(kind):
    from copace.agents import Pool

    settings = {
        "two": {"scenario": _market("asymmetric"), "seats": [3, 0], "others": "hp"},
        "pool": {"scenario": _market("symmetric"), "seats": [1], "others": Pool(["cp", "pid"])},
        "feedback": {"scenario": _market("duopoly"), "feedback": "public", "messages": 2},
        "strangers": {"task": "strangers"},
    }[kind]
    played, random = vector_env(num_envs=5, **settings), np.random.default_rng(0)
    steps = [played.reset(seed=5)[0]]
    steps += [played.step(_action(random, played.action_space))[0] for _ in range(30)]
    return [_rounded(array) for array in steps]


KINDS = {
    "beside": beside,
    "auctionnet-lineup": auctionnet_lineup,
    "auctionnet-opponents": auctionnet_opponents,
    "in-seat": in_seat,
    "task-seat": in_task_seat,
    "own-table": own_table,
    "curve": curve,
    "auctionnet": in_auctionnet,
    "auctionnet-day": auctionnet_day,
    "compare": compared,
    "train": trained,
    "task": lambda *words: list(in_task(*words)),
    "rounded": lambda *words: list(in_task_rounded(*words)),
    "table": task_table,
    "suite": suite_table,
    "baseline": baseline,
    "seated": seated,
    "model": modelled,
    "run": trained_as,
    "data": data_set,
}


def record(name):
    """The digest for a name such as "vector reserve held", "compare reserve" or "train seat"."""
    kind, *words = name.split()
    if kind in FORMS:
        return digest(list(FORMS[kind](words[0], OPTIONS[words[1]])))
    return digest(KINDS[kind](*words))


def all_names():
    markets = [*MARKETS, "scenario.toml", "from-logs.toml", "from-trace.toml", *NEWER_MARKETS]
    names = [f"{form} {one} {options}" for form in FORMS for one in markets for options in OPTIONS]
    names += [f"compare {market}" for market in markets]
    names += [f"train {learner}" for learner in ("shared", "agency", "seat")]
    for task in TASKS:
        names += [f"task {task} train continuous", f"task {task} test levels", f"table {task}"]
    pacers = ("first-price-pacer", "first-price-coordinator", "return-pacer", "return-coordinator")
    for market in ("unseen", "symmetric-first-price", "return-on-spend", "../v1.1/replay.toml"):
        tuned = ("constant", "pace-rule", "pace-rule-rotated", "linear", "rlb")
        tuned += tuple(f"{pacer}-tuned" for pacer in pacers)
        names += [f"baseline {name} {market}" for name in (*tuned, *pacers)]
    names += ["suite", "seated pid hp", "seated truthful adaptive", "model Agency", "model Seat"]
    names += [f"run {kind}" for kind in RUNS]
    names += [f"data {one} hp 0.1" for one in ("fair", "return-on-spend", "../v1.1/replay.toml")]
    names += [f"auctionnet {options} train" for options in AUCTIONNET_OPTIONS]
    names += ["auctionnet default validation", "auctionnet default test"]
    names += ["auctionnet-day fixed 500000", "auctionnet-day pace-rule 10000"]
    names += [f"task {task} validation continuous" for task in (*TASKS, "auctionnet")]
    names += ["rounded fair train", "rounded fair validation"]
    names += ["auctionnet-lineup names", "auctionnet-lineup objects"]
    names += [f"auctionnet-opponents {kind}" for kind in ("names", "objects", "rotating")]
    names += [f"in-seat {kind}" for kind in SEATS]
    names += ["task-seat talk protocol", "task-seat talk pretrained", "task-seat unseen hp"]
    names += ["seated random random", "seated protocol protocol", "seated constant cp"]
    names += [f"own-table {kind}" for kind in ("asymmetric", "replay", "targets", "fair")]
    names += [f"curve {task}" for task in ("unseen", "auctionnet", "asymmetric", "replay")]
    names += [f"beside {kind}" for kind in ("two", "pool", "feedback", "strangers")]
    return [*names, "data symmetric protocol 0.05", "data unseen spend-plan 0"]


if __name__ == "__main__":
    wanted = sys.argv[1:] or [""]
    names = [name for name in all_names() if any(word in name for word in wanted)]
    json.dump({name: record(name) for name in names}, sys.stdout, indent=1)
