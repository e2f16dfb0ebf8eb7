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
    "factor": (1.0, 0.3),
    "power": (1.0, 0.3),
    "shade": (0.6, 0.3),
    "gain": (0.9, 0.6),
    "multiple": (0.9, 0.4),
}
# Small lies and big ones are separate optima, so "both" is searched from each.
_BIG_LIE = _START | {"factor": (2.0, 0.5), "power": (1.0, 0.7)}
_CANDIDATES_PER_SETTING = 7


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
        words.append("reports a value v as min(1, {factor:g} × v^{power:g}), where 1 is the top")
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
    starts = [(kind, _START) for kind in kinds] + [("both", _BIG_LIE)] * ("both" in kinds)
    keys = [(member, kind) for member in members for kind, _ in starts]
    searches = []
    for seed, (kind, first) in enumerate(starts * len(members)):
        start, spread = np.array([first[name] for name in KINDS[kind]]).T
        count = _CANDIDATES_PER_SETTING * len(start)
        searches.append(CrossEntropySearch(np.log(start), count, max(count // 5, 3), seed, spread))

    def scores(points: Sequence[FloatArray], episodes: Episodes) -> list[FloatArray]:
        """Return the deviating member's mean payoff at each point of each search."""
        tried = [_at(*key, one) for key, own in zip(keys, points, strict=True) for one in own]
        means = play_deviations(policy, game, tried, episodes).mean(axis=1)
        own = means[range(len(tried)), [deviation.member for deviation in tried]]
        return np.split(own, np.cumsum([len(part) for part in points[:-1]], dtype=int))

    for episodes in stages:
        points = [search.propose() for search in searches]
        for search, tried, own in zip(searches, points, scores(points, episodes), strict=True):
            search.update(tried, own)
    final = scores([search.best[None] for search in searches], np.concatenate(stages[::2]))
    # The better of two starts comes last, and so is kept.
    order: list[int] = np.argsort(np.ravel(final)).tolist()
    return {keys[at]: _at(*keys[at], searches[at].best) for at in order}
