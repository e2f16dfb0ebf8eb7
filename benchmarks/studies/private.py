"""How well can a team do on `private`? python -m benchmarks.studies.private

Without contact, a member's policy is a function from its value to its bid. From each of several
random teams, the members take turns to play their best response for the team, until none changes.
Expectations are exact sums over grids of values and bids, so there is no sampling noise.

The budgets are pooled, and priced by one Lagrange multiplier. That favours the team: it allows
members with unlike roles, who would swap them over time.
"""

import numpy as np
from scipy import stats

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.tasks.builtin import TASKS

from benchmarks import tables
from benchmarks.studies.standard_baselines.records import BASELINES_FILE, FOLDER, read_record

COMMAND = "python -m benchmarks.studies.private"
NUM_TEAMS = 18
NUM_VALUES = 400
NUM_LEVELS = 200
SWEEPS = 150


class Market:
    """Alike members and one outside bid, on a grid of prices from 0 to 1.

    Bidder k may use only every (members + 1)-th price, from the k-th on, so that no two tie. The
    outside bidder is the last. A member's lowest price loses to almost any bid, so it abstains.
    """

    def __init__(self, distribution: stats.rv_continuous, num_members: int) -> None:
        self.num_members = num_members
        self.stride = num_members + 1
        self.prices = np.linspace(0, 1, self.stride * NUM_LEVELS)
        self.values = distribution.ppf((np.arange(NUM_VALUES) + 0.5) / NUM_VALUES)
        levels = self.prices[num_members :: self.stride]
        edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])
        self.outside = np.zeros(len(self.prices))
        self.outside[num_members :: self.stride] = np.diff(distribution.cdf(edges))

    def _masses(self, team: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return each member's chance of bidding each price, and that chance times its value."""
        size = len(self.prices)
        chances = [np.bincount(bids, minlength=size) for bids in team]
        values = [np.bincount(bids, self.values, size) for bids in team]
        return np.array(chances) / NUM_VALUES, np.array(values) / NUM_VALUES

    def _against(self, chances: FloatArray, *left_out: int) -> tuple[FloatArray, FloatArray]:
        """Return each price's chance to beat all other bids, and the payment that it can expect."""
        others = np.vstack([np.delete(chances, left_out, axis=0), self.outside])
        win_chance = others.cumsum(axis=1).prod(axis=0)
        return win_chance, (self.prices * np.diff(win_chance, prepend=0)).cumsum()

    def totals(self, team: IntArray) -> tuple[float, float]:
        """Return the value that a team wins in a round, and what it pays.

        Args:
            team: (members, values), the index of each bid among the prices.
        """
        chances, values = self._masses(team)
        value = spend = 0.0
        for member in range(self.num_members):
            win_chance, payment = self._against(chances, member)
            value += values[member] @ win_chance
            spend += chances[member] @ payment
        return value, spend

    def best_response(self, team: IntArray, member: int, money_price: float) -> IntArray:
        """Return the member's bids that maximise the team's value less money_price × its spend."""
        chances, values = self._masses(team)
        win_chance, payment = self._against(chances, member)
        gain = -money_price * payment
        for other in set(range(self.num_members)) - {member}:
            # The other wins only with a higher bid, and then pays at least this member's.
            other_wins, other_pays = self._against(chances, member, other)
            won = _sum_above(values[other] * other_wins)
            paid = _sum_above(chances[other] * other_pays)
            paid += _sum_above(chances[other]) * (self.prices * other_wins - other_pays)
            gain += won - money_price * paid
        allowed = np.arange(member, len(self.prices), self.stride)
        return allowed[(np.outer(self.values, win_chance[allowed]) + gain[allowed]).argmax(axis=1)]

    def random_team(self, random: np.random.Generator) -> IntArray:
        """Return members who each bid a random rising function, above a random threshold."""
        team = []
        for member in range(self.num_members):
            knots = np.sort(random.uniform(size=6))
            bids = np.interp(self.values, np.linspace(0, 1, 6), knots)
            bids *= self.values > random.uniform(0, 0.8)
            team.append(member + self.stride * (bids * (NUM_LEVELS - 1)).astype(int))
        return np.array(team)


def _sum_above(amounts: FloatArray) -> FloatArray:
    return amounts.sum() - amounts.cumsum()


def improve(market: Market, team: IntArray, budget: float) -> float:
    """Return the welfare in a round that best responses reach from `team`, within the budget."""
    multiplier = 0.5
    for _ in range(SWEEPS):
        for member in range(market.num_members):
            team[member] = market.best_response(team, member, 1 + multiplier)
        value, spend = market.totals(team)
        multiplier = max(multiplier + 0.1 * (spend / budget - 1), 0)
    assert abs(spend / budget - 1) < 0.02, "the multiplier has not settled"
    return value - spend - multiplier * (spend - budget)  # Less the worth of any overspend.


def main() -> None:
    """Store the lowest, median and highest score that the random teams end at."""
    scenario = TASKS["private"].scenario
    (members,) = scenario.members
    assert members.values == scenario.outside
    law = members.values.model_dump()  # type: ignore[union-attr]
    limits = [(law[end] - law["mean"]) / law["std"] for end in ("low", "high")]
    market = Market(stats.truncnorm(*limits, law["mean"], law["std"]), scenario.size)
    budget = scenario.size * float(members.rho)  # type: ignore[arg-type]
    random = np.random.default_rng(0)
    welfares = [improve(market, market.random_team(random), budget) for _ in range(NUM_TEAMS)]
    scores = np.array(welfares) / read_record(FOLDER / "private" / BASELINES_FILE)["ceiling"]
    columns = {"Random teams": "{teams}"}
    columns |= {name.capitalize(): f"{{{name}:.1%}}" for name in ("lowest", "median", "highest")}
    row = {"lowest": scores.min(), "median": np.median(scores), "highest": scores.max()}
    tables.store("private-best-responses", COMMAND, columns, [{"teams": NUM_TEAMS, **row}])


if __name__ == "__main__":
    main()
