"""What a policy is, and how one is trained. Only `copace.agents.sb3` and training need torch."""

from copace.agents.external.model_policy import from_model
from copace.agents.external.strategy import from_strategy
from copace.agents.policy import Policy, Setup
from copace.agents.team import Team
from copace.envs.seating import Pool

__all__ = ["Policy", "Pool", "Setup", "Team", "from_model", "from_strategy"]
