"""One of a comparison's episodes as a page, with what its table would say of the play."""

from collections.abc import Mapping
from typing import Any

from copace.agents.policy import Policy
from copace.envs.arrays import FloatArray
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.output import descriptions
from copace.experiments.scoring.evaluation import EvaluationSet
from copace.experiments.scoring.naming import describe_policy
from copace.experiments.scoring.notes import member_names, scenario_notes, uses_scenario_step
from copace.experiments.viewer.auctions import auction_content
from copace.experiments.viewer.page import Page, make_page
from copace.experiments.viewer.ticks import tick_content


def episode_page(
    policies: Mapping[str, Policy],
    evaluation_set: EvaluationSet,
    number: int,
    settings: Mapping[str, Any],
    num_seeds: Mapping[str, int],
    earlier_utility: Mapping[str, FloatArray] | None = None,
) -> Page:
    """Play one episode, and return its page.

    Args:
        policies: By name, ready to play.
        evaluation_set: Gives the market, the seed and the split.
        number: The episode's number within the split.
        settings: A summary's keys `task`, `seat` and `others`, where it has them.
        num_seeds: For each name, how many training seeds it stands for.
        earlier_utility: By name, each member's utility in a comparison's play of this episode.
    """
    scenario, seed, split, _ = evaluation_set
    episode = episode_keys(seed, [number], split)
    if isinstance(scenario, Scenario):
        members = member_names(scenario)
        content = auction_content(policies, scenario, episode, members, earlier_utility or {})
        notes = scenario_notes(scenario, episode, any(map(uses_scenario_step, policies.values())))
        given = {name: _describe_given(policy, scenario) for name, policy in policies.items()}
    else:
        content = tick_content(policies, scenario, episode)
        notes = []
        given = {name: ("", str(policy.label)) for name, policy in policies.items()}
    for name, count in num_seeds.items():
        if count > 1:
            notes.append(f"{name} is the first of {count} training seeds.")
    if "seat" in settings:
        sentence = f" Each policy plays member {settings['seat']}, beside {settings['others']}."
        content.introduction += sentence
    market = f"Task {settings['task']}" if "task" in settings else scenario.name
    kind = "episode" if split == "train" else f"{split} episode"
    return make_page(content, f"{market} · {kind} {number:,} of seed {seed}", given, notes)


def _describe_given(policy: Policy, scenario: Scenario) -> tuple[str, str]:
    """Briefly, and in full."""
    row = describe_policy(policy, scenario)
    _, aids = descriptions.given_cells(row)
    sight = descriptions.describe_sight(row.get("seat_options", row["options"]), row["apart"])
    brief = sight if aids == "nothing" else f"{sight}, with {aids}"
    return brief, descriptions.describe_in_full(row)
