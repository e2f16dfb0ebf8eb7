"""The search for each member's best deviation of each kind."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.baselines.tuning.strategies import CrossEntropySearch
from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.coalition.deviation import DeviatingGame, Deviation
from copace.envs.coalition.game import CoalitionGame
from copace.envs.results import Results

# The fields of `Deviation` that each kind sets.
KINDS = {
    "leave": ("shade", "gain"),
    "misreport": ("factor", "power"),
    "disobey": ("shade", "gain", "multiple"),
    "both": ("factor", "power", "shade", "gain", "multiple"),
}
# Where the search starts, and its standard deviations. It moves in logarithms, and the gain is
# relative to the shade, so that it suits tight budgets as well as loose ones.
_START = {
    "factor": (1.3, 0.6),
    "power": (0.9, 0.7),
    "shade": (0.55, 0.4),
    "gain": (1.2, 0.8),
    "multiple": (0.8, 0.6),
}
_CANDIDATES = 24
_ELITE = 6


def payoffs(results: Results, game: CoalitionGame) -> FloatArray:
    """Return what each member seeks per round, (episodes, members). A missed target costs it."""
    members = results.members
    if "penalised_value" not in members:
        return members[game.objective.metric]
    kept = members["penalised_value"] / np.maximum(members["value"], 1e-300)
    return members[game.objective.metric] * kept


def play_deviations(
    policy: Policy, game: CoalitionGame, deviations: Sequence[Deviation], episodes: Episodes
) -> FloatArray:
    """Play each deviation in each episode. Returns payoffs, (deviations, episodes, members)."""
    rows = np.repeat(np.array(deviations, float), len(episodes), axis=0)
    keys = np.tile(episodes, len(deviations))
    most = min(game.batch_size(policy.options), limits.SEATS // game.count_bidders())
    parts = []
    for batch in np.array_split(np.arange(len(keys)), -(-len(keys) // most)):
        engine = rollout(policy, DeviatingGame(game, rows[batch]), keys[batch])
        parts.append(payoffs(engine.measure(), game))
    return np.concatenate(parts).reshape(len(deviations), len(episodes), -1)


def settings_of(deviation: Deviation, kind: str) -> dict[str, float]:
    """Return the settings that a deviation of this kind has."""
    return {name: getattr(deviation, name) for name in KINDS[kind]}


def make_deviation(member: int, kind: str, settings: Mapping[str, Any]) -> Deviation:
    """Return what `settings_of` describes."""
    return Deviation(member, **({"factor": 0.0} if kind == "leave" else {}), **settings)


def describe(kind: str, settings: Mapping[str, Any]) -> str:
    """Return what a deviating member does, as words that follow its name."""
    words = ["leaves"] if kind == "leave" else []
    if "factor" in settings:
        words.append("reports a value v as {factor:g} × v^{power:g}, where the top value is 1")
    if "shade" in settings:
        words.append("bids ({shade:g} + {gain:g} × pace) × its true value")
    if "multiple" in settings:
        words[-1] += ", or {multiple:g} times that when the policy would not bid for it"
    return ", and ".join(words).format(**settings)


def _at(member: int, kind: str, point: FloatArray) -> Deviation:
    """Rounded, so that the settings in a table are exactly those that were played."""
    settings = dict(zip(KINDS[kind], np.exp(point.clip(-8, 4)), strict=True))
    if "gain" in settings:
        settings["gain"] *= settings["shade"]
    rounded = {name: float(f"{setting:.3g}") for name, setting in settings.items()}
    return make_deviation(member, kind, rounded)


def search_deviations(
    policy: Policy,
    game: CoalitionGame,
    members: Sequence[int],
    kinds: Sequence[str],
    stages: Sequence[Episodes],
) -> dict[tuple[int, str], Deviation]:
    """Return the best deviation found for each member and kind, by the cross-entropy method.

    All searches advance together, since one large batch plays much faster than many small ones.
    """
    searches = {}
    for member in members:
        for kind in kinds:
            start, spread = np.array([_START[name] for name in KINDS[kind]]).T
            search = CrossEntropySearch(np.log(start), _CANDIDATES, _ELITE, spread=spread)
            searches[member, kind] = search
    for episodes in stages:
        points = {key: search.propose() for key, search in searches.items()}
        candidates = [_at(*key, point) for key in searches for point in points[key]]
        means = play_deviations(policy, game, candidates, episodes).mean(axis=1)
        for key, scores in zip(searches, np.split(means, len(searches)), strict=True):
            searches[key].update(points[key], scores[:, key[0]])
    return {key: _at(*key, search.best) for key, search in searches.items()}
