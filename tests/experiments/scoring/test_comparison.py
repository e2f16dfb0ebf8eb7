import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from copace.agents import Policy
from copace.envs import InputError
from copace.experiments import compare

from helpers import IN_MONEY, copace, replay, short


class Reckless(Policy):
    """Member 0 bids all it can."""

    def __init__(self, budget):
        self.options = IN_MONEY | {"budget": budget}

    def act(self, observations, info):
        return [[1, 0]] * len(observations)


def test_every_figure_by_hand_and_each_budget_figure_going_bad():
    scenario = replay([[1, 0.5, 0.5]] * 4, [1, 4], pacing={"step_scale": 0, "initial": 3})
    policies = {"ip": "ip", "hard": Reckless("hard"), "soft": Reckless("soft")}
    result = compare(scenario, policies, episodes=2)
    idle, hard, soft = result.summary["policies"].values()
    expected = {  # IP bids a quarter of its value here, and never wins.
        "utility": ([0, 0], [0.25, 0], [0.5, 0]),
        "value": ([0, 0], [0.5, 0], [1, 0]),
        "spend": ([0, 0], [0.25, 0], [0.5, 0]),
        "win_rate": ([0, 0], [0.5, 0], [1, 0]),
        "gain_over_ip": ([0, 0], [0.25, 0], [0.5, 0]),
        "overspend": ([0, 0], [0, 0], [0.25, 0]),
        "within_budget": ([1, 1], [1, 1], [0, 1]),
        "feasible": (1, 1, 0),
        "budget_used": ([0, 0], [1, 0], [2, 0]),
        "bids_cut": ([0, 0], [0.75, 0], [0, 0]),
        "ran_out_round": ([4, 4], [0, 4], [0, 4]),
        "pacing_gap": ([0.625, 0.625], [0.25, 0.625], [0.625, 0.625]),
        "revenue": (0.25, 0.25, 0.5),
        "share_of_bound": (0, 1, 2),
        "worst_gain": (0, 0, 0),
        "members_gaining": (0, 0.5, 0.5),
    }
    for key, figures in expected.items():
        found = [idle[key], hard[key], soft[key]]
        assert np.array(found) == pytest.approx(np.array(figures), abs=1e-5), key
    assert soft["coalition"]["overspend"] == 0.25
    assert "soft*" in str(result)
    assert "hard*" not in str(result)


def test_a_broke_member_has_run_out_even_if_it_never_bids_again():
    def once(observations, info):
        return np.where(info["round"] == 1, 1.0, -1.0)

    summary = compare(replay([[1, 0.75]] * 4, [1.25]), [once], episodes=1).summary
    assert summary["policies"]["once"]["ran_out_round"] == [2]


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_intervals_are_students_and_paired_and_the_files_agree():
    summary = compare(short("asymmetric", 300), "ip,hp", episodes=7, out="out").summary
    assert json.loads(Path("out/results.json").read_text()) == summary
    ip, hp = np.array([float(row["utility"]) for row in rows_of("out/episodes.csv")]).reshape(
        2, 7, 5
    )
    found = summary["policies"]["hp"]
    low, high = stats.ttest_rel(hp, ip).confidence_interval()
    assert found["gain_over_ip"] == pytest.approx((low + high) / 2)
    assert found["ci95"]["gain_over_ip"] == pytest.approx((high - low) / 2)
    assert found["worst_gain"] == pytest.approx(min((low + high) / 2))
    low, high = stats.ttest_1samp(hp.sum(axis=1), 0).confidence_interval()
    assert found["ci95"]["welfare"] == pytest.approx((high - low) / 2)
    welfare = [row for row in rows_of("out/summary.csv") if row["metric"] == "welfare"]
    assert float(welfare[1]["mean"]) == found["welfare"]
    assert float(rows_of("out/curves.csv")[-1]["total_spend"]) == pytest.approx(
        300 * found["spend"][4]
    )
    assert Path("out/curves.png").read_bytes().startswith(b"\x89PNG")


def test_a_policys_figures_do_not_depend_on_its_company():
    alone = compare(short(), "random", episodes=3).summary["policies"]["random"]
    assert alone == compare(short(), "cp,adaptive,random", episodes=3).summary["policies"]["random"]


def test_a_long_step_is_booked_whole_although_the_books_are_read_inside_it():
    class Counting(Policy):
        options = {"rounds_per_step": 7}  # noqa: RUF012
        paid = 0

        def act(self, observations, info):
            self.paid += info["paid"]
            assert self.paid == pytest.approx(info["spend"])
            return np.ones(observations.shape[:2])

    policy = Counting()
    compare(short(horizon=200), [policy], episodes=2)
    assert policy.paid.min() > 0


def test_the_default_table_has_tuned_baselines_and_fits_80_columns():
    run = copace("compare", "ipinyou", "--horizon=200")
    assert max(map(len, run.out.splitlines())) <= 80
    assert "hp-tuned" in run.out
    assert "…" not in run.out
    assert "training impressions" in " ".join(run.out.split())


def test_your_own_policy_by_module_and_name_with_clean_json():
    Path("noisy_policies.py").write_text(
        "def full(observations, info):\n    print('hello')\n    return info['value'] * 0 + 1\n"
        "full.options = {'rotation': True}\n"
    )
    arguments = ("compare", "--policies=truthful,mine=noisy_policies:full", "--horizon=20")
    policies = copace(*arguments, "--episodes=1", "--json").json()["policies"]
    assert policies["mine"]["options"]["rotation"]
    assert policies["mine"]["welfare"] > policies["truthful"]["welfare"]
    assert policies["mine"]["ci95"]["welfare"] is None
    assert "agency's rotation" in copace(*arguments).out


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda observations, info: info["value"] * np.nan, "bidder_0"),
        (lambda observations, info: info["value"].T, r"shape \(2, 5\)"),
        (42, "neither"),
    ],
)
def test_a_faulty_policy_is_an_error_and_never_a_number(policy, message):
    with pytest.raises(InputError, match=message):
        compare(short(), [policy], episodes=2)


def test_the_gain_over_converged_ip_leads_where_it_is_known():
    table = compare(short("two-uniform", 200), "hp", episodes=3)
    found = table.summary["policies"]["hp"]
    assert found["welfare_gain_over_ip_equilibrium"] == pytest.approx(
        found["welfare"] - 2 * 0.086931, abs=1e-5
    )
    assert f"{found['welfare_gain_over_ip_equilibrium']:+.4f}" in str(table)
    assert "converged" not in str(compare(short("correlated"), "hp", episodes=2))


def test_frames_html_and_a_plot():
    scenario = replay([[1, 0.5, 0.75], [1, 0.5, 0.5]], [1, 4])
    table = compare(scenario, {"<b>$x$": Reckless("hard"), "ip": "ip"}, episodes=2)
    html, frame = table._repr_html_(), table.to_frame()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    assert len(html) + len(repr(table)) < 4000
    assert frame.select("policy", "member", "utility").rows()[:2] == [
        ("<b>$x$", "bidder_0", 0.125),
        ("<b>$x$", "bidder_1", 0),
    ]
    columns = "value_1", "bid_0", "outside", "winner", "price", "remaining_budget_0"
    assert table.rounds("<b>$x$", 1).select(columns).rows() == [
        (0.5, 1, 0.75, 0, 0.75, 0.25),
        (0.5, 0.25, 0.5, None, None, 0.25),
    ]
    assert len(table.plot().axes) == 3
    with pytest.raises(InputError, match="episode must be between 0 and 1"):
        table.rounds("ip", 2)
