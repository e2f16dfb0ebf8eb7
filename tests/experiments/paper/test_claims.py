"""Each claim holds on made-up results that agree with the paper, and fails once one is spoiled."""

import numpy as np
import pytest

from copace.envs import load_scenario
from copace.envs.scenarios.builtin import BUILT_IN
from copace.experiments.paper import convergence, real_data
from copace.experiments.paper.experiment import Criterion, RunSettings
from copace.experiments.paper.run import EXPERIMENTS

IP, CP, HP = range(3)
SMALL = "Real data, K = 2"
LARGE = "Real data, K = 5"
SETTINGS = RunSettings(0, True, (load_scenario("two-uniform"), load_scenario("symmetric")))
LEVELS = np.array(SETTINGS.levels)[:, None, None]
SYMMETRIC_CASE = "symmetric, rho 0.05"
SIMULATION = "simulation"


def sweep(ip, cp_gain, hp_gain):
    """(rules, levels, repetitions, members)."""
    ip = ip + np.zeros((len(LEVELS), 4, 5))
    return np.array([ip, ip + cp_gain, ip + hp_gain])


def agreeing(experiment):
    keys = EXPERIMENTS[experiment].plan(SETTINGS)
    match experiment:
        case "real-data":  # CP moves utility from member 0, and has 2% more in all.
            cp = 1.02 * LEVELS * [-1, 1, 1, 2, 2]
            return {SMALL: sweep(0.01, cp, LEVELS), LARGE: sweep(0.01, cp / 2, LEVELS / 2)}
        case "synthetic" | "appendix":
            return {key: sweep(1, 1, 1) for key in keys if "equilibrium" not in key}
        case "asymmetric-example" | "example-1":
            after = [[2, 0.5], [2, 2]] if experiment == "asymmetric-example" else [[1, 2], [1, 2]]
            utilities = np.array([[1, 1], *after], float)
            paths = {"final": utilities[:, None].repeat(4, 1), "equilibrium": utilities, "rows": []}
            return {"paths": paths, "monotonicity": [0.035, [0, 0]]}
        case "theorems":
            shares = dict.fromkeys(["hp", "hp-tuned", "cp-equilibrium", "hp-equilibrium"], 0.995)
            solved = {key: {"ip": [1, 1], "cp": [2, 2], "hp": [2, 2]} for key in keys}
            return solved | {"shares": shares}
        case "misreport":
            row = {"reported_share": 0.9, "utility_change": -0.1, "value_change": -0.1}
            changes = np.tile([0.0034, 0.0056, -0.007], (4, 1))
            swept = {key: [row | {"rule": rule} for rule in ("ip", "cp", "hp")] for key in keys}
            return swept | {SIMULATION: {"changes": changes, "multipliers": [[1, 1], [3, 2]]}}
        case "convergence":
            measures = ("variance", "late variance", "complementarity")
            return {
                key: {measure: np.full((3, 6), 9e-5) for measure in measures}
                | {"rounds": [1, 2], "path": np.tile([0, 0.34], (3, 1))}
                | {"path_ci95": np.zeros((3, 2)), "equilibrium": [0.3] * 3}
                for key in keys
            }


at = np.s_
# An experiment, its claim, and where in the agreeing results to put what.
SPOILED = [
    ("real-data", "real-welfare", [LARGE, at[HP, 0]], 0.01),
    ("real-data", "real-gain-grows", [SMALL, HP], 0.5),  # flat: every rank ties
    ("real-data", "real-gain-grows", [LARGE, at[CP, 1:]], 0.5),
    ("real-data", "real-gain-grows", [LARGE, CP], 2 - LEVELS),
    ("real-data", "real-ip-collapses", [SMALL, at[IP, -1]], 0.11),
    ("real-data", "real-cp-above-hp", [SMALL, at[[CP, HP]]], 1),
    ("real-data", "real-cp-above-hp", [SMALL, CP], 1.2 * LEVELS + 0.01),  # not slightly
    ("real-data", "real-cp-varies-more", [LARGE, CP], 0.5),
    ("real-data", "real-cp-harms-some", [(SMALL, LARGE), at[CP, ..., 0]], 0.01),
    ("real-data", "real-gain-shrinks-with-size", [LARGE, HP], LEVELS + 0.01),
    ("synthetic", "synthetic-welfare", ["Asymmetric", at[CP, 7]], [[1], [1], [1], [9]]),  # noise
    ("synthetic", "symmetric-cp-equals-hp", ["Symmetric", at[CP, 0]], 1.988),
    ("synthetic", "asymmetric-hp-helps-all", ["Asymmetric", at[HP, 3, 2, 1]], 1),
    ("synthetic", "asymmetric-cp-helps-most", ["Asymmetric", at[CP, ..., 0]], 1),
    ("appendix", "appendix-welfare", ["Exponential", at[HP, 5]], 1),
    ("asymmetric-example", "example-cp-harms", ["paths", "final", at[CP, 0, 1]], 2),
    ("asymmetric-example", "example-hp-helps", ["paths", "final", at[HP, :, 1]], 1),
    ("asymmetric-example", "example-monotone", ["monotonicity", 0], 0),
    ("example-1", "example-1", ["paths", "final", at[HP, 0, 0]], 1.000001),
    ("example-1", "example-1", ["paths", "final", at[HP, 0, 1]], 1 + 1e-15),
    ("theorems", "cp-dominates-symmetric", ["symmetric 0.3", "cp", 1], 1 + 1e-7),
    ("theorems", "hp-dominates", ["asymmetric 0.01", "hp", 0], 1 + 1e-7),
    ("theorems", "welfare-is-maximal", ["shares", "hp-equilibrium"], 0.989),
    ("misreport", "misreport-pays-under-ip", [SIMULATION, "changes", at[0, 1]], 0),
    ("misreport", "misreport-sizes", [SIMULATION, "changes", at[:, 1]], 0.0054),
    ("misreport", "misreport-multipliers", [SIMULATION, "multipliers", 1], [2, 3]),
    ("misreport", "misreport-multipliers", [SIMULATION, "multipliers", 1], [3, 1 + 1e-9]),
    ("misreport", "cp-truthful", [SYMMETRIC_CASE, CP, "utility_change"], 2e-5),
    ("misreport", "ip-truthful-in-value", [SYMMETRIC_CASE, IP, "value_change"], 2e-5),
    ("convergence", "multipliers-settle", ["asymmetric-mixed", "late variance", at[HP, 2]], 2e-4),
    ("convergence", "complementarity", ["symmetric", "complementarity", at[CP, 0]], 2e-3),
    ("convergence", "multipliers-reach-equilibrium", ["symmetric", "path", at[IP, -1]], 0.24),
]


def verdicts(experiment, results):
    return {
        claim.name: claim.holds
        for claim in EXPERIMENTS[experiment].analyse(results, SETTINGS).claims
    }


def put(results, path, value):
    first, *rest = path
    if not rest:
        results[first] = value
        return
    for key in first if isinstance(first, tuple) else [first]:
        put(results[key], rest, value)


def test_all_27_claims_can_hold_and_each_is_spoiled_below():
    result = {}
    for experiment in EXPERIMENTS:
        result |= verdicts(experiment, agreeing(experiment))
    assert result == {claim: True for _, claim, _, _ in SPOILED}
    assert len(result) == 27


@pytest.mark.parametrize(("experiment", "claim", "path", "value"), SPOILED)
def test_a_claim_fails_on_a_result_against_it(experiment, claim, path, value):
    results = agreeing(experiment)
    put(results, path, value)
    assert verdicts(experiment, results)[claim] is False


@pytest.mark.parametrize("measured", [[], [1, np.nan], np.inf])
def test_what_was_not_measured_meets_no_bound(measured):
    assert not Criterion("", measured, "above", 0).met


def test_ties_share_a_rank():
    # Ranks 1, 2.5, 2.5, 4 against 1, 2, 3, 4: 4.5 / sqrt(4.5 * 5).
    assert real_data._rank_correlation(np.array([0, 5, 5, 7])) == pytest.approx(0.9**0.5)


def test_a_drifting_multiplier_shows_in_our_measure_and_not_in_the_papers():
    """Winning nothing, a multiplier falls by step * rho a round: at rho = 1, from 20 to 10."""
    scenario = load_scenario("two-uniform", horizon=10_000).replace(
        outside={"kind": "uniform", "low": 0.99, "high": 1},
        pacing={"initial": 20, "cap": 20, "step_scale": 0.1},
    )
    result = convergence._diagnose(scenario, repetitions=2, seed=0)
    # 25 samples, 0.1 apart.
    assert result["late variance"][IP][-1] == pytest.approx(0.1**2 * (25**2 - 1) / 12)
    # 100 samples, 0.0005 apart: thousands of times less.
    assert result["variance"][IP][-1] == pytest.approx(0.0005**2 * (100**2 - 1) / 12)


def test_the_example_reports_the_parameters_of_its_scenario(monkeypatch):
    _, document = BUILT_IN["asymmetric-example"]
    components = [{"kind": "uniform"}, {"kind": "uniform", "low": 1, "high": 1.5}]
    values = {"kind": "mixture", "components": components, "weights": [0.25, 0.75]}
    monkeypatch.setitem(document["members"][0], "values", values)
    results = agreeing("asymmetric-example")
    results["paths"]["equilibrium"][CP, 1] = 9
    section = EXPERIMENTS["asymmetric-example"].analyse(results, SETTINGS)
    for text in (section.claims[2].ours, section.findings[0], section.figures[0].caption):
        assert "p = 0.25 and eta = 0.5" in text
