"""The figure of a task's learning curves."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from copace.experiments.output.style import legend_below, new_figure

from benchmarks.studies.standard_baselines.plan import COMMON_BUDGET, OWN_BUDGET
from benchmarks.studies.standard_baselines.scores import LEARNERS, LONG_RUNS, Score, TaskScores

# Each learner's colour and marker, so that lines that coincide can be told apart.
_LEARNER_STYLES = {
    "mappo-gru": ("#D55E00", "s"),
    "ippo": ("#009E73", "^"),
    "mappo": ("#E69F00", "v"),
    "qmix": ("#CC79A7", "D"),
    "mappo-jax": ("#882255", "P"),
    "mappo-jax-gru": ("#56B4E9", "X"),
    COMMON_BUDGET: ("#0072B2", "o"),
    OWN_BUDGET: ("#0072B2", "o"),
}
_BASELINE_DASHES = {"constant": ":", "pace-rule": "--"}
_SCRIPTED_DASHES = "-."


def curves_figure(scores: TaskScores) -> Figure:
    """Return a panel for any learners at 1M steps, and one for the longer runs."""
    learners = [scores.policies[name] for name in LEARNERS if name in scores.policies]
    groups = {
        "1M steps": [score for score in learners if score.name not in LONG_RUNS],
        "Longer runs": [score for score in learners if score.name in LONG_RUNS],
    }
    groups = {title: group for title, group in groups.items() if group}
    figure, panels = new_figure(1, len(groups), 5 + 2 * len(groups), 4.2, sharey=True)
    for panel, (title, group) in zip(panels, groups.items(), strict=True):
        for score in group:
            _draw_learner(panel, score)
        _draw_baselines(panel, scores)
        panel.set(title=title, xlabel="Environment steps", xlim=(0, None))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panels[0].set(ylabel="Validation score (share of the ceiling)", ylim=(None, 1))
    panels[0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_below(figure, columns=4)
    return figure


def _draw_learner(panel: Axes, score: Score) -> None:
    """Draw the mean over seeds, in a band from the lowest seed to the highest."""
    colour, marker = _LEARNER_STYLES[score.name]
    label = LEARNERS[COMMON_BUDGET if score.name == OWN_BUDGET else score.name]
    steps = score.steps
    seeds = score.validation
    panel.plot(steps, seeds.mean(0), color=colour, marker=marker, markersize=4, label=label)
    panel.fill_between(steps, seeds.min(0), seeds.max(0), color=colour, alpha=0.15, linewidth=0)


def _draw_baselines(panel: Axes, scores: TaskScores) -> None:
    dashes_by_name: dict[str, Any] = {scores.best("ladder").name: (0, (8, 4))}
    dashes_by_name |= _BASELINE_DASHES | {scores.best("scripted").name: _SCRIPTED_DASHES}
    for name, dashes in dashes_by_name.items():
        level = scores.policies[name].validation
        panel.axhline(level, color="black", linestyle=dashes, linewidth=1, label=name)
