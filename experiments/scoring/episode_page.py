"""One of a comparison's episodes as a page, with what its table would say of the play."""

from collections.abc import Mapping
from typing import Any

from copace.agents.policy import Policy
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.errors import NotApplicable
from copace.envs.game import Game
from copace.envs.sampling.episodes import episode_keys
from copace.envs.tasks.builtin import task_title
from copace.experiments.output import descriptions
from copace.experiments.scoring.play import EvaluationSet, describe_policy, has_default_pacer
from copace.experiments.viewer.auctions import auction_content
from copace.experiments.viewer.content import Content
from copace.experiments.viewer.page import Page, make_page
from copace.experiments.viewer.playback import round_columns
from copace.experiments.viewer.ticks import tick_content

_CONTENT_BY_GAME: dict[str, Any] = {"coalition": auction_content, "auctionnet": tick_content}
_ROUNDS_BY_GAME: dict[str, Any] = {"coalition": round_columns}


def episode_rounds(policy: Policy, game: Game, episode: Episodes) -> dict[str, Any]:
    """Play one episode, and return the columns of `Comparison.rounds`."""
    if game.name not in _ROUNDS_BY_GAME:
        raise NotApplicable("this game keeps no single auctions: use view(), or record its steps")
    return _ROUNDS_BY_GAME[game.name](policy, game, episode)


def episode_page(
    policies: Mapping[str, Policy],
    evaluation_set: EvaluationSet,
    number: int,
    num_seeds: Mapping[str, int],
    earlier_utility: Mapping[str, FloatArray] | None = None,
    content: Content | None = None,
) -> Page:
    """Play one episode, and return its page.

    Args:
        policies: By name, ready to play.
        evaluation_set: Gives the game, the seed and the split.
        number: The episode's number within the split.
        num_seeds: For each name, how many training seeds it stands for.
        earlier_utility: By name, each member's utility in a comparison's play of this episode.
        content: What the page shows, if the episode has been played already.
    """
    game, seed, split, _ = evaluation_set
    episode = episode_keys(seed, [number], split)
    content = content or _CONTENT_BY_GAME[game.name](policies, game, episode, earlier_utility or {})
    notes = game.notes(episode, has_default_pacer(list(policies.values()), game))
    given = {name: _describe_given(policy, game) for name, policy in policies.items()}
    for name, count in num_seeds.items():
        if count > 1:
            notes.append(f"{name} is the first of {count} training seeds.")
    if game.seats is not None:
        content.introduction += f" Each policy plays {game.describe_seating()}."
    market = f"Task {task_title(game)}" if game.task else game.scenario.name
    kind = "episode" if split == "train" else f"{split} episode"
    return make_page(content, f"{market} · {kind} {number:,} of seed {seed}", given, notes)


def _describe_given(policy: Policy, game: Game) -> tuple[str, str]:
    """Briefly, and in full."""
    row = describe_policy(policy, game)
    _, aids = descriptions.given_cells(row)
    sight = descriptions.describe_sight(row)
    brief = sight if aids == "nothing" else f"{sight}, with {aids}"
    return brief, descriptions.describe_in_full(row)
