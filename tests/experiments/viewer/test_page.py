import base64
import json
import pickle
import re
from html import unescape
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from copace.envs import InputError, Scenario, Task, load_scenario
from copace.envs.sampling.episodes import episode_keys
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, details_of
from copace.envs.tasks.lookup import find_game
from copace.envs.tasks.task import SEED
from copace.experiments import compare, evaluate, play_auctionnet
from copace.experiments.viewer import auctions, page, playback, results

from helpers import UNIFORM, copace, market, replay


def without_scripts(html):
    return html[: html.index('<script id="data"')]


def tables(html):
    """For each policy, its totals as the page prints them, by row and heading."""
    found = []
    for table in re.findall(r"<table>(.*?)</table>", without_scripts(html), re.DOTALL):
        rows = [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in table.split("<tr>")[1:]]
        headings, *rows = [[unescape(cell) for cell in row] for row in rows]
        found.append({row[0]: dict(zip(headings, row, strict=True)) for row in rows})
    return found


def number(cell):
    return float(cell.replace(",", ""))


def words(html):
    """All that a reader sees before the script runs."""
    return unescape(re.sub("<[^>]*>", "", without_scripts(html).partition("<body>")[2]))


def headline(html):
    return re.search("<h1>(.*)</h1>", html)[1]


def reason(html):
    found = re.search('<p class="reason">(.*)</p>', without_scripts(html))
    return found and unescape(found[1])


def drawn(html):
    """The data that the page's script gets."""

    def unpack(entry):
        if "packed" not in entry:
            return entry
        array = np.frombuffer(base64.b64decode(entry["bytes"]), "<" + entry["packed"])
        return array.reshape(-1, entry["width"]) if entry["width"] else array

    text = re.search(r'type="application/json">(.*?)</script>', html, re.DOTALL)[1]
    return json.loads(text, object_hook=unpack)


@pytest.mark.parametrize(
    "flags",
    [
        ["--horizon=300", "--policies=truthful,hp", "--seed=3"],
        ["unseen", "--horizon=300", "--policies=ip,random", "--split=test"],
        ["--horizon=300", "--policies=truthful", "--seat=1", "--others=hp"],
        ["--task=talk", "--policies=protocol,constant"],
    ],
    ids=lambda flags: flags[0] + flags[-1],
)
def test_the_totals_are_those_of_the_table(flags):
    summary = copace("compare", *flags, "--episodes=3", "--out=table", "--json").json()
    assert copace("view", *flags, "--episode=2", "--out=new/page.html").code == 0
    html = Path("new/page.html").read_text("utf-8")
    rounds = summary["horizon"]
    episodes = pl.read_csv("table/episodes.csv").filter(episode=2)
    for name, table in zip(summary["policies"], tables(html), strict=True):
        rows = episodes.filter(policy=name)
        for row in rows.iter_rows(named=True):
            cells = table[row["member"]]
            for key in ("utility", "value", "spend", "budget"):
                assert number(cells[key]) == pytest.approx(row[key] * rounds, rel=5e-4)
            assert number(cells["wins"]) == round(row["win_rate"] * rounds)
            assert number(cells["ran low"].replace("–", str(rounds))) == row["ran_out_round"]
        total = table["all"]["utility"]
        assert number(total) == pytest.approx(rows["utility"].sum() * rounds, rel=5e-4)


@pytest.mark.parametrize("task", TASKS)
def test_the_headline_and_the_cards_have_the_figures_of_the_tasks_table(task):
    comparison = compare(task=task, policies=["truthful"], episodes=1, seed=5)
    html = comparison.view().html
    row = comparison.summary["policies"]["truthful"]
    (figure,) = re.findall(r"(\S+) under <b>", headline(html))
    assert f"<strong>{figure}</strong>" in html
    if task == "fair":
        assert figure == f"{row['objective']:+.1%}"
    else:
        assert number(figure) == pytest.approx(row["welfare"], rel=5e-4)
    assert f"{row['score']:.1%} of the ceiling" in html


@pytest.mark.parametrize("task", OTHER_TASKS)
def test_the_headline_of_another_game_is_what_evaluate_gives(task):
    name = details_of(OTHER_TASKS[task]).scripted
    copace("view", f"--task={task}", f"--policies={name}", f"--seed={SEED}", "--split=test")
    (figure,) = re.findall(r"(\S+) under <b>", headline(Path("episode.html").read_text("utf-8")))
    result = evaluate(name, task, split="test", episodes=1)["result"]
    assert number(figure) == pytest.approx(result, rel=5e-4)


@pytest.mark.parametrize("count", [5, 10])
def test_each_members_gain_is_shown_where_the_worst_is_scored(count):
    scenario = market(count=count, rho=0.02, horizon=200, objective="worst-gain")
    comparison = compare(scenario, ["hp"], episodes=1)
    row = comparison.summary["policies"]["hp"]
    ahead = np.array(row["gain_over_ip_equilibrium"])
    gains = ahead / (row["utility"] - ahead)
    html = comparison.view().html
    shown = [f"{gain:+.1%}" for gain in gains]
    assert [cells["gain"] for cells in tables(html)[0].values()] == [*shown, ""]
    in_card = re.findall(r'<i class="(\w+)" style.*\n *<b>(.*)</b>', without_scripts(html))
    expected = shown if count == 5 else [shown[member] for member in gains.argsort()[:8]]
    assert [figure for _, figure in in_card] == expected
    assert [figure for style, figure in in_card if style == "worst"] == [shown[gains.argmin()]]
    _, *lines = drawn(html)["columns"][0]["lines"][1]
    assert [line["sums"][-1] for line in lines] == pytest.approx(gains, rel=1e-5)


@pytest.mark.parametrize(("objective", "expected"), [("utility", 0.7), ("value", 1.2)])
def test_only_the_scored_members_count(objective, expected):
    scenario = market(count=3, horizon=10, objective=objective)
    task = Task("mine", scenario, seats=[0, 2], scored="seats")
    scoring = results.Scoring(find_game(task=task), episode_keys(0, [0]))
    value, spend, lost = np.array([[4.0, 50, 8], [2, 20, 3], [1, 10, 2]])
    totals = playback.Totals(*[value] * 6)._replace(spend=spend)
    assert scoring.result(totals, lost) == pytest.approx((expected, 0.3))
    assert scoring.ceiling is None


def test_a_replays_short_episode_ends_where_its_rows_do():
    lines = ["episode,value_0,outside", *["a,1,0.25"] * 5, *["b,1,0.5"] * 3, *["c,1,0.125"] * 2]
    Path("trace.csv").write_text("\n".join(lines))
    trace = {"path": "trace.csv", "episodes": "episode", "test": 1}
    scenario = Scenario(trace=trace, members=[{"budget": 4}])
    html = compare(scenario, ["truthful"], episodes=2, split="train").view(episode=1).html
    assert drawn(html)["kept"].tolist() == [0, 1, 2]
    totals = tables(html)[0]["all"]
    assert (totals["utility"], totals["wins"]) == ("1.500", "3")
    assert "rows 6 to 8" in html


def bidding(*actions):
    """Each member bids its whole value at 1, and nothing at -1."""
    return lambda observations, info: 0 * info["value"] + actions


# If both bid, member 0 pays 0.75 and then 0.25, where the outside bids ask for 0.25 each time.
TWO_ROUNDS = [[1, 0.75, 0.25], [0.5, 0.125, 0.25]]


def test_the_headline_leads_with_the_objective_and_then_the_money_lost():
    policies = {"first": bidding(1, -1), "both": bidding(1, 1)}
    html = compare(replay(TWO_ROUNDS, [2, 2]), policies, episodes=1).view().html
    assert headline(html) == (
        "The welfare per round is 0.5000 under <b>first</b> and 0.2500 under <b>both</b>."
    )
    assert reason(html) == (
        "Under <b>both</b>, members set each other's price. "
        "That makes up all of the gap to <b>first</b>."
    )
    assert [table["bidder_0"]["lost"] for table in tables(html)] == ["0", "0.5000"]

    html = compare(replay(TWO_ROUNDS, [2, 2], objective="value"), policies, episodes=1).view().html
    assert headline(html) == (
        "The value per round is 0.7500 under <b>first</b> and 0.7500 under <b>both</b>."
    )
    assert reason(html) is None


def test_a_better_policy_is_not_blamed_for_the_money_that_it_loses():
    policies = {"both": bidding(1, 1), "neither": bidding(-1, -1)}
    html = compare(replay(TWO_ROUNDS, [2, 2]), policies, episodes=1).view().html
    assert tables(html)[0]["all"]["lost"] == "0.5000"
    assert "set each other's price" not in words(html)


@pytest.mark.parametrize(
    ("figure", "lost", "share"),
    [(6, 4, "75%"), (6, 9, "all"), (6, 3, None), (6, 0, None), (10, 4, None)],
)
def test_lost_money_is_the_reason_only_for_more_than_half_of_a_gap(figure, lost, share):
    scoring = results.Scoring(find_game(replay(TWO_ROUNDS, [2, 2])), episode_keys(0, [0]))
    by_name = {"idle": (0, 0), "best": (10, 1), "other": (figure, lost)}
    pieces = scoring.reason({name: results.Result(*pair) for name, pair in by_name.items()})
    assert pieces[1::2] == (["other", "best"] if share else [])
    assert (f"makes up {share} of" in "".join(pieces)) == bool(share)


@pytest.mark.parametrize(
    ("changes", "rotation", "can_lose"),
    [
        ({}, False, True),
        ({}, True, False),
        ({"auction": "first"}, False, False),
        ({"count": 1}, False, False),
    ],
)
def test_a_loss_is_spoken_of_only_where_it_can_occur(changes, rotation, can_lose):
    policy = bidding(1)
    policy.options = {"rotation": rotation}
    html = compare(market(**changes), {"policy": policy}, episodes=1).view().html
    assert bool(re.search("lost|teammate", words(html))) == can_lose
    assert len(drawn(html)["columns"][0]["lines"][0]) == 2 + can_lose
    assert ("With rotation, only the highest" in words(html)) == rotation


def test_messages_are_explained_where_they_are_sent():
    talker = lambda observations, info: np.ones((*info["value"].shape, 2))  # noqa: E731
    talker.options = {"messages": 4}
    comparison = compare(market(), {"talker": talker, "ip": "ip"}, episodes=1)
    assert "said 3 means that the member sent symbol 3" in words(comparison.view().html)
    assert "said" not in words(comparison.view("ip").html)


def test_a_pooled_episode_keeps_true_rounds_and_counts_them_all(monkeypatch):
    monkeypatch.setattr(auctions, "_BYTES_FOR_ROUNDS", 6000)
    monkeypatch.setattr(auctions, "_MOST_STRETCHES", 30)
    monkeypatch.setattr(playback, "_CHUNK_ENTRIES", 150)
    comparison = compare(market(horizon=1001, rho=0.3), ["ip"], episodes=1)
    html = comparison.view().html
    rounds = comparison.rounds("ip")
    data = drawn(html)
    (column,) = data["columns"]
    kept = data["kept"]
    assert (kept[0], kept[-1]) == (0, 1000)
    assert f"{len(kept)} of the 1,001 rounds, in 3 evenly spaced windows" in html
    assert "pooled over at least 34 rounds" in html
    assert column["steps"]["bids"][:, 1] == pytest.approx(rounds["bid_1"].to_numpy()[kept])
    assert data["auction"]["values"][:, 1] == pytest.approx(rounds["value_1"].to_numpy()[kept])

    def so_far(amounts):
        return np.append(0, amounts.cum_sum())[data["edges"]]

    prices, utilities, paces, shades = column["lines"]
    won = (rounds["winner"] == 1).fill_null(False)
    assert utilities[1]["sums"] == pytest.approx(so_far(won * rounds["value_1"] - rounds["paid_1"]))
    spent = so_far(rounds["paid_1"]) / (0.3 * 1001)
    assert paces[2]["sums"] == pytest.approx(spent - data["edges"] / 1001)
    assert shades[1]["sums"] == pytest.approx(so_far(rounds["bid_1"]))
    lost = so_far(rounds["lost_to_members"])
    assert prices[1]["sums"] - prices[2]["sums"] == pytest.approx(lost, abs=1e-4)
    assert number(tables(html)[0]["all"]["lost"]) == pytest.approx(lost[-1], rel=5e-4)


def test_a_page_with_more_than_fits_stays_under_10_mb():
    scenario = market(count=60, rho=0.01, horizon=2000)
    names = ["ip", "cp", "hp", "truthful"]
    html = compare(scenario, names, episodes=1).view(names).html
    assert "Only the first 48 members have lines." in html
    assert "of the 2,000 rounds" in html
    assert len(html.encode()) < 10_000_000
    assert len(tables(html)[0]) == 61


def test_names_stay_text():
    name = "</script><u>\x1b{{ 1 }}"
    members = [{"name": name, "rho": 0.1, "values": UNIFORM}]
    scenario = market().replace(name=name, members=members, notes=[name])
    shown = compare(scenario, {name: "ip"}, episodes=1).view(name)
    assert "<u>" not in shown.html
    assert "\x1b" not in without_scripts(shown.html)
    assert shown.html.count("</script>") == 3
    assert list(tables(shown.html)[0]) == [drawn(shown.html)["members"][0], "all"]
    assert drawn(shown.html)["members"] == [r"</script><u>\x1b{{ 1 }}"]
    assert (
        unescape(re.fullmatch(r'<iframe [^<]*srcdoc="([^"]*)"></iframe>', shown._repr_html_())[1])
        == shown.html
    )


def test_a_policy_that_plays_differently_or_overspends_is_flagged():
    generator = np.random.default_rng(0)

    def unseeded(observations, info):
        return generator.uniform(-1, 1, info["value"].shape)

    def spendthrift(observations, info):
        return 0 * info["value"] + 1

    spendthrift.options = {"budget": "soft"}
    comparison = compare(market(), [unseeded, spendthrift, "random"], episodes=2)
    warnings = {
        name: re.findall('class="small loss">(\\w+ \\w+)', comparison.view(name, 1).html)
        for name in comparison.summary["policies"]
    }
    assert warnings == {
        "unseeded": ["It played"],
        "spendthrift": ["Overspends by"],
        "random": [],
    }


def test_a_day_of_auctionnet_has_the_figures_of_play_auctionnet():
    assert copace("view", "--task=auctionnet", "--policies=pid", "--episode=2").code == 0
    html = Path("episode.html").read_text("utf-8")
    lineup = ["field"] * 48
    lineup[2] = "pid"
    day = play_auctionnet(lineup, days=3, opportunities=10_000).filter(day=2, seat=2)
    day = day.row(0, named=True)
    cells = tables(html)[0]["seat 2"]
    for key in ("score", "conversions", "target", "cost", "budget"):
        assert number(cells[key]) == pytest.approx(day[key], rel=5e-4)
    target, cpa = drawn(html)["columns"][0]["lines"][0]
    assert set(target["sums"]) == {90}
    assert cpa["sums"][-1] == pytest.approx(day["cost"] / day["conversions"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--out=page.csv"], "must end in .html"),
        (["--out=."], "is a folder"),
        (["--episode=-1"], "episode must be between 0"),
        (["--policies=ip,cp,hp,truthful,random"], "1 to 4 policies, not 5"),
        (["--task=talk", "--horizon=10"], "a task has its own market"),
        (["--task=auctionnet", "--policies=hindsight"], "cannot play"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_written(flags, cause):
    run = copace("view", *flags)
    assert (run.code, list(Path().iterdir())) == (2, [])
    assert cause in run.err


def test_a_comparison_says_why_it_cannot_show_an_episode(monkeypatch):
    comparison = compare(load_scenario(horizon=10), ["ip", "hp"], episodes=1)
    with pytest.raises(InputError, match="there is no policy 'cp'"):
        comparison.view("ip, cp")
    with pytest.raises(InputError, match="episode must be between 0 and 0"):
        comparison.view(episode=1)
    with pytest.raises(InputError, match="keeps no policies"):
        pickle.loads(pickle.dumps(comparison)).view()
    monkeypatch.setattr(page, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="'view' extra"):
        comparison.view()
