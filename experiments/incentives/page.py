"""One episode as a page: the loyal team beside its best deviation."""

from typing import Any

from copace.baselines.entrants import Source
from copace.envs.coalition.deviation import DeviatingGame, Deviation
from copace.envs.errors import NotApplicable
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.incentives.deviations import describe, make_deviation, play_deviations
from copace.experiments.incentives.exploitability import (
    LOYAL,
    coalition_game,
    exploit,
    measured_episodes,
    whole_team,
)
from copace.experiments.scoring.episode_page import episode_page
from copace.experiments.scoring.play import EvaluationSet
from copace.experiments.viewer.auctions import auction_content
from copace.experiments.viewer.content import show, under_each
from copace.experiments.viewer.page import Page


def deviation_page(
    name: str, seeds: list[Source], evaluation_set: EvaluationSet, number: int
) -> Page:
    """Search for the best deviation from a policy's first seed, and play one episode of each.

    Raises:
        NotApplicable: If no deviation gains anything.
    """
    game = coalition_game(evaluation_set.game)
    found = exploit(seeds[0], game, measured_episodes(game, None))
    if found["kind"] == LOYAL:
        raise NotApplicable(f"the search found no deviation from {name} that gains anything")
    member = found["member"]
    deviations = [Deviation(member), make_deviation(member, found["kind"], found["settings"])]
    names = [name, f"{name} with a cheat"]
    policy = whole_team(seeds[0], game)
    market: Any = game_of(game.scenario)
    episode = episode_keys(evaluation_set.seed, [number], evaluation_set.split)

    policies = dict.fromkeys(names, policy)
    cheated = {names[1]: DeviatingGame(market, deviations[1:])}
    content = auction_content(policies, market, episode, {}, cheated)
    payoffs = play_deviations(policy, market, deviations, episode)[:, 0, member]
    who = content.members[member]
    opening = f"The {game.objective.metric} of {who} per round is"
    content.headline = under_each(opening, [show(payoff) for payoff in payoffs], names)
    reason = f"The cheat, {who}, {describe(found['kind'], found['settings'])}."
    if found["gain"] is not None:
        reason += f" Its mean gain on the test episodes is {found['gain']:+.0%}."
    content.reason = [reason]
    content.notes.append("The page shows true values. Only the policy is told the false ones.")
    return episode_page(policies, evaluation_set, number, {name: len(seeds)}, content=content)
