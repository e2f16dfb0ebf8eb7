"""The pages in a real browser. scripts/check-browser runs these."""

import pytest

from copace.envs import load_scenario
from copace.experiments import compare

from helpers import UNIFORM, copace, market, replay

pytestmark = pytest.mark.browser

LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 360, "height": 740}
X_RANGES = "[...document.querySelectorAll('.timeline .chart')].map(c => c.layout.xaxis.range)"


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
    # What is left of its budget would not pay its mean price again.
    assert "An outside bid wins. The budget of bidder_0 runs out." in tab.inner_text("#story-0")
    tab.keyboard.press("ArrowRight")
    assert tab.input_value("#number") == "2"
    tab.click("#next-loss")
    assert tab.input_value("#number") == "0"
    tab.click("#play")
    tab.wait_for_function("() => document.getElementById('number').value === '3'")


def test_zooming_moves_every_chart_and_a_click_picks_a_round(visit):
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
    tab.click("#zoom-all")
    assert tab.evaluate(X_RANGES) == [[0, 2000]] * 8
    chart.hover(position={"x": box["width"] - 60, "y": 30})
    tab.wait_for_selector("#panel-1-1 .hovertext")
    tab.mouse.down()
    tab.mouse.up()
    tab.wait_for_function("() => document.getElementById('number').value > 1500")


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


def test_auctionnet_is_drawn_by_tick(visit):
    assert copace("view", "--task=auctionnet").code == 0
    tab = visit(viewport=PHONE)
    go_to(tab, 47)
    assert tab.locator("#figures-0 dd").last.inner_text() == tab.inner_text(".result strong")
    assert tab.evaluate("document.getElementById('panel-0-0').data[0].y") == [100] * 49
