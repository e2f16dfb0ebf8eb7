"""What a newcomer sees first."""

import re

import numpy as np
import pytest

from copace.experiments import compare
from copace.experiments.output.plots import language_figure
from copace.experiments.training.language import SITUATIONS

from helpers import ROOT, replay, short


def test_the_first_table_shows_budgets_and_what_each_policy_was_given():
    def eager(observations, info):
        return np.ones(observations.shape[:2])

    def idle(observations, info):
        return -np.ones(observations.shape[:2])

    eager.options = {"budget": "soft"}
    idle.options = {"rotation": True}
    idle.label = "tuned by hand: saw the test episodes"
    # Each of the four auctions costs 0.5, of a budget of 1.
    table = compare(replay([[1, 0.5]] * 4, [1]), [eager, idle, "hp-tuned"], episodes=2)
    shown = str(table)
    assert re.search(r"eager\* .* 0\.0% +200\.0% +all +overdraft\n", shown)
    assert re.search(r"idle .* 100\.0% +0\.0% +all +rotation\n", shown)
    assert f"idle: {idle.label}." in shown
    assert "hp-tuned: tuned on the very trace it plays." in shown
    assert ("hard budget" in shown, "hard budget" in table.details()) == (False, True)


def test_the_first_table_says_why_the_papers_algorithms_show_a_loss():
    shown = " ".join(str(compare(short(), ["ip", "hp-tuned"], episodes=2)).split())
    assert "At the scenario's own step, ip may not converge." in shown
    assert "may not" not in str(compare(short(), ["hp-tuned"], episodes=2))


@pytest.mark.parametrize(
    ("scenario", "seat"),
    [
        (short(), None),
        (short(), 1),
        (short("return-on-spend"), None),
        (ROOT / "tests/stored/v1.1/replay.toml", None),
        (short(members=[{"rho": 1e6, "values": {"kind": "constant", "value": 1e7}}]), None),
    ],
)
def test_each_policy_has_one_line_within_80_columns(scenario, seat):
    def rotated(observations, info):
        return np.zeros(observations.shape[:2])

    rotated.options = {"rotation": True}
    table = compare(scenario, {"pace-rule-rotated": rotated}, episodes=2, seat=seat)
    used = r"\d+\.\d% +\d+\.\d% +(all|team) +rotation$"
    assert re.search(rf"^pace-rule-rotated.* {used}", str(table), re.MULTILINE)
    assert max(map(len, str(table).splitlines())) <= 80


def test_no_panel_is_empty_and_lines_that_coincide_have_their_own_markers():
    figure = compare(short(), {"a": "truthful", "b": "truthful"}, episodes=2).plot()
    assert [len(panel.lines) for panel in figure.axes] == [3, 3]
    first, second, _ = figure.axes[0].lines
    assert first.get_marker() != second.get_marker()
    assert first.get_markevery() != second.get_markevery()


def test_a_symbol_is_shown_with_the_value_that_it_announces():
    shades = dict.fromkeys(SITUATIONS, 0.5)
    symbols = [
        {"symbol": 3, "share_by_value": [1, 1, 0], "shade": shades},
        {"symbol": 0, "share_by_value": [0, 0, 1], "shade": shades},
    ]
    figure = language_figure({"values": [0.1, 0.5, 0.9], "symbols": symbols})
    ticks = [label.get_text() for label in figure.axes[1].get_xticklabels()]
    assert ticks == ["symbol 3\n≈ 0.30", "symbol 0\n≈ 0.90"]
    assert not language_figure({"values": [0.5], "symbols": []}).axes
