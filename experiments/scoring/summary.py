"""A comparison's summary, with every figure's mean and interval, and the same as tidy rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.game import Game
from copace.envs.results import Figures, ReferenceValues, Results, checkpoint_rounds, stack_figures
from copace.envs.scenarios.scenario import describe
from copace.envs.seating import describe_others
from copace.envs.storage import stamp
from copace.experiments.scoring.entrants import Entrants, describe_seeds
from copace.experiments.scoring.play import EvaluationSet
from copace.experiments.scoring.statistics import (
    add_seed_spread,
    half_width,
    score_half_width,
    to_json_numbers,
)

RESULTS_FORMAT = 1
Played = Mapping[str, Sequence[Results]]  # By name, the results of each training seed.
# These keys are in every summary, and are null where theory gives no reference value.
_NULLABLE = (
    "share_of_bound",
    "gain_over_ip_equilibrium",
    "welfare_gain_over_ip_equilibrium",
    "worst_gain_over_ip_equilibrium",
    "collusion_index",
)
_LEAST_ROOM = 1e-3  # Of the bound. With less above converged IP, an index would only be noise.


def make_summary(
    evaluation_set: EvaluationSet,
    entrants: Entrants,
    played: Played,
    yardstick: Results | None,
    reference_values: ReferenceValues,
    pacer_plays: bool = True,
) -> dict[str, Any]:
    """Return a comparison's summary.

    Args:
        evaluation_set: The episodes that were played.
        entrants: The policies that were to play.
        played: The results of those that did.
        yardstick: The results of the game's baseline `ip`, over which gains are measured.
        reference_values: Those episodes' bounds and IP-equilibrium utilities.
        pacer_plays: Whether a policy takes its pacing step from the scenario.
    """
    game, seed, split, episodes = evaluation_set
    bounds = reference_values.bounds
    summary = stamp("results", RESULTS_FORMAT) | {
        "seed": int(seed),
        "split": split,
        "episodes": len(episodes),
        "horizon": game.scenario.horizon,
        "objective": game.objective.name,
        "per": game.unit,
        "members": game.member_names(),
        "bound": None if bounds is None else float(bounds.mean()),
        "bound_ci95": None if bounds is None else to_json_numbers(half_width(bounds)),
        "notes": [*game.notes(episodes, pacer_plays), *reference_values.notes],
        "policies": {
            name: describe_seeds(entrants[name], seeds)
            | _summarise(seeds, yardstick, reference_values, game)
            for name, seeds in played.items()
        },
        "scenario": describe(game.scenario),
    }
    return summary | seating_keys(game)


def seating_keys(game: Game) -> dict[str, Any]:
    """Return what a stored result says of any `seats` and `others`, and of a single `seat`."""
    if game.seats is None:
        return {}
    seats = list(game.seats) if isinstance(game.seats, tuple) else game.seats
    keys = {"seats": seats, "others": describe_others(game.others)}
    return keys | {"seat": seats[0]} if game.size == 1 < game.scenario.size else keys


def _means_and_intervals(figures: Figures) -> dict[str, Any]:
    """Each figure is shaped (seeds, episodes, ...)."""
    means = {}
    intervals = {}
    for name, samples in figures.items():
        by_episode = samples.mean(axis=0)
        means[name] = to_json_numbers(by_episode.mean(axis=0))
        width = add_seed_spread(half_width(by_episode), samples.mean(axis=1))
        intervals[name] = to_json_numbers(width)
    return means | {"ci95": intervals}


def _worst_member(gains: FloatArray) -> int:
    """`gains` is shaped (seeds, episodes, members)."""
    return int(gains.mean(axis=0).mean(axis=0).argmin())


def _summarise(
    seeds: Sequence[Results], ip: Results | None, reference_values: ReferenceValues, game: Game
) -> dict[str, Any]:
    """Return a policy's means, with the half-width of each one's 95% interval under `ci95`."""
    # Members' figures are shaped (seeds, episodes, members), and the rest (seeds, episodes).
    members = stack_figures([results.members for results in seeds])
    team = stack_figures([results.team for results in seeds])
    coalition = {name: team.pop(name) for name in list(team) if name in members}
    first = {"welfare": team.pop("welfare")}
    last = {"objective": team.pop("objective")}  # In summary.csv, these follow the members' rows.
    summary: dict[str, Any] = dict.fromkeys(_NULLABLE)
    if ip is not None:
        gain = members["gain_over_ip"] = members["utility"] - ip.members["utility"]
        summary["worst_member"] = _worst_member(gain)
        first["welfare_gain_over_ip"] = gain.sum(axis=-1)
        first["worst_gain"] = gain[..., summary["worst_member"]]
        first["members_gaining"] = (gain > 0).mean(axis=-1)
    if reference_values.ip_utility is not None:
        gain = members["utility"] - reference_values.ip_utility
        members["gain_over_ip_equilibrium"] = gain
        last["welfare_gain_over_ip_equilibrium"] = gain.sum(axis=-1)
        last["worst_gain_over_ip_equilibrium"] = gain[..., _worst_member(gain)]

    summary |= _means_and_intervals(first | team | members | last)
    bounds = reference_values.bounds
    if bounds is not None and bounds.mean() > 0:
        summary["share_of_bound"] = float(last["objective"].mean() / bounds.mean())
        width = score_half_width(last["objective"], bounds)
        summary["ci95"]["share_of_bound"] = to_json_numbers(width)
    if bounds is not None and reference_values.ip_utility is not None and game.objective.is_welfare:
        gain = last["welfare_gain_over_ip_equilibrium"]
        room = bounds - reference_values.ip_utility.sum(axis=-1)
        if game.scenario.size > 1 and room.mean() > _LEAST_ROOM * bounds.mean():
            summary["collusion_index"] = float(gain.mean() / room.mean())
            summary["ci95"]["collusion_index"] = to_json_numbers(score_half_width(gain, room))
    if "outcomes" in members:
        by_seed = [results.sums["outcomes"] for results in seeds]
        summary["total_outcomes"] = to_json_numbers(np.mean(by_seed, axis=0))
    if 1 < game.size < game.scenario.size:
        own = {name: table[..., game.own_members].mean(axis=-1) for name, table in members.items()}
        summary["in_seats"] = _means_and_intervals(own)
    return summary | {"coalition": _means_and_intervals(coalition)}


def summary_rows(summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy, member and metric. The whole coalition counts as a member."""
    for name, policy in summary["policies"].items():
        for figures in (policy, policy["coalition"]):
            for metric, interval in figures["ci95"].items():
                if isinstance(interval, list):
                    entries = list(zip(summary["members"], figures[metric], interval, strict=True))
                else:
                    entries = [("coalition", figures[metric], interval)]
                for member, mean, ci95 in entries:
                    yield {
                        "policy": name,
                        "member": member,
                        "metric": metric,
                        "mean": mean,
                        "ci95": ci95,
                    }


def member_rows(summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy and member, with a column for each metric and its interval."""
    for name, policy in summary["policies"].items():
        metrics = [metric for metric, ci95 in policy["ci95"].items() if isinstance(ci95, list)]
        for index, member in enumerate(summary["members"]):
            means = {metric: policy[metric][index] for metric in metrics}
            intervals = {f"{metric}_ci95": policy["ci95"][metric][index] for metric in metrics}
            yield {"policy": name, "member": member, **means, **intervals}


def episode_rows(played: Played, members: list[str]) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy, episode and member, with means over the policy's seeds."""
    for name, seeds in played.items():
        by_seed = stack_figures([results.members for results in seeds])
        figures = {metric: table.mean(axis=0).tolist() for metric, table in by_seed.items()}
        for episode in range(len(seeds[0].value)):
            for index, member in enumerate(members):
                row = {metric: table[episode][index] for metric, table in figures.items()}
                yield {"policy": name, "episode": episode, "member": member, **row}


def mean_curves(played: Played, horizon: int) -> dict[str, Figures]:
    """Return each policy's `sums` as means over episodes and seeds, with the curves' `rounds`."""
    curves = {}
    for name, seeds in played.items():
        sums = stack_figures([results.sums for results in seeds])
        means = {key: (table / len(seeds[0].value)).mean(axis=0) for key, table in sums.items()}
        curves[name] = means | {"rounds": checkpoint_rounds(horizon).astype(float)}
    return curves


def curve_rows(curves: Mapping[str, Figures], members: list[str]) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy, checkpoint and member: the totals up to that round."""
    for name, means in curves.items():
        multipliers = means.get("multiplier_curve")
        for checkpoint, round_number in enumerate(means["rounds"]):
            for index, member in enumerate(members):
                yield {
                    "policy": name,
                    "round": int(round_number),
                    "member": member,
                    "total_utility": means["utility_curve"][checkpoint, index],
                    "total_spend": means["spend_curve"][checkpoint, index],
                    "multiplier": None if multipliers is None else multipliers[checkpoint, index],
                }
