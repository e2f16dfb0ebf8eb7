"""A trained policy, and the run folder that it is loaded from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.binding import BindablePolicy, complete_origin
from copace.agents.inference.features import InputBuilder, head_sizes, input_names, to_actions
from copace.agents.inference.network import Network, read_network
from copace.agents.inference.spec import PolicySpec
from copace.agents.policy import Setup
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game
from copace.envs.seating import read_others
from copace.envs.storage import read_json

RUN_FORMAT = 1
RUN_FILE = "run.json"
POLICY_FILE = "policy.npz"
SCENARIO_FILE = "scenario.toml"


class TrainedPolicy(BindablePolicy):
    """Plays a network's most likely action. It reads the observations only, and no info.

    Args:
        network: The trained network.
        settings: How it is played.
        origin: The run's record of the market that it was trained on, from `origin_of`.
    """

    def __init__(self, network: Network, settings: PolicySpec, origin: dict[str, Any]) -> None:
        others = None if settings.others is None else read_others(settings.others)
        super().__init__(origin, settings.learner, settings.seats, others)
        self._network = network
        self.settings = settings
        self.options = settings.options()
        self.is_row_wise = self.is_decentralised = settings.learner != "agency"
        self.label = f"{settings.algorithm.upper()}, {settings.learner} learner"
        members = origin["members"] if settings.learner == "agency" else 1
        self._learners: Sequence[int] = []  # The members that have a network of their own.
        if settings.learner == "independent":
            self._learners = self.seats or range(origin["members"])
        networks = network.separate()
        outputs = sum(one.outputs(one.mean[None]).size for one in networks)
        if outputs != (len(self._learners) or members) * sum(head_sizes(settings)):
            raise InputError("the run's network does not match its settings")

    def check_market(self, game: Game) -> None:
        """Raise NotApplicable if the market's members or features do not fit the network."""
        super().check_market(game)
        scenario = game.scenario
        for member in game.own_members if game.seats and self._learners else ():
            self._network_of(member)
        names = game.observation_names(self.settings)
        if self.settings.algorithm == "mappo":
            num_inputs = len(input_names(names, self.settings))
        else:
            num_inputs = len(names) * (scenario.size if self.learner == "agency" else 1)
        if num_inputs != len(self._network.mean):
            raise NotApplicable(f"the run's network does not fit the features of {scenario.name!r}")

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        self._top_value = setup.top_value
        self._build_inputs = InputBuilder(self.settings, setup.observation_names)
        self._row_networks = self._networks_for(setup) if self._learners else []
        self._last_bids: FloatArray | None = None

    def _network_of(self, member: int) -> Network:
        if member not in self._learners:
            raise NotApplicable(f"this run has a network for each learner, but not member {member}")
        return self._network.separate()[self._learners.index(member)]

    def _networks_for(self, setup: Setup) -> list[Network]:
        """Return a network for each row. A partner gets rows that it does not play, too."""
        if setup.member is not None:
            return [self._network_of(setup.member)]
        rows = setup.budgets.shape[1]
        members = self._learners if rows == len(self._learners) else range(rows)
        return [self._network_of(k if k in self._learners else self._learners[0]) for k in members]

    def act(self, observations: FloatArray, info: Info) -> FloatArray | IntArray:
        if self.settings.algorithm == "mappo":
            bids, symbols = self._choose_with_mappo(observations)
        else:
            bids = self._choose_with_sb3(observations)
            symbols = None
        actions, self._last_bids = to_actions(self.settings, self._top_value, bids, symbols)
        return actions

    def _choose_with_mappo(self, observations: FloatArray) -> tuple[Any, IntArray | None]:
        settings = self.settings
        inputs = self._build_inputs(observations, self._last_bids)
        if self._row_networks:
            by_row = [one.outputs(inputs[:, [row]]) for row, one in enumerate(self._row_networks)]
            outputs = np.concatenate(by_row, axis=1)
        else:
            outputs = self._network.outputs(inputs)
        bid_outputs, message_logits = np.split(outputs, [head_sizes(settings)[0]], axis=-1)
        bids = bid_outputs.argmax(axis=-1) if settings.levels else bid_outputs[..., 0]
        if settings.has_abstain_head:
            bids = np.where(bid_outputs[..., 1] > 0, bids, -1)
        symbols = message_logits.argmax(axis=-1) if settings.messages else None
        return bids, symbols

    def _choose_with_sb3(self, observations: FloatArray) -> FloatArray:
        num_episodes, members, _ = observations.shape
        rows = 1 if self.settings.learner == "agency" else members
        inputs = observations.reshape(num_episodes, rows, -1).astype(np.float32, copy=False)
        return self._network(inputs).reshape(num_episodes, members)


def read_run(folder: Path) -> tuple[dict[str, Any], PolicySpec]:
    """Return the contents of a run folder's run.json, and how its network is played."""
    if not (folder / RUN_FILE).exists():
        raise InputError(f"{folder}: is not a run folder, since it has no {RUN_FILE}")
    record = read_json(folder / RUN_FILE, "run", RUN_FORMAT)
    try:
        origin = record["origin"]
        if not (isinstance(origin["members"], int) and origin["name"] + origin["fingerprint"]):
            raise TypeError("origin")
        return record, PolicySpec.from_settings(record["settings"])
    except (LookupError, TypeError, InputError) as error:
        raise InputError(f"{folder / RUN_FILE}: is damaged ({error})") from None


def load_run(folder: Path) -> TrainedPolicy:
    """Return the policy that a run folder holds. It unpickles nothing, and imports no code."""
    record, settings = read_run(folder)
    origin = complete_origin(record["origin"], folder / SCENARIO_FILE)
    return TrainedPolicy(read_network(folder / POLICY_FILE), settings, origin)
