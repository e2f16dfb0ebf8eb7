import csv
import re
from pathlib import Path

import pytest

from copace.envs import load_scenario
from copace.experiments import compare, reproduce
from copace.experiments.paper import sweeps
from copace.experiments.paper.experiment import RunSettings

from helpers import copace


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return folder, reproduce(folder, quick=True)


@pytest.mark.slow
def test_the_quick_run(quick):
    folder, result = quick
    verdicts = {claim["name"]: claim["holds"] for claim in result["claims"]}
    assert not verdicts["example-monotone"]
    assert all(verdicts[name] for name in ("example-1", "example-cp-harms", "real-ip-collapses"))

    report = (folder / "report.html").read_text(encoding="utf-8")
    assert report.count('class="fails"') == list(verdicts.values()).count(False)
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', report)
    )
    figures = list(folder.glob("*.png"))
    assert report.count("<img") == len(figures) == 10
    assert all(
        one.with_suffix(suffix).stat().st_size for one in figures for suffix in (".pdf", ".csv")
    )

    with (folder / "synthetic.csv").open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (row["panel"], row["rho"]) == ("Symmetric", "0.05")
        ]
    plotted = {(row["measure"], row["algorithm"]): float(row["value"]) for row in rows}
    stepped = compare("symmetric", "hp", episodes=4).summary["policies"]["hp"]["welfare"]
    assert plotted["welfare", "hp"] == pytest.approx(stepped, abs=1e-12)
    assert plotted["equilibrium welfare", "ip"] == pytest.approx(0.1568, abs=3e-4)


def test_the_full_run_has_the_papers_sizes():
    task = sweeps.plan_sweeps({"panel": load_scenario()}, RunSettings(seed=0, quick=False))[
        "panel"
    ].arguments
    assert (len(task["levels"]), task["repetitions"], task["scenario"].horizon) == (100, 20, 20_000)


def test_a_tolerance_is_printed_wherever_its_verdict_is():
    run = copace("reproduce", "--quick", "--only=example-1", "--workers=1", "--out=out")
    assert "1e-09" in run.out
    for name in ("report.html", "reproduction.json", "claims.csv", "claims.md"):
        assert "under 1e-09" in Path("out", name).read_text(encoding="utf-8")


def test_your_own_logs_are_used_and_their_name_stays_text():
    name = "<script>.csv"
    Path(name).write_text("bidder,bid\n" + "a,30\nb,20\n" * 3 + "b,x\n")
    reproduce("out", only=["real-data"], quick=True, logs=name, skip_bad_rows=True)
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "divided by 30" in report
    assert "&lt;script&gt;" in report
    assert "<script>" not in report
    assert "K = 6" in Path("out/real-data.csv").read_text()
