"""What a table says of the market and the episodes behind it."""

import numpy as np

from copace.envs.arrays import Episodes
from copace.envs.sampling.episodes import trace_episodes
from copace.envs.scenarios.advice import scale_advice
from copace.envs.scenarios.scenario import Scenario, expand_groups
from copace.envs.scenarios.trace import Trace


def member_names(scenario: Scenario) -> list[str]:
    """Return each member's name: the scenario's, or else the trace's, or else "bidder_N"."""
    trace_names = scenario.trace.names if scenario.trace else ()
    names = []
    for index, member in enumerate(expand_groups(scenario.members)):
        if member.name:
            names.append(f"{member.name} ({index})" if member.count > 1 else member.name)
        else:
            names.append(trace_names[index] if trace_names else f"bidder_{index}")
    return names


def _row_range(trace: Trace, first_episode: int, last_episode: int) -> str:
    return f"rows {trace.starts[first_episode] + 1:,} to {trace.starts[last_episode + 1]:,}"


def _trace_notes(scenario: Scenario, trace: Trace, episodes: Episodes) -> list[str]:
    played = trace_episodes(scenario, episodes)
    num_recorded = len(trace.starts) - 1
    training = trace.episodes(False)
    notes = []
    if num_recorded == 1:
        notes.append(
            f"Every episode replays the same trace, rows 1 to {scenario.horizon:,}, "
            "so intervals cover tie-breaks and drawn budgets only."
        )
    else:
        first = int(played.min())
        last = int(played.max())
        kind = "test" if first >= len(training) else "training"
        notes.append(
            f"Played: the trace's {kind} episodes {first + 1:,} to {last + 1:,} of "
            f"{num_recorded:,}, {_row_range(trace, first, last)}. "
            f"Tuning and training use {_row_range(trace, 0, training[-1])}."
        )
        if len(np.unique(played)) < len(played):
            notes.append("Episodes are played more than once, so the intervals are too narrow.")
    longest = int(np.diff(trace.starts).max())
    if longest > scenario.horizon:
        notes.append(
            f"The horizon cuts episodes of up to {longest:,} rows to their first "
            f"{scenario.horizon:,}; the rest are not played."
        )
    return [*notes, *trace.notes]


def scenario_notes(scenario: Scenario, episodes: Episodes, pacer_plays: bool) -> list[str]:
    """Return what `Game.notes` does."""
    notes = list(scenario.notes)
    if advice := scale_advice(scenario, pacer_plays):
        notes.append(advice)
    if scenario.trace:
        notes += _trace_notes(scenario, scenario.trace, episodes)
    return notes
