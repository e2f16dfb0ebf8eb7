import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from copace.envs import load_scenario, parallel_env
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS
from copace.envs.tasks.lookup import find_task
from copace.experiments.training.plan import plan_new_run

from benchmarks import tables, task_facts
from benchmarks.studies.standard_baselines import plan, records, report
from helpers import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("benchmarks/**/*.md")])
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def snippets(language):
    return [
        pytest.param(code, id=f"{page.stem}-{at}")
        for page in PAGES
        if page != TUTORIAL
        for at, code in enumerate(blocks(page, language))
    ]


@pytest.mark.parametrize("code", snippets("python"))
def test_a_python_snippet_runs(code):
    exec(code, {"__name__": "snippet"})


@pytest.mark.ecosystem
def test_the_tutorial_learns_and_writes_the_files_that_it_names():
    Path("tutorial.py").write_text("\n".join(blocks(TUTORIAL, "python")), "utf-8")
    subprocess.run([sys.executable, "tutorial.py"], check=True)
    out = Path("results/tutorial")
    rows = json.loads((out / "tasks.json").read_bytes())["tasks"]["unseen"]["policies"]
    assert len(rows["reinforce"]["seeds"]) == len(rows["reinforce"]["curves"]) == 3
    assert rows["reinforce"]["score"] > rows["constant"]["score"] + 0.1
    last_part = TUTORIAL.read_text("utf-8").split("## 5.")[1]
    named = re.findall(r"`(?:results/tutorial/)?([\w.-]+\.(?:md|csv|png|json))`", last_part)
    assert named
    assert all((out / name).exists() for name in named)


@pytest.mark.parametrize("text", snippets("toml"))
def test_a_toml_snippet_loads(text):
    Path("bids.csv").write_text("bidder,bid,price\na,2,1\n")
    Path("rounds.csv").write_text("value_0,value_1,outside\n1,1,1\n")
    shutil.copy(ROOT / "tests/stored/v1.1/replay.csv", ".")
    Path("2997.test.theta.txt.gz").write_text("0 1 0.5\n" * 2000)
    document = tomllib.loads(text)
    assert load_scenario(document) if "members" in document else plan_new_run(None, document)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    api = set(re.findall(r"^::: (.*)", page.read_text("utf-8"), re.M))
    return api | {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def test_links_lead_somewhere():
    pattern = re.compile(r"\]\(([^)#]*)#?([^)]*)\)")
    links = [(page, *link) for page in PAGES for link in pattern.findall(page.read_text("utf-8"))]
    assert len(links) > len(PAGES)
    for page, path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), (page, path)
        assert not anchor or anchor in anchors(target), (page, anchor)


def test_every_figure_is_shown():
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    shown = set(re.findall(r"figures/([\w.-]+)\)", pages))
    assert shown == {path.name for path in tables.FIGURES.iterdir()}


def test_a_page_that_uses_the_domains_terms_leads_to_the_glossary():
    terms = re.compile(r"(?<![`_-])\b(shade|rotation|ceiling|agency|election)\b(?![`_-])")
    for page in set(ROOT.glob("docs/**/*.md")) - {ROOT / "docs/architecture.md"}:
        text = page.read_text("utf-8")
        assert page.stem == "glossary" or "glossary.md" in text or not terms.search(text), page


def test_every_feature_and_info_key_is_documented():
    env, page = parallel_env(), (ROOT / "docs/environments.md").read_text("utf-8")
    assert all(
        f"`{name}`" in page for name in (*env.observation_names, *env.reset()[1]["bidder_0"])
    )


@pytest.mark.parametrize("page", tables.PAGES, ids=lambda page: page.stem)
def test_results_tables_are_those_stored(page):
    text = page.read_text("utf-8")
    assert tables.with_tables(text) == text, "run python -m benchmarks.tables"


def test_every_stored_table_is_shown():
    pages = "".join(page.read_text("utf-8") for page in tables.PAGES)
    shown = set(re.findall(r"<!-- table: (\S+) -->", pages))
    assert shown == {path.stem for path in tables.RESULTS.glob("*.json")}


@pytest.mark.parametrize("name", TASKS | OTHER_TASKS)
def test_a_tasks_page_describes_todays_environment(name):
    page = (ROOT / "docs" / "tasks" / f"{name}.md").read_text("utf-8")
    table = tables.format_table(task_facts.COLUMNS, task_facts.facts(find_task(name)))
    assert table in page, "run python -m benchmarks.task_facts"


def test_the_tasks_tables_are_those_of_the_stored_runs():
    for name, table in report.make_tables().items():
        assert tables.format_table(*table) == tables.as_markdown(name), report.COMMAND
    assert json.loads(report.CURVES_FILE.read_bytes()) == report.stored_curves(), report.COMMAND


def test_every_standard_baseline_has_three_seeds_with_the_settings_that_won_its_search():
    runs = plan.search_runs() + plan.table_runs(records.FOLDER)
    for run in runs:
        record = records.read_record(records.FOLDER / run.path)
        assert run.settings.items() <= record["settings"].items(), run.path
        assert (record["test"] is not None) == run.is_tested
    assert sum(run.is_tested for run in runs) == 4 * 6 * 3
