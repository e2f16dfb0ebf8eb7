"""`copace/Seat-v0`: `vector_env(seats=[seat], rows="members")`, and one market of that.

Stored data sets name this module, so it must not move.
"""

from typing import Any

from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.interfaces.single import GymnasiumEnv
from copace.envs.interfaces.vector import MemberVectorEnv
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.tasks.lookup import DEFAULT_SCENARIO, find_game


class SeatVectorEnv(MemberVectorEnv):
    """A vector environment of one member's observations, actions and rewards.

    Args:
        scenario: The market.
        num_envs: How many markets are played at once.
        seat: The member that the learner plays. By default 0, or the one seat of a task or market.
        **options: As for `vector_env`, such as `others`.
    """

    learner = "seat"

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        num_envs: int = 1,
        *,
        seat: int | None = None,
        **options: Any,
    ) -> None:
        if options.get("task") is None:
            scenario = load_scenario(scenario)  # Once, since it may read logs.
        game = find_game(scenario, options.get("task"))
        if seat is None and game.seats is not None and game.size == 1:
            seats = game.seats
        else:
            seats = (limits.check_count("seat", seat or 0, game.num_seats - 1, least=0),)
        super().__init__(scenario, num_envs, seats=seats, **options)
        self.seat = seats[0] if isinstance(seats, tuple) else None

    @property
    def others(self) -> Any:
        """The copy of the policy that plays the other members."""
        return self.game.partners.policies[0]

    def state(self) -> FloatArray:
        """Return all members' observations as the market has them, whatever the seat observes."""
        return getattr(self.engine, "whole", self.engine).observe().reshape(self.num_markets, -1)


class SeatEnv(GymnasiumEnv):
    """One member as a plain Gymnasium environment. It takes the arguments of `SeatVectorEnv`."""

    vector_class = SeatVectorEnv
