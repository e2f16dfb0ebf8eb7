"""What an episode of the coalition game is judged by: the market's objective, as in a table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.coalition import bounds
from copace.envs.coalition.game import CoalitionGame
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.theory.objective import objective
from copace.experiments.viewer.content import show, under_each
from copace.experiments.viewer.playback import Totals

_MOST_MEMBERS_FOR_CEILING = 200  # With more, solving for it takes longer than the rest of the page.


class Result(NamedTuple):
    """One policy's result, over the scored members."""

    figure: float  # The objective.
    lost: float  # To each other's bids, per round.


class Scoring:
    """Gives the headline and the cards their figure.

    Attributes:
        scored: The indices of the members whose payoffs count.
        measure: What the figure is called.
        ip_utility: Each member's per round, if the objective is a gain over it, or else None.
        ceiling: This episode's, if it has a valid one, or else None.
    """

    def __init__(self, game: CoalitionGame, episode: Episodes) -> None:
        scenario = self._scenario = game.scenario
        self._episode = episode
        self._objective = game.objective
        self.scored = np.arange(scenario.size)[game.scored].tolist()
        self.measure = f"{self._objective.label} per round"
        self.ip_utility: FloatArray | None = None
        if self._objective.is_relative:
            self.measure = self._objective.label
            self.ip_utility = bounds.ip_utility(scenario, episode)[0]
        self.ceiling: float | None = None
        if scenario.size <= _MOST_MEMBERS_FOR_CEILING:
            ceilings = game.ceilings(episode)
            self.ceiling = None if ceilings is None else float(ceilings[0])

    def figure(self, totals: Totals, members: Sequence[int]) -> float:
        """Return the objective, as if the team were only these members."""
        rows = np.s_[None, list(members)]
        ip_utility = None if self.ip_utility is None else self.ip_utility[rows]
        value, spend = totals.value[rows], totals.spend[rows]
        return float(objective(self._scenario, self._episode, value, spend, ip_utility)[0])

    def result(self, totals: Totals, lost: FloatArray) -> Result:
        """Return a policy's result. `lost` is what each member lost to the others' bids."""
        length = episode_lengths(self._scenario, self._episode)[0]
        return Result(self.figure(totals, self.scored), lost[self.scored].sum() / length)

    def show(self, figure: float) -> str:
        """Format a figure: a gain as a signed percentage, and otherwise as money."""
        return f"{figure:+.1%}" if self._objective.is_relative else show(figure)

    def headline(self, results: Mapping[str, Result]) -> list[str]:
        """Return each policy's figure, as `Content.headline`."""
        figures = [self.show(result.figure) for result in results.values()]
        return under_each(f"The {self.measure} is", figures, list(results))

    def reason(self, results: Mapping[str, Result]) -> list[str]:
        """Name the lowest policy whose gap to the best is mostly lost money, if there is one."""
        if not self._objective.is_welfare:  # Nothing else falls by just the amount that is lost.
            return []
        *behind, best = sorted(results, key=lambda name: results[name].figure)
        for name in behind:
            gap = results[best].figure - results[name].figure
            further_loss = results[name].lost - results[best].lost
            if further_loss > gap / 2 > 0:
                share = "all" if further_loss >= gap else f"{further_loss / gap:.0%}"
                cause = f", members set each other's price. That makes up {share} of the gap to "
                return ["Under ", name, cause, best, "."]
        return []

    def explanation(self) -> str:
        """Say what the figure is."""
        if self._objective.is_relative:
            return (
                "A member's gain is its utility over what it could expect if everyone bid alone, "
                "less 1. The smallest counts."
            )
        if self._objective.is_welfare:
            return "Welfare is the members' total utility: the value that they win, less spend."
        return "What counts is the value that members win, and not what they spend."
