"""Markets and environments. Importing this registers the `copace/...` IDs."""

import gymnasium
import pettingzoo

from copace.envs.errors import InputError, NotApplicable
from copace.envs.forms.parallel import env, parallel_env
from copace.envs.forms.vector import vector_env
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario

__all__ = [
    "InputError",
    "NotApplicable",
    "Scenario",
    "env",
    "load_scenario",
    "parallel_env",
    "vector_env",
]

pettingzoo.register("parallel", "copace/Coalition-v0", "copace.envs:parallel_env")
pettingzoo.register("aec", "copace/Coalition-v0", "copace.envs:env")
gymnasium.register("copace/Coalition-v0", vector_entry_point="copace.envs:vector_env")
gymnasium.register(
    "copace/Agency-v0",
    entry_point="copace.envs.forms.single:AgencyEnv",
    vector_entry_point="copace.envs.forms.vector:AgencyVectorEnv",
)
# A seat's other members are played by policies, so its code sits with them and loads on demand.
gymnasium.register(
    "copace/Seat-v0",
    entry_point="copace.baselines.seat:SeatEnv",
    vector_entry_point="copace.baselines.seat:SeatVectorEnv",
)
