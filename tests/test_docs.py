import re
import shutil
import tomllib
from pathlib import Path

import pytest

from copace.envs import load_scenario, parallel_env
from copace.experiments.training.plan import plan_new_run

import tables
from helpers import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def snippets(language):
    return [
        pytest.param(code, id=f"{page.stem}-{at}")
        for page in PAGES
        for at, code in enumerate(
            re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)
        )
    ]


@pytest.mark.parametrize("code", snippets("python"))
def test_a_python_snippet_runs(code):
    exec(code, {"__name__": "snippet"})


@pytest.mark.parametrize("text", snippets("toml"))
def test_a_toml_snippet_loads(text):
    Path("bids.csv").write_text("bidder,bid,price\na,2,1\n")
    Path("rounds.csv").write_text("value_0,value_1,outside\n1,1,1\n")
    shutil.copy(ROOT / "tests/stored/v1.1/replay.csv", ".")
    Path("2997.test.theta.txt.gz").write_text("0 1 0.5\n" * 2000)
    document = tomllib.loads(text)
    assert load_scenario(document) if "members" in document else plan_new_run(None, document)


def test_links_lead_somewhere():
    pattern = re.compile(r"\]\(([^)#]+)#?([^)]*)\)")
    links = [(page, *link) for page in PAGES for link in pattern.findall(page.read_text("utf-8"))]
    assert len(links) > len(PAGES)
    for page, target, anchor in links:
        assert (page.parent / target).exists(), target
        if anchor:
            text = (
                (page.parent / target).read_text("utf-8").lower().replace(",", "").replace("-", " ")
            )
            assert f"# {anchor.replace('-', ' ')}\n" in text, anchor


def test_every_feature_and_info_key_is_documented():
    env, page = parallel_env(), (ROOT / "docs/environments.md").read_text("utf-8")
    assert all(
        f"`{name}`" in page for name in (*env.observation_names, *env.reset()[1]["bidder_0"])
    )


@pytest.mark.parametrize("page", tables.PAGES, ids=lambda page: page.stem)
def test_results_tables_are_those_stored(page):
    text = page.read_text("utf-8")
    assert tables.with_tables(text) == text, "run python benchmarks/tables.py"


def test_every_stored_table_is_shown():
    pages = "".join(page.read_text("utf-8") for page in tables.PAGES)
    shown = set(re.findall(r"<!-- table: (\S+) -->", pages))
    assert shown == {path.stem for path in tables.RESULTS.glob("*.json")}
