"""Markets and environments. Importing this registers the `copace/...` IDs."""

import sys

import gymnasium
import pettingzoo

from copace.envs import auctionnet, interfaces
from copace.envs.errors import InputError, NotApplicable
from copace.envs.interfaces import parallel, single, vector
from copace.envs.interfaces.parallel import env, parallel_env
from copace.envs.interfaces.vector import vector_env
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, registry_id
from copace.envs.tasks.task import Task

__all__ = [
    "InputError",
    "NotApplicable",
    "Scenario",
    "Task",
    "auctionnet",
    "env",
    "load_scenario",
    "parallel_env",
    "vector_env",
]


def _register(name: str, **arguments: str) -> None:
    gymnasium.register(name, vector_entry_point="copace.envs:vector_env", kwargs=arguments)
    if hasattr(pettingzoo, "register"):  # Older versions have no registry.
        pettingzoo.register("parallel", name, "copace.envs:parallel_env", kwargs=arguments)
        pettingzoo.register("aec", name, "copace.envs:env", kwargs=arguments)


_register("copace/Coalition-v0")
gymnasium.register(
    "copace/Agency-v0",
    entry_point="copace.envs.interfaces.single:AgencyEnv",
    vector_entry_point="copace.envs.interfaces.vector:AgencyVectorEnv",
)
# Stored data sets name this module, so it must not move.
gymnasium.register(
    "copace/Seat-v0",
    entry_point="copace.baselines.seat:SeatEnv",
    vector_entry_point="copace.baselines.seat:SeatVectorEnv",
)
gymnasium.register(
    "copace/Tuple-v0",
    entry_point="copace.envs.interfaces.tuple_env:TupleEnv",
    disable_env_checker=True,  # It expects one reward, not a list.
)
for _task in (TASKS | OTHER_TASKS).values():
    _register(registry_id(_task), task=_task.name)

# The manual of 0.2.0 names these modules, and so do environment specs that were stored with it.
forms = sys.modules[f"{__name__}.forms"] = interfaces
for _module in (parallel, single, vector):
    sys.modules[_module.__name__.replace(".interfaces.", ".forms.")] = _module
