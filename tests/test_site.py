"""The built manual in a real browser. scripts/check-browser builds it and runs these."""

import pytest

from helpers import ROOT

pytestmark = pytest.mark.browser


@pytest.mark.parametrize(
    ("start", "query", "expected"),
    [
        ("index.html", "rotation", "glossary.html"),
        ("tasks/talk.html", "from_strategy", "api.html"),
    ],
)
def test_search_works_from_disk_with_no_network(browser, start, query, expected):
    tab = browser.new_page(viewport={"width": 1366, "height": 768})
    faults = []
    tab.on("pageerror", faults.append)
    tab.route("http*://**", lambda route: (faults.append(route.request.url), route.abort()))
    tab.goto((ROOT / "site" / start).as_uri())
    tab.locator(".md-search__input").press_sequentially(query, delay=50)
    tab.wait_for_selector(f".md-search-result__link[href*='{expected}']")
    assert not faults


def test_the_api_page_gives_one_row_to_a_result_and_values_to_defaults(browser):
    tab = browser.new_page()
    tab.goto((ROOT / "site" / "api.html").as_uri())
    results = tab.locator("p:has-text('Returns:') + div table, p:has-text('Returns:') + table")
    assert {table.locator("tbody tr").count() for table in results.all()} == {1}
    assert "DEFAULT_" not in tab.inner_text("article")
    assert tab.locator("td a[href$='#copace.envs.interfaces.parallel.CoalitionEnv']").count() > 1
