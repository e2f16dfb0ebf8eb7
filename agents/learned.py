"""A trained policy, and the run folder that it is loaded from."""

from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.network import Network, read_network
from copace.agents.policy import Policy, Setup
from copace.agents.settings import TrainSettings
from copace.envs.arrays import Floats, Info
from copace.envs.errors import InputError, NotApplicable
from copace.envs.scenarios.scenario import Scenario, fingerprint
from copace.envs.storage import read_json

RUN_FORMAT = 1
RUN_FILE, POLICY_FILE = "run.json", "policy.npz"


class Learned(Policy):
    """Plays a network's mean action. It sees observations only: no info, and no pacing update."""

    def __init__(self, network: Network, settings: TrainSettings, origin: dict[str, Any]) -> None:
        """`origin` is the run's record of the market it was trained on."""
        self._network, self.settings, self._origin = network, settings, origin
        self.options = settings.options()
        self.label = f"{settings.algorithm.upper()}, {settings.learner} learner"
        members = origin["members"] if settings.learner == "agency" else 1
        features = 8 if settings.observe == "own" else 12
        if (len(network.mean), len(network.biases[-1])) != (members * features, members):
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
        if scenario.trace and scenario.trace.digest == self._origin.get("trace_sha256"):
            self.label += ", trained on the very trace it plays"
        elif fingerprint(scenario) != self._origin["fingerprint"]:
            self.label += f", trained on another market ({self._origin['name']})"

    def reset(self, setup: Setup) -> None:
        self._top_value = setup.top_value

    def act(self, observations: Floats, info: Info) -> Floats:
        episodes, members, _ = observations.shape
        rows = 1 if self.settings.learner == "agency" else members
        inputs = observations.reshape(episodes, rows, -1).astype(np.float32, copy=False)
        actions = self._network(inputs).reshape(episodes, members)
        return actions if self.settings.action == "shade" else (actions + 1) / 2 * self._top_value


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


def load_run(folder: Path) -> Learned:
    record, settings = read_run(folder)
    return Learned(read_network(folder / POLICY_FILE), settings, record["origin"])
