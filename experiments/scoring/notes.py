"""What a table says of the market and the episodes behind it."""

import numpy as np

from copace.envs.arrays import Episodes
from copace.envs.sampling.episodes import trace_episodes
from copace.envs.scenarios.loading import scale_advice
from copace.envs.scenarios.scenario import Scenario, expand_groups
from copace.envs.scenarios.trace import Trace


def member_names(scenario: Scenario) -> list[str]:
    logged = scenario.trace.names if scenario.trace else ()
    return [
        f"{member.name} ({at})"
        if member.name and member.count > 1
        else member.name or (logged[at] if logged else f"bidder_{at}")
        for at, member in enumerate(expand_groups(scenario.members))
    ]


def _rows(trace: Trace, first: int, last: int) -> str:
    return f"rows {trace.starts[first] + 1:,} to {trace.starts[last + 1]:,}"


def _trace_notes(scenario: Scenario, trace: Trace, episodes: Episodes) -> list[str]:
    played, recorded = trace_episodes(scenario, episodes), len(trace.starts) - 1
    notes, training = [], trace.episodes(False)
    if recorded == 1:
        notes.append(
            f"Every episode replays the same trace, rows 1 to {scenario.horizon:,}, "
            "so intervals cover tie-breaks and drawn budgets only."
        )
    else:
        first, last = int(played.min()), int(played.max())
        kind = "test" if first >= len(training) else "training"
        notes.append(
            f"Played: the trace's {kind} episodes {first + 1:,} to {last + 1:,} of {recorded:,}, "
            f"{_rows(trace, first, last)}. Tuning and training use {_rows(trace, 0, training[-1])}."
        )
        if len(np.unique(played)) < len(played):
            notes.append("Episodes are played more than once, so the intervals are too narrow.")
    if (longest := int(np.diff(trace.starts).max())) > scenario.horizon:
        notes.append(
            f"The horizon cuts episodes of up to {longest:,} rows to their first "
            f"{scenario.horizon:,}; the rest are not played."
        )
    return [*notes, *trace.notes]


def scenario_notes(scenario: Scenario, episodes: Episodes) -> list[str]:
    notes = [*scenario.notes, *filter(None, [scale_advice(scenario)])]
    return notes + (_trace_notes(scenario, scenario.trace, episodes) if scenario.trace else [])
