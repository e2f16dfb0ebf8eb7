import contextlib
import copy
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from copace.envs import InputError, load_scenario, parallel_env, vector_env
from copace.envs.errors import ScaleWarning
from copace.envs.scenarios.builtin import BUILT_IN
from copace.envs.scenarios.scenario import fingerprint
from copace.envs.schema import Schema

from helpers import UNIFORM, act, column, copace, draws_of, market

FILE = """# Café
horizon = 50

[outside]
kind = "normal"
mean = 0.5
std = 0.2
low = 0
high = 1

[[members]]
count = 2
rho = 0.05
values = { kind = "uniform", low = 0, high = 1 }

[[members]]
budget = 7
values = { kind = "power", exponent = 2, high = 1 }
"""


def load(text, encoding="utf-8"):
    Path("market.toml").write_bytes(text.encode(encoding))
    return load_scenario("market.toml")


def test_a_file_gives_each_member_its_budget():
    _, infos = parallel_env(load(FILE)).reset(seed=0)
    assert column(infos, "remaining_budget") == [2.5, 2.5, 7]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_loads_however_it_was_saved(encoding, line_end):
    assert load(FILE.replace("\n", line_end), encoding) == load(FILE)


def test_another_games_market_passes_through_unchanged():
    class OtherMarket(Schema):
        name: str = "other"

    other = OtherMarket()
    assert load_scenario(other) is other
    with pytest.raises(InputError, match="its own horizon and budgets"):
        load_scenario(other, rho=0.1)


def test_a_task_table_is_ignored():
    as_task = FILE + '[task]\nname = "mine"\nepisodes = 8\n[task.options]\nmessages = 4\n'
    assert load(as_task) == load(FILE)
    document = tomllib.loads(as_task)
    assert load_scenario(document) == load_scenario(tomllib.loads(FILE))
    assert "task" in document  # The caller's dict is left as it was.
    with pytest.raises(InputError, match="unknown key 'task'"):
        load('task = "talk"\n' + FILE)  # Ignoring this would play another market than was meant.


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_printed_built_in_is_the_same_market(name):
    copied, original = load(copace("scenarios", name).out), load_scenario(name)
    assert fingerprint(copied) == fingerprint(original)
    assert (copied.horizon, copied.pacing) == (original.horizon, original.pacing)
    assert name in copace("scenarios").out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "unknown key 'horizn'; did you mean 'horizon'"),
        ("std =", "stdev =", "outside.*did you mean 'std'"),
        ('"normal"', '"norml"', "did you mean 'normal'"),
        ("budget = 7", "budget = 0", r"members\[1\].budget: must be greater than 0"),
        ("rho = 0.05", "rho = -1", r"members\[0\].rho: must be greater than 0"),
        ("rho = 0.05", "rho = nan", r"members\[0\].rho"),
        ("rho = 0.05", "rho = 1\nbudget = 1", "exactly one of rho and budget"),
        ("rho = 0.05", 'rho = { kind = "constant", value = 0 }', "rho: must be positive"),
        ("mean = 0.5", "mean = nan", "outside.mean"),
        ("low = 0\n", "low = 2\n", r"outside: low \(2\) must be less than high \(1\)"),
        ("horizon = 50", "horizon = 1000000000000", "horizon: must be less"),
        ("horizon = 50", "horizon = true", "horizon: must be a number"),
        ("count = 2", "count = 1000", "number of members must be between 1 and 1,000"),
        ("horizon = 50", "format = 2", "reads format 1"),
        ("horizon = 50", "horizon 50", "not valid TOML.*line 2"),
        (
            '"power", exponent = 2, high = 1',
            '"empirical", values = [1, 2], weights = [0.5, 0.6]',
            r"members\[1\].values: weights must add up to 1, not 1.1",
        ),
    ],
)
def test_a_mistake_is_named_by_its_key(old, new, message):
    with pytest.raises(InputError, match=f"market.toml: .*{message}"):
        load(FILE.replace(old, new))


def test_other_sources_that_cannot_be_used():
    nested = UNIFORM
    for _ in range(500):
        nested = {"kind": "mixture", "components": [nested]}
    with pytest.raises(InputError, match="nested more than 8 deep"):
        market(nested)
    with pytest.raises(InputError, match="bounded"):
        market(stats.norm(0.5, 0.2))
    with pytest.raises(InputError, match="did you mean 'symmetric'"):
        load_scenario("symetric")
    with pytest.raises(InputError, match="not made from logs"):
        load_scenario("symmetric", logs="bids.csv")


def test_a_long_tail_loads_unless_its_table_would_be_wrong():
    for keys in ({"sigma": 6}, {"sigma": 20, "high": 1}):
        table = market(outside={"kind": "lognormal", "median": 0.2} | keys).outside.cdf()
        exact = stats.lognorm(keys["sigma"], scale=0.2)
        assert table.at(0.5) == pytest.approx(exact.cdf(0.5) / exact.cdf(table.high), abs=1e-4)
    with pytest.raises(InputError, match="sigma above 6 needs `high`"):
        market(outside={"kind": "lognormal", "median": 0.2, "sigma": 8})


def test_a_shift_after_the_episodes_end_never_comes():
    drift = market(value_drift={"kind": "shift", "at": 2, "factor": 3}).value_drift
    assert drift.factors(4).tolist() == [1, 1, 1, 1]


def test_a_trace_is_found_beside_its_scenario_and_replayed_in_order():
    Path("data").mkdir()
    Path("data/rounds.csv").write_text("Outside;Value 1;value_0\n0,25;0,5;1\n0,5;0,75;0\n")
    text = 'trace = "rounds.csv"\n[[members]]\ncount = 2\nrho = 1\n'
    Path("data/replay.toml").write_text(text)
    env = parallel_env("data/replay.toml")
    env.reset()
    assert [list(act(env, 1, 1)[1].values()) for _ in range(2)] == [[0.5, 0], [0, 0.25]]
    assert not env.agents
    with pytest.raises(InputError, match="more than the trace's 2 rows"):
        load_scenario("data/replay.toml", horizon=3)
    Path("data/rounds.csv").write_text("value_0,value_1,outside\n1,1,1\n1,-1,1\n")
    with pytest.raises(InputError, match="line 3, column 'value_1': '-1' is negative"):
        load_scenario("data/replay.toml")


def test_a_scale_that_makes_the_step_meaningless_is_warned_of():
    in_cents = FILE.replace("high = 1 }", "high = 300 }")
    with pytest.warns(ScaleWarning, match="ip-tuned"):
        load(in_cents)
    with warnings.catch_warnings(action="error"):
        load(in_cents + "[pacing]\nstep_scale = 0.000333\n")


def test_a_sum_with_atoms_keeps_them():
    coin = {"kind": "empirical", "values": [0, 1]}
    values = draws_of(market({"kind": "sum", "components": [coin, coin]}, horizon=8000)).values
    assert np.bincount(values.ravel().astype(int)) / 16000 == pytest.approx(
        [0.25, 0.5, 0.25], abs=0.02
    )


def places(document):
    for key in document if isinstance(document, dict) else range(len(document)):
        yield document, key
        if isinstance(document[key], dict | list):
            yield from places(document[key])


KEYS = st.sampled_from(["kind", "path", "rho"])
ANYTHING = st.recursive(
    st.floats() | st.integers(-(2**63), 2**63 - 1) | st.booleans() | st.text(max_size=5)
    | st.sampled_from([0, 1, 1e-320, 1e15, "sum", "logged", "constant"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner),
    max_leaves=3,
)  # fmt: skip


@pytest.mark.filterwarnings("ignore::copace.envs.errors.ScaleWarning")
@settings(max_examples=400)
@given(name=st.sampled_from(list(BUILT_IN)), at=st.integers(0, 200), entry=ANYTHING)
def test_any_changed_entry_gives_a_playable_market_or_our_error(name, at, entry):
    document = copy.deepcopy(BUILT_IN[name][1]) | {"horizon": 3}
    options = list(places(document))
    owner, key = options[at % len(options)]
    owner[key] = entry
    try:
        envs = vector_env(load(tomli_w.dumps(document)))
    except InputError:
        return
    envs.reset(seed=0)
    observations, rewards, *_ = envs.step(envs.action_space.high)
    assert envs.observation_space.contains(observations)
    assert np.isfinite(rewards).all()


@given(at=st.integers(0, len(FILE)), junk=st.binary(max_size=8))
def test_any_bytes_give_a_scenario_or_our_error(at, junk):
    Path("market.toml").write_bytes(FILE.encode()[:at] + junk + FILE.encode()[at + 1 :])
    with contextlib.suppress(InputError):
        assert load_scenario("market.toml").size >= 1
