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
