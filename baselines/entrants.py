"""Where a name becomes a policy.

Whatever the user named is resolved once, at the entrance, to a `Source`: a baseline, a loaded run,
or the user's own code. A source is then built for a game, as an entrant or as a partner.
"""

import hashlib
import importlib
import os
import sys
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

from copace.agents.binding import BindablePolicy
from copace.agents.external.strategy import from_strategy
from copace.agents.inference.pretrained import (
    PRETRAINED,
    SEED_FOLDERS,
    as_folder,
    seed_folders,
    shipped_runs,
)
from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, load_run, read_run
from copace.agents.mixed_team import MixedTeam
from copace.agents.partners import Partners
from copace.agents.policy import Policy, as_policy
from copace.agents.wrappers.decentralised import (
    Decentralised,
    GamePolicy,
    in_seats,
    innermost,
    under_rules,
)
from copace.baselines.registry import BASELINES, BASELINES_BY_GAME, TRIVIAL_BASELINES
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game, Role, game_of
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.schema import is_list, suggest
from copace.envs.seating import ROTATING, StoredName
from copace.envs.tasks.builtin import task_rows


@dataclass(frozen=True)
class Source:
    """One policy, resolved. It needs no file any more.

    Attributes:
        baseline: The name of one of our baselines, or None.
        policy: A loaded run, or the user's `Policy`, class or function.
        folder: A run's.
        record: A run's run.json, with a digest of its network as `weights`.
    """

    baseline: str | None = None
    policy: Any = None
    folder: Path | None = None
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def is_code(self) -> bool:
        """Whether it is the user's code, which may read files that we cannot see."""
        return not (self.baseline or self.folder)


def find_seeds(named: Any, game: Game) -> list[Source]:
    """Return an entrant's policies, one for each training seed.

    Args:
        named: One policy, named as for `make_policy`, a folder of seed-N runs, "pretrained", or a
            list of those, which "module:name" may name. "{task}" in a path is the task's name.
        game: That which it is to play.

    Raises:
        InputError: If the seeds cannot be one method's, or a folder is ambiguous.
        NotApplicable: If it names "pretrained", and no run is shipped for the task.
    """
    seeds = _expand(named, game, pools_seeds=True)
    if not seeds:
        raise InputError("the list of seeds is empty")
    positions: dict[Hashable, int] = {}
    for position, seed in enumerate(seeds, 1):
        if seed.baseline and len(seeds) > 1:
            raise InputError(
                f"the baseline {seed.baseline!r} cannot be one of an entrant's seeds; give it its "
                "own row"
            )
        # A run is known by its weights, so that a copy of its folder is the same run.
        first = positions.setdefault(seed.record.get("weights", id(seed.policy)), position)
        if first != position:
            where = f" ({seed.folder})" if seed.folder else ""
            raise InputError(
                f"entries {first} and {position}{where} are the same policy, given twice; "
                "each seed must be a training run of its own"
            )
    return seeds


def find_policy(named: Any, game: Game) -> Source:
    """Return the one policy that is named. Of "pretrained", it is the first seed."""
    sources = _expand(named, game, pools_seeds=False)
    if len(sources) != 1:
        raise InputError(
            f"one policy is needed here, but {len(sources)} seeds were given: name one"
        )
    return sources[0]


def _expand(named: Any, game: Game, pools_seeds: bool) -> list[Source]:
    if is_list(named):
        return [seed for entry in named for seed in _expand(entry, game, pools_seeds)]
    if not isinstance(named, str | os.PathLike):
        is_class = isinstance(named, type) and not issubclass(named, Policy)
        is_strategy = is_class and hasattr(named, "bidding")
        return [Source(policy=from_strategy(named) if is_strategy else named)]
    baselines = BASELINES_BY_GAME[game.name]
    if isinstance(named, str) and (named in baselines or named in BASELINES):
        return [Source(baseline=str(named))]
    is_stored = isinstance(named, StoredName)
    if (is_stored or not as_folder(named)) and (shipped := shipped_runs(named, game)):
        return [_load(run) for run in (shipped if pools_seeds else shipped[:1])]
    if is_stored:
        raise InputError(
            f"others: {str(named)!r} is not a baseline, and a file never imports code; give the "
            f"policy itself as others=, with seats=, or {suggest(named, baselines)}"
        )
    name = os.fspath(named).replace("{task}", game.task.name if game.task else "{task}")
    if runs := _find_runs(Path(os.path.expanduser(name)), pools_seeds):  # noqa: PTH111 (never raises)
        return [_load(run) for run in runs]
    if isinstance(named, os.PathLike) or as_folder(name):
        return [_load(Path(os.path.expanduser(name)))]  # noqa: PTH111 (it says what is missing)
    return _expand(_import(name, baselines), game, pools_seeds)


def _find_runs(path: Path, pools_seeds: bool) -> list[Path]:
    if path.name == RUN_FILE:
        return [path.parent]
    if path.name == SEED_FOLDERS:
        return seed_folders(path.parent)
    seeds = seed_folders(path) if as_folder(path) else []
    if not seeds or not (path / RUN_FILE).exists():
        return seeds
    if pools_seeds:
        raise InputError(
            f"{path} holds both a run and seed-N runs, so it is not clear which to score; "
            f"name {path / RUN_FILE} for the one, or {path / SEED_FOLDERS} for the others"
        )
    warnings.warn(
        f"{path} holds both a run and seed-N runs. That run is played, and they are not; name "
        "each seed's folder to play it.",
        stacklevel=2,
    )
    return [path]


def _load(folder: Path) -> Source:
    policy = load_run(folder)
    weights = hashlib.sha256((folder / POLICY_FILE).read_bytes()).hexdigest()
    record = read_run(folder)[0] | {"origin": policy.origin, "weights": weights}
    return Source(policy=policy, folder=folder, record=record)


def _import(spec: str, baselines: Iterable[str]) -> Any:
    """`module:name` or `path/to/file.py:name`. The current folder is searched too."""
    source, _, name = spec.rpartition(":")
    if spec.endswith(".py"):
        raise InputError(f"{spec} is a file; name the policy in it too, as in {spec}:MyPolicy")
    if not source or not name:
        advice = suggest(spec, [*baselines, PRETRAINED])
        raise InputError(f"{spec!r} is not a baseline, a run folder or module:name; {advice}")
    is_file = source.endswith(".py")
    folder = Path(source).parent.resolve() if is_file else Path.cwd()
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(Path(source).stem if is_file else source)
    except (ImportError, SyntaxError, TypeError) as error:
        is_missing = isinstance(error, ModuleNotFoundError)
        advice = "; install it, or put its folder on PYTHONPATH" if is_missing else ""
        raise InputError(f"cannot import policy {spec!r}: {error}{advice}") from None
    if is_file and Path(module.__file__ or "").resolve() != Path(source).resolve():
        raise InputError(
            f"cannot import {source}: the module {module.__name__!r} is in the way; rename it"
        )
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [attribute for attribute in vars(module) if not attribute.startswith("_")]
        raise InputError(f"{source} has no {name!r}; {suggest(name, public)}") from None


def role_of(source: Source, game: Game) -> Role:
    """Return the kind of row that a policy has in the table of the game's task."""
    if not (source.baseline and game.task):
        return "entrant"
    return task_rows(game).get(source.baseline, "reference")


def _make_own(source: Source, game: Game, with_partners: bool) -> Policy:
    """Return the policy under its own options. One that trained in seats may bring its partners."""
    if source.baseline:
        baselines = BASELINES_BY_GAME[game.name]
        if source.baseline not in baselines:
            raise NotApplicable(
                f"{source.baseline!r} is not a baseline of this market's game; choose from "
                f"{', '.join(baselines)}"
            )
        return baselines[source.baseline](game.scenario)
    policy = as_policy(source.policy)
    if isinstance(policy, MixedTeam) and not with_partners:
        policy = innermost(policy.entrant)
    if not isinstance(policy, BindablePolicy):
        return policy
    return policy.with_partners(game) if with_partners else policy.for_game(game)


def build_entrant(source: Source, game: Game) -> Policy:
    """Build a policy to play a game's seats as it does in a table.

    In a task it gets the task's options, and a trivial baseline is tuned for the task. The
    exception is a reference, which needs more than the task gives, and so keeps its own options.

    Raises:
        InputError: If the policy asks for an option that conflicts with the task.
        NotApplicable: If it cannot play the market.
    """
    role = role_of(source, game)
    if role == "ladder" and source.baseline in TRIVIAL_BASELINES and not game.tuning.is_stored:
        return under_rules(TRIVIAL_BASELINES[str(source.baseline)](game), game)
    policy = _make_own(source, game, with_partners=not (game.task or game.seats or game.apart))
    if role == "reference" and game.fixed_options():
        return in_seats(policy, game)
    return under_rules(policy, game)


def build_policy(policy: Any, game: Game) -> Policy:
    """Build a policy for `Team`. An object plays as it is given, under the game's rules."""
    source = find_policy(policy, game)
    if source.is_code:
        return under_rules(as_policy(source.policy), game)
    return build_entrant(source, game)


def make_partners(game: Game, others: Any = None, free_seats: Iterable[int] = ()) -> Partners:
    """Build the game's others, or else `others` for `free_seats`.

    What is given by name keeps its own options. In a task, the user's code is under its rules.
    """

    def build(named: Any, seats: list[int]) -> tuple[Policy, bool]:
        source = find_policy(named, game)
        policy = _make_own(source, game_of(game.scenario, seats, game.default_others), False)
        is_under_rules = source.is_code or not isinstance(named, str)
        if game.apart and (is_under_rules or not game.task):
            policy = Decentralised(policy, game, None if game.seats == ROTATING else seats)
        if game.task and is_under_rules and game.fixed_options():
            policy = GamePolicy(policy, game.with_others(game.default_others))
        return policy, bool(source.baseline)

    if others is None:
        others = game.others
        taken: Sequence[int] = game.seats if isinstance(game.seats, tuple) else ()
        free_seats = (seat for seat in range(game.num_seats) if seat not in taken)
    return Partners(game, others, list(free_seats), build)


def make_policy(policy: Any, scenario: ScenarioLike = "symmetric") -> Policy:
    """Build a policy for a market. A tuned baseline is tuned here, on episodes kept for that.

    Args:
        policy: A baseline's name; a run folder; a shipped run, such as "pretrained/talk/seed-2";
            "module:name" or "file.py:name", which is imported; or a `Policy`, its class, or a
            function of (observations, info).
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.

    Returns:
        The policy, whose `options` are those of the environment that it must play in. A trained
        one is labelled with how its training market relates to this one. One that was trained in
        some seats comes with the other members that it was trained beside.

    Raises:
        InputError: If `policy` names nothing that can be played.
        NotApplicable: If it cannot play this market.

    Examples:
        >>> from copace.baselines import make_policy
        >>> policy = make_policy("hp", "symmetric")
        >>> type(policy).__name__, policy.options["action"]
        ('HP', 'bid')
    """
    game = game_of(load_scenario(scenario))
    return _make_own(find_policy(policy, game), game, with_partners=game.seats is None)
