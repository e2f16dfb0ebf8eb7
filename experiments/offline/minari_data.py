"""A data set for Minari: its episodes, the environments to recover, and reference returns."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from copace.agents.inference.trained_policy import SCENARIO_FILE
from copace.baselines.entrants import Source, build_entrant
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.game import Game, game_of
from copace.envs.results import Trajectory
from copace.envs.schema import is_list
from copace.envs.seating import store_others
from copace.envs.theory.ip_utility import ip_equilibrium_utility
from copace.experiments.scoring.play import DEFAULT_EPISODES, EvaluationSet, play_policies

_REFERENCES = ("random", "hp-tuned")  # Normalised scores of 0 and 1.


def require_minari() -> None:
    """Raise InputError unless Minari can write HDF5."""
    try:
        import minari.dataset._storages.hdf5_storage  # noqa: F401 (it needs h5py and Pillow)
    except ImportError:
        raise InputError(
            "a Minari data set needs copace's extra `offline`; --format arrays needs nothing"
        ) from None


def environment_spec(
    game: Game, options: Options, source: Source, split: str, folder: Path
) -> EnvSpec:
    """Return the spec of one seat, which has one member's spaces. It names none of the user's code.

    Args:
        game: The recording's. Baselines among the other seats play there too.
        options: The recording's.
        source: The recorded policy. A baseline also plays the other members that it played.
        split: The recording's.
        folder: The data set's, which will hold any replay.
    """
    scenario = game.scenario
    others = game.default_others
    if game.seats is None:
        others = source.baseline or others
    elif game.partners.are_baselines and (game.size == 1 or not is_list(game.others)):
        others = store_others(game.others)
    arguments = options.settings() | {
        "scenario": str(folder / SCENARIO_FILE) if scenario.trace else scenario.settings(),
        "others": others,
        "split": split,
    }
    if isinstance(game.seats, tuple):
        arguments["seat"] = game.seats[0]
    return replace(gymnasium.spec("copace/Seat-v0"), kwargs=arguments)


def _make_metadata(summary: dict[str, Any], game: Game, spec: EnvSpec) -> dict[str, Any]:
    """Return Minari's metadata for a recording with this summary and environment."""
    scenario = game.scenario
    place = f"task {summary['task']}" if summary["task"] else f"market {scenario.name}"
    if summary["relative_noise"]:
        noise = f"relative noise {summary['relative_noise']:g}"
    else:
        noise = f"action noise {summary['noise']:g}"
    metadata = {
        "dataset_id": summary["dataset"],
        "algorithm_name": summary["policy"],
        "description": (
            f"{summary['episodes']} episodes of seed {summary['seed']} in copace's {place}, with "
            f"{noise}. Each member's part of each is one episode here, in the order of episodes "
            "and then of members. To combine it with another policy's data set, first give both "
            'the same env_spec.kwargs["others"], which names the policy of the other members.'
        ),
    }
    # Without test episodes, a replay has only the one split.
    split = "train" if scenario.trace and not scenario.trace.tests else "test"
    metadata["eval_env_spec"] = replace(spec, kwargs=spec.kwargs | {"split": split}).to_json()
    if game.seats is not None:
        return metadata
    lowest, highest = _reference_returns(game_of(scenario), split)
    if lowest < highest:
        metadata |= {"ref_min_score": lowest, "ref_max_score": highest}
    return metadata


def _reference_returns(game: Game, split: str) -> list[float]:
    """A member's mean return under each reference. They depend on the market alone."""
    scenario: Any = game.scenario
    episodes = EvaluationSet.of(game, DEFAULT_EPISODES, seed=0, split=split).episodes
    policies = [build_entrant(Source(name), game) for name in _REFERENCES]
    means = []
    for results in play_policies(game, policies, episodes):
        returns = game.objective.payoff(results.value, results.spend)
        if game.objective.is_relative:
            returns = returns / (ip_equilibrium_utility(scenario, episodes) * scenario.horizon) - 1
        means.append(float(returns.mean()))
    return means


def write_minari(
    folder: Path,
    trajectories: Iterable[Trajectory],
    game: Game,
    spec: EnvSpec,
    summary: dict[str, Any],
) -> None:
    """Write a Minari data set into `folder`, from trajectories in the order of their episodes.

    `spec` is of the environment that `recover_environment` makes, and `summary` the recording's.
    """
    # Through its storage class, since Minari's functions write only under MINARI_DATASETS_PATH.
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    options = game.options_type(**summary["options"])
    spaces = game.observation_box(options), game.make_engine(options).encoding.space()
    storage = MinariStorage.new(folder / "data", *spaces, spec)
    storage.update_metadata(
        _make_metadata(summary, game, spec) | {"minari_version": minari.__version__}
    )
    storage.update_episodes(
        EpisodeBuffer(
            seed=summary["seed"],
            options={"episode": trajectory.episode},
            observations=trajectory.observations,
            actions=trajectory.actions,
            rewards=trajectory.rewards,
            terminations=trajectory.terminations,
            truncations=np.zeros(len(trajectory.rewards), bool),
            infos=trajectory.infos,
        )
        for trajectory in trajectories
    )
    members = game.own_members * summary["episodes"]
    storage.update_episode_metadata({"member": member} for member in members)
