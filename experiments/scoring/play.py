"""Playing policies through a set of episodes. Every table's rows come from here."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from copace.agents.mixed_team import MixedTeam
from copace.agents.policy import Policy, options_of
from copace.agents.rollout import rollout
from copace.agents.wrappers.decentralised import innermost, is_decentralised, under_rules
from copace.baselines.heuristics.trivial import BestOf
from copace.baselines.pacing.adaptive import Adaptive
from copace.baselines.pacing.base import PacingPolicy, takes_scenario_step
from copace.baselines.pacing.fast_path import fits_fast_path, play_adaptive, play_compiled
from copace.baselines.registry import READ_OWN_FEATURES
from copace.baselines.unchanged import is_as_written
from copace.envs import limits
from copace.envs.arrays import Episodes
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError
from copace.envs.game import Engine, Game
from copace.envs.results import Results, checkpoint_rounds, join_batches, stack_figures
from copace.envs.sampling.episodes import check_split, episode_keys


class _DefaultCount(int):
    """The default number of episodes, told apart from the same number when it is asked for."""


DEFAULT_EPISODES = _DefaultCount(20)


class EvaluationSet(NamedTuple):
    """A game, and some of its episodes."""

    game: Game
    seed: int
    split: str
    episodes: Episodes

    @classmethod
    def of(cls, game: Game, count: int, seed: int, split: str | None = None) -> Self:
        """Return the first `count` episodes of a seed.

        Args:
            game: The game.
            count: The number of episodes. In a trace of several episodes, `DEFAULT_EPISODES`
                stands for each of the split's, once.
            seed: Picks the auctions.
            split: By default "test" in a trace that has test episodes, and otherwise "train".
        """
        trace = game.scenario.trace
        split = split or ("test" if trace and trace.tests else "train")
        check_split(split, game.scenario)
        if isinstance(count, _DefaultCount) and trace and len(trace.starts) > 2:
            count = len(trace.episodes(split == "test"))
        count = limits.check_batch("episodes", count, limits.EPISODES, game.count_bidders())
        return cls(game, seed, split, episode_keys(seed, range(count), split))


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    """Begin the message of any InputError inside the block with a policy's name."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error


def play_policies(
    game: Game,
    policies: Sequence[Policy],
    episodes: Episodes,
    threads: int | None = None,
    names: Sequence[str] = (),
) -> list[Results]:
    """Play every policy on the same auctions, and return their results in the same order.

    Each has its `description`, and the game's objective as `team["objective"]`.

    Args:
        game: The market, and who plays any other seats.
        policies: Each plays the game's seats.
        episodes: From `episode_keys`.
        threads: For the compiled pacing policies. By default, one for each core.
        names: The policies' names, for error messages.
    """
    played = {}
    compiled = {index: policy for index, policy in enumerate(policies) if fits_fast_path(policy)}
    if compiled and game.seats is None:
        scenario: Any = game.scenario
        by_policy = play_compiled(scenario, list(compiled.values()), episodes, threads)
        for index, results in zip(compiled, by_policy, strict=True):
            played[index] = replace(results, description=describe_policy(policies[index], game))
    for index, policy in enumerate(policies):
        if index not in played:
            with naming_errors(names[index]) if names else nullcontext():
                played[index] = _play_stepped(policy, game, episodes)
        played[index].team["objective"] = game.score(played[index], episodes)
    return [played[index] for index in range(len(policies))]


def _play_stepped(policy: Policy, game: Game, episodes: Episodes) -> Results:
    """Play any policy, by calling its `act` at every step."""
    if isinstance(best_of := innermost(policy), BestOf):
        best = _play_best_of(best_of, game, episodes)
        return replace(best, description=describe_policy(policy, game))

    def read_checkpoint(engine: Engine, index: int) -> None:
        multipliers = policy.multipliers
        if multipliers is not None:
            shape = len(engine.episodes), engine.members
            multipliers = as_actions(
                multipliers, shape, f"the multipliers of {type(policy).__name__}"
            )
        engine.read_checkpoint(index, multipliers)

    stops = checkpoint_rounds(game.scenario.horizon).tolist()
    size = game.batch_size(policy.options)
    batches = []
    engine = None
    for batch in np.split(episodes, range(size, len(episodes), size)):
        if (results := play_adaptive(policy, game, batch)) is None:
            engine = rollout(policy, game, batch, stops, read_checkpoint)
            results = engine.measure()
        batches.append(results)
    return replace(join_batches(batches), description=describe_policy(policy, game, engine))


def _play_best_of(policy: BestOf, game: Game, episodes: Episodes) -> Results:
    plays = play_policies(game, [under_rules(one, game) for one in policy.candidates], episodes)
    best = np.argmax([play.team["objective"] for play in plays], axis=0), range(len(episodes))
    return Results(
        np.array([play.value for play in plays])[best],
        np.array([play.spend for play in plays])[best],
        {name: rows[best] for name, rows in stack_figures([p.members for p in plays]).items()},
        {name: rows[best] for name, rows in stack_figures([p.team for p in plays]).items()},
    )


def describe_policy(policy: Policy, game: Game, engine: Engine | None = None) -> dict[str, Any]:
    """Return the `description` of a policy's results, from the engine in which it has played.

    Call it after play, since `reset` may set the options and the label.
    """
    player = policy.entrant if isinstance(policy, MixedTeam) else policy
    own = options_of(player, game.options_type)
    labels = [str(policy.label), *game.label_for(own.settings())]
    if game.is_first_price and isinstance(innermost(player), PacingPolicy | Adaptive):
        labels.insert(0, "made for the second price")
    description = {
        "options": own.settings(),
        "label": "; ".join(filter(None, labels)),
        "apart": is_decentralised(player) or (game.seats is not None and game.size == 1),
    }
    if type(innermost(player)) in READ_OWN_FEATURES and is_as_written(innermost(player)):
        description["reads_own_features"] = True
    if engine and (player is not policy or engine.market_options() is not engine.options):
        description |= {
            "options": engine.market_options().settings(),
            "seat_options": own.settings(),
        }
    return description


def has_default_pacer(policies: Sequence[Policy], game: Game) -> bool:
    """Return whether any of these policies, or any partner, paces with the market's own step."""
    players = map(innermost, [*policies, *(game.partners.policies if game.seats else ())])
    return any(isinstance(one, PacingPolicy) and takes_scenario_step(one) for one in players)
