"""The pages in a real browser. scripts/check-browser runs these."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from copace.envs import load_scenario
from copace.experiments import compare

from helpers import UNIFORM, copace, market, replay

pytestmark = pytest.mark.browser

LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 360, "height": 740}
X_RANGES = "[...document.querySelectorAll('.timeline .chart')].map(c => c.layout.xaxis.range)"
POSITION = """(chart, [x, y]) => {
  const { xaxis, yaxis } = chart._fullLayout;
  const { left, top } = chart.getBoundingClientRect();
  const down = y === null ? 3 : yaxis.l2p(y);
  return [left + xaxis._offset + xaxis.l2p(x), top + yaxis._offset + down];
}"""


@pytest.fixture
def visit(browser, tmp_path):
    """Open a page. The test fails on any console message, error, request or sideways scrolling."""
    faults = []
    tabs = []

    def visit(html=None, viewport=LAPTOP):
        path = tmp_path / "episode.html"
        if html:
            path.write_text(html, encoding="utf-8")
        tab = browser.new_page(viewport=viewport)
        tabs.append(tab)
        tab.set_default_timeout(90_000)
        tab.on("console", lambda message: faults.append(message.text))
        tab.on("pageerror", faults.append)
        tab.on("request", lambda asked: asked.url == path.as_uri() or faults.append(asked.url))
        tab.goto(path.as_uri())
        tab.frames[-1].wait_for_selector("body[data-ready]")
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return tab

    yield visit
    for tab in tabs:
        tab.close()
    assert not faults


def truthful(observations, info):
    return 0 * info["value"] + 1


def first_member_only(observations, info):
    return 0 * info["value"] + [1, -1]


def go_to(tab, number):
    tab.fill("#number", str(number))
    tab.press("#number", "Enter")


def point_at(tab, chart, x, y=None):
    """Move the mouse to a point of a chart, by Plotly's own scales. With no y, to near its top."""
    tab.locator(chart).evaluate("chart => chart.scrollIntoView({block: 'center'})")
    position = tab.locator(chart).evaluate(POSITION, [x, y])
    tab.mouse.move(*position)
    return position


def click(tab):
    tab.mouse.down()
    tab.mouse.up()
    return int(tab.input_value("#number"))


def test_stepping_tells_each_round_and_marks_the_loss(visit):
    rows = [[1, 0.75, 0.25], [0.25, 0.125, 0.5], [0.5, 0.125, 0.25], [1, 0.125, 0.125]]
    comparison = compare(replay(rows, [1.125, 1]), [truthful, first_member_only], episodes=1)
    tab = visit(comparison.view().html)
    assert tab.inner_text("#story-0").strip() == (
        "2 members bid. bidder_0 wins at 0.75, the bid of bidder_1. "
        "Beating the outsiders took 0.25, so 0.5 is lost."
    )
    assert "bidder_0 wins at 0.25, the outside bid." in tab.inner_text("#story-1")
    red_bar = "document.getElementById('round-0').data[2]"
    assert tab.evaluate(f"[{red_bar}.base, {red_bar}.y]") == [[0.25], [0.5]]
    tab.click("#next")
    # What is left would not pay its mean price again, though it wins the next round.
    assert "An outside bid wins. The budget of bidder_0 runs low." in tab.inner_text("#story-0")
    tab.keyboard.press("ArrowRight")
    assert tab.input_value("#number") == "2"
    tab.click("#next-loss")
    assert tab.input_value("#number") == "0"
    tab.click("#play")
    tab.wait_for_function("() => document.getElementById('number').value === '3'")


def test_zooming_moves_every_chart_and_the_cursor_stays_in_view(visit):
    assert copace("view", "--task=talk").code == 0
    tab = visit()
    assert "said" in tab.text_content("#round-0")
    chart = tab.locator("#panel-1-1")
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    height = box["y"] + 60
    tab.mouse.move(box["x"] + 100, height)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 200, height, steps=4)
    tab.mouse.up()
    tab.wait_for_function(f"() => {X_RANGES}[0][0] > 0")
    (low, high), *others = tab.evaluate(X_RANGES)
    assert 0 < low < high < 1000
    assert others == [[low, high]] * 7
    assert low <= int(tab.input_value("#number")) <= high
    go_to(tab, 1500)
    assert tab.evaluate(X_RANGES)[0] == pytest.approx(
        [1500 + side * (high - low) / 2 for side in (-1, 1)]
    )
    assert tab.locator(".cursor:visible").count() == 8
    tab.click("#zoom-all")
    assert tab.evaluate(X_RANGES) == [[-0.5, 1999.5]] * 8
    assert tab.input_value("#number") == "1500"
    for _ in range(2):
        tab.click("#zoom-in")
    tab.mouse.dblclick(*point_at(tab, "#panel-1-1", 1450))
    tab.wait_for_function(f"() => {X_RANGES}[0][0] < 0")
    assert tab.input_value("#number") == "1450"


def test_bids_keep_their_labels_after_a_round_that_has_none(visit):
    rows = [[1, 0.75, 0.25], [0.25, 0.125, 0.5], [0.875, 0.625, 0.25]]
    tab = visit(compare(replay(rows, [9, 9]), [truthful], episodes=1).view().html)
    for number in range(3):
        go_to(tab, number)
    assert {"0.875", "0.625"} <= set(tab.locator("#round-0 text").all_text_contents())


@pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_a_click_goes_to_the_round_under_the_pointer_and_a_cross_to_its_own(visit, viewport):
    comparison = compare(market(count=5, rho=0.05), ["truthful"], episodes=1)
    tab = visit(comparison.view().html, viewport)
    for chart, number in [("#panel-0-0", 91), ("#panel-1-0", 12), ("#strip-0", 17)]:
        point_at(tab, chart, number)
        assert click(tab) == number
    rounds = comparison.summary["policies"]["truthful"]["ran_out_round"]
    tab.locator("#panel-2-0 .annotation-text-g").last.hover()  # It lies on top of the others.
    label = tab.locator("#panel-2-0 .hovertext").text_content()
    assert label == f"bidder_4 ran low in round {rounds[4]:.0f}"
    assert click(tab) == rounds[4]


def test_no_total_is_cut_on_a_phone(visit):
    scenario = market(rho=1000, values={**UNIFORM, "high": 10_000})
    tab = visit(compare(scenario, ["truthful"], episodes=1).view().html)
    assert tab.locator("thead").is_visible()
    tab.set_viewport_size(PHONE)
    tab.wait_for_function("() => document.getElementById('round-0').layout.width < 360")
    rightmost = "cells => Math.max(...cells.map(cell => cell.getBoundingClientRect().right))"
    box = tab.locator(".scroll").bounding_box()
    assert tab.locator("td").evaluate_all(rightmost) <= box["x"] + box["width"]


@pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_names_stay_text(visit, viewport):
    names = ["</script><u>a", "<i>b</i>&amp;", "<!--<script>" + "c" * 80]
    members = [{"name": name, "rho": 0.1, "values": UNIFORM} for name in names[:2]]
    scenario = market().replace(name=names[2], members=members)
    tab = visit(
        compare(scenario, dict.fromkeys(names, "ip"), episodes=1).view(names).html, viewport
    )
    assert tab.locator("article h2").all_inner_texts() == names
    assert tab.locator("#members li").all_inner_texts() == names[:2]
    assert names[2] in tab.title()
    assert tab.locator("#round-0 .xtick").all_text_contents() == names[:2]
    assert names[0] in tab.inner_text("#story-0")
    assert tab.locator("u").count() == 0


def test_a_notebook_shows_the_page_in_a_frame(visit):
    page = compare(market(), ["ip"], episodes=1).view()
    tab = visit(f'<link rel="icon" href="data:,">{page._repr_html_()}')
    assert "wins" in tab.frames[-1].inner_text("#story-0")


@pytest.mark.parametrize(
    "changes",
    [
        {"slots": (1, 0.5, 0.25), "rivals": [{"count": 2, "rho": 0.1, "values": UNIFORM}]},
        {"auction": "first", "reserve": 0.3, "objective": "value"},
        {"reserve": 2},  # Nobody ever wins.
        {"horizon": 1},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_every_kind_of_market_is_drawn_on_a_phone(visit, changes):
    scenario = load_scenario(horizon=200).replace(**changes)
    tab = visit(compare(scenario, ["ip", "truthful"], episodes=1).view().html, PHONE)
    tab.click("#zoom-in")
    go_to(tab, 10**6)
    assert int(tab.input_value("#number")) == scenario.horizon - 1
    assert tab.locator("#round-1 .bars .point").count() >= 5
    assert "NaN" not in tab.inner_text("main")


def test_a_long_episode_of_48_members_steps_through_what_it_kept(visit):
    comparison = compare(market(count=48, rho=0.01, horizon=20_000), ["ip", "hp"], episodes=1)
    tab = visit(comparison.view().html)
    assert "of the 20,000 rounds" in tab.inner_text(".omissions")
    go_to(tab, 600)  # Between two windows.
    shown = int(tab.input_value("#number"))
    row = comparison.rounds("ip").row(shown, named=True)
    assert shown != 600
    drawn = tab.evaluate("document.getElementById('round-0').data[0].y")
    assert drawn == pytest.approx([row[f"value_{member}"] for member in range(48)])


def test_auctionnet_is_drawn_by_tick_and_its_charts_agree_with_its_figures(visit):
    assert copace("view", "--task=auctionnet").code == 0
    tab = visit(viewport=PHONE)
    for chart, figure in [("#panel-0-0", -2), ("#panel-1-0", -1)]:
        line = tab.locator(chart).evaluate("chart => chart.data.at(-1)")
        for tick, height in list(zip(line["x"], line["y"], strict=True))[::15]:
            point_at(tab, chart, tick, height)
            assert click(tab) == tick
            shown = tab.locator("#figures-0 dd").all_inner_texts()[figure]
            assert float(shown) == pytest.approx(height, rel=5e-4)
    go_to(tab, 47)
    assert tab.locator("#figures-0 dd").last.inner_text() == tab.inner_text(".result strong")
    assert tab.evaluate("document.getElementById('panel-0-0').data[0].y") == [100] * 48


# Playwright cannot drive Debian's Firefox, so the page reports on itself, by `dump`.
FIREFOX_SETTINGS = """
user_pref("browser.dom.window.dump.enabled", true);
user_pref("network.dns.disabled", true);
user_pref("network.proxy.type", 0);
"""
REPORT_ERRORS = "<script>onerror = (message) => dump(`fault: ${message}\\n`)</script>"
REPORT = """<script>
byId("zoom-in").click();
byId("number").value = 7;
byId("number").dispatchEvent(new Event("change"));
byId("next").click();
const charts = [...document.querySelectorAll(".chart")];
const report = {
  story: byId("story-0").textContent,
  blank: charts.filter((chart) => !chart.querySelector(".js-line, .point")).length,
  fits: document.documentElement.scrollWidth <= innerWidth,
};
dump(`report: ${JSON.stringify(report)}\\n`);
</script>"""


@pytest.mark.parametrize("task", ["talk", "auctionnet"])
def test_firefox_draws_every_chart_and_tells_a_round_as_chromium_does(visit, task):
    firefox = os.environ.get("FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")
    if not firefox:
        pytest.skip("there is no Firefox; name one with FIREFOX")
    assert copace("view", f"--task={task}").code == 0
    html = Path("episode.html").read_text("utf-8").replace("<body>", f"<body>{REPORT_ERRORS}", 1)
    Path("firefox.html").write_text(html + REPORT, "utf-8")
    Path("profile").mkdir()
    Path("profile/user.js").write_text(FIREFOX_SETTINGS)
    command = [
        firefox,
        "--profile",
        "profile",
        "--screenshot",
        Path("firefox.html").resolve().as_uri(),
    ]
    printed = subprocess.run(
        command, capture_output=True, text=True, timeout=180, check=True
    ).stdout
    assert "fault: " not in printed
    tab = visit()
    go_to(tab, 8)
    report = json.loads(printed.partition("report: ")[2].splitlines()[0])
    assert report == {"story": tab.text_content("#story-0"), "blank": 0, "fits": True}
