"""Users' names stay text, and a failed write loses nothing."""

import csv
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from copace.envs import InputError
from copace.experiments import benchmark, compare
from copace.experiments.scoring import comparison

from helpers import UNIFORM, copace, short

NAMES = ["=1+1", "[bold]x[/red]", r"$\frac{$ & 5%_|", "../up\x1b[2J", "_<b>"]


def first_cells(path, key):
    with Path(path).open(encoding="utf-8") as file:
        return list(dict.fromkeys(row[key] for row in csv.DictReader(file)))


def test_names_in_a_comparison():
    members = [{"name": name, "rho": 0.1, "values": UNIFORM} for name in NAMES]
    result = compare(short(members=members, name=NAMES[2]), dict.fromkeys(NAMES, "ip"), out="a/out")
    assert "[bold]x[/red]" in str(result)
    assert "\x1b" not in str(result)
    assert first_cells("a/out/episodes.csv", "member")[:2] == ["'=1+1", NAMES[1]]
    assert result.summary["members"] == NAMES
    assert {path.parent for path in Path().rglob("*.*")} == {Path("a/out")}


def test_names_in_a_leaderboard():
    benchmark(dict.fromkeys(NAMES, "ip"), out="out", quick=True, only=["symmetric"])
    latex, markdown = (
        Path(f"out/leaderboard.{end}").read_text(encoding="utf-8") for end in ("tex", "md")
    )
    assert r"\$\textbackslash{}frac\{\$ \& 5\%\_\textbar{}" in latex
    assert r"\_\<b\>" in markdown
    assert "'=1+1" in first_cells("out/leaderboard.csv", "policy")


def test_names_from_a_log():
    Path("bids.csv").write_text("bidder,bid\n" + "".join(f"{name},1\n" for name in NAMES))
    shown = copace("inspect", "bids.csv").out
    assert "[bold]x[/red]" in shown
    assert "\x1b" not in shown


def test_a_terminal_that_knows_only_ascii_still_gets_the_table():
    Path("bids.csv").write_text("bidder,bid\nCafé,1\n", encoding="utf-8")
    command = [sys.executable, "-m", "copace.experiments.cli", "inspect", "bids.csv"]
    assert b"Caf?" in subprocess.check_output(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )


def test_a_disk_that_fills_up_leaves_earlier_results_whole(monkeypatch):
    compare(short(), "ip", out="out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    room = iter(range(2))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="No space left"):
        compare(short(), "hp", out="out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize("command", ["compare", "train", "reproduce", "benchmark"])
def test_an_unusable_output_folder_is_found_before_the_work(command, monkeypatch):
    monkeypatch.setattr(comparison, "play_policies", None)
    Path("file").touch()
    assert "cannot write to file/out" in copace(command, "--out=file/out").err
    full = shutil.disk_usage(".")._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: full)
    assert "0.0 MB is free" in copace(command, "--out=out").err
    assert not list(Path("out").iterdir())
