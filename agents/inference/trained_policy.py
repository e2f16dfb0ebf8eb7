"""A trained policy, and the run folder that it is loaded from."""

from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.inference.features import Inputs, head_sizes, input_names, to_actions
from copace.agents.inference.network import Network, read_network
from copace.agents.policy import Policy, Setup
from copace.agents.training.config import TrainSettings
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.core.observations import observation_names
from copace.envs.errors import InputError, NotApplicable
from copace.envs.scenarios.scenario import Scenario, fingerprint
from copace.envs.storage import read_json

RUN_FORMAT = 1
RUN_FILE, POLICY_FILE = "run.json", "policy.npz"


class TrainedPolicy(Policy):
    """Plays a network's likeliest action. It sees observations only, and no info."""

    def __init__(self, network: Network, settings: TrainSettings, origin: dict[str, Any]) -> None:
        """`origin` is the run's record of the market it was trained on."""
        self._network, self.settings, self._origin = network, settings, origin
        self.options, self.is_decentralised = settings.options(), settings.learner != "agency"
        self.label = f"{settings.algorithm.upper()}, {settings.learner} learner"
        members = origin["members"] if settings.learner == "agency" else 1
        if network.outputs(network.mean[None]).size != members * sum(head_sizes(settings)):
            raise InputError("the run's network does not match its settings")

    def check_fit(self, scenario: Scenario) -> None:
        settings, members = self.settings, self._origin["members"]
        if settings.learner == "agency" and scenario.size != members:
            raise NotApplicable(
                f"this agency was trained for {members} members, "
                f"but {scenario.name!r} has {scenario.size}"
            )
        if settings.learner == "seat" and settings.seat >= scenario.size:
            raise NotApplicable(
                f"this run plays member {settings.seat}, "
                f"but {scenario.name!r} has only {scenario.size}"
            )
        names = observation_names(scenario, settings)
        inputs = len(names) * (members if settings.learner == "agency" else 1)
        if settings.algorithm == "mappo":
            inputs = len(input_names(names, settings.memory))
        if inputs != len(self._network.mean):
            raise NotApplicable(f"the run's network does not fit the features of {scenario.name!r}")
        trace = scenario.trace
        if trace and not trace.tests and trace.digest == self._origin.get("trace_sha256"):
            self.label += ", trained on the very trace it plays"
        elif fingerprint(scenario) != self._origin["fingerprint"]:
            self.label += f", trained on another market ({self._origin['name']})"

    def reset(self, setup: Setup) -> None:
        self._top_value, self._inputs = (
            setup.top_value,
            Inputs(self.settings.memory, self.settings.messages),
        )
        self._amounts: FloatArray | None = None

    def act(self, observations: FloatArray, info: Info) -> FloatArray | IntArray:
        settings, (episodes, members, _) = self.settings, observations.shape
        if settings.algorithm == "mappo":
            outputs = self._network.outputs(self._inputs(observations, self._amounts))
            for_bids, for_symbols = np.split(outputs, [head_sizes(settings)[0]], axis=-1)
            bids = for_bids.argmax(axis=-1) if settings.levels else for_bids[..., 0]
            symbols = for_symbols.argmax(axis=-1) if settings.messages else None
        else:
            rows = 1 if settings.learner == "agency" else members
            inputs = observations.reshape(episodes, rows, -1).astype(np.float32, copy=False)
            bids, symbols = self._network(inputs).reshape(episodes, members), None
        actions, self._amounts = to_actions(settings, self._top_value, bids, symbols)
        return actions


def origin_of(scenario: Scenario) -> dict[str, Any]:
    origin = {"name": scenario.name, "members": scenario.size, "fingerprint": fingerprint(scenario)}
    return origin | ({"trace_sha256": scenario.trace.digest} if scenario.trace else {})


def read_run(folder: Path) -> tuple[dict[str, Any], TrainSettings]:
    if not (folder / RUN_FILE).exists():
        raise InputError(f"{folder}: is not a run folder, since it has no {RUN_FILE}")
    record = read_json(folder / RUN_FILE, "run", RUN_FORMAT)
    try:
        origin = record["origin"]
        if not (isinstance(origin["members"], int) and origin["name"] + origin["fingerprint"]):
            raise TypeError("origin")
        return record, TrainSettings(**record["settings"])
    except (LookupError, TypeError, InputError) as error:
        raise InputError(f"{folder / RUN_FILE}: is damaged ({error})") from None


def load_run(folder: Path) -> TrainedPolicy:
    record, settings = read_run(folder)
    return TrainedPolicy(read_network(folder / POLICY_FILE), settings, record["origin"])
