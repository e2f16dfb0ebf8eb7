"""The one interface behind scripted, learned and users' own policies."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copace.envs.arrays import Episodes, FloatArray, Info, IntArray, KeyArray
from copace.envs.core.actions import as_actions, shape_advice
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.game import GAMES, Game
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.sampling.hashing import POLICY, derive
from copace.envs.scenarios.scenario import Pacing


@dataclass(frozen=True)
class Setup:
    """What a policy is told when a batch of episodes starts.

    It holds no distribution and no draw. Under decentralised execution each member's copy of the
    policy gets its own, in which the members' axis has length 1.

    Attributes:
        budgets: Each member's budget for the whole episode, shaped (episodes, members).
        horizon: The rounds in an episode.
        top_value: The scale of money in observations, which is the highest value that any member
            can have. In a replay that takes it from its training rows, a test value can be higher.
        observation_names: The name of each feature, in the order of the observations' last axis.
        pacing: The scenario's `step_scale`, `initial` and `cap`, for a policy that paces.
        seeds: One for each episode, shaped (episodes,), for the policy's own randomness.
        member: The member that the policy plays, if it gets that member's row alone, or None.
        lengths: Each episode's real rounds, shaped (episodes,). In a replay they may be fewer than
            the horizon, and the rest are worthless.
        return_on_spend: Each member's return target or 0, shaped (members,). None if no member
            has one.

    Examples:
        >>> from copace.agents import Policy, Team
        >>> from copace.envs import load_scenario, parallel_env
        >>> class Curious(Policy):
        ...     def reset(self, setup):
        ...         print(setup.budgets.shape, setup.horizon, setup.observation_names[:2])
        ...     def act(self, observations, info):
        ...         return observations[..., 0]
        >>> env = parallel_env(load_scenario("symmetric", horizon=100))
        >>> actions = Team(Curious(), env).act(*env.reset(seed=0))
        (1, 5) 100 ('value', 'time_left')
    """

    budgets: FloatArray
    horizon: int
    top_value: float
    observation_names: tuple[str, ...]
    pacing: Pacing
    seeds: KeyArray
    member: int | None = None
    lengths: IntArray = None  # type: ignore[assignment]
    return_on_spend: FloatArray | None = None

    def __post_init__(self) -> None:
        if self.lengths is None:
            object.__setattr__(self, "lengths", np.full(len(self.budgets), self.horizon))


class Policy:
    """Acts for all members of a batch of episodes. Subclass it and write `act`.

    A plain function of `(observations, info)` serves wherever a policy does. It may have `options`
    and `label` as attributes.

    Attributes:
        options: The environment options that it plays under, where they differ from the defaults.
            They may be set as late as the end of `reset`.
        label: What a reader of the results must know, such as extra knowledge that it was given.
            Every table shows it.
        multipliers: Its pacing multipliers, shaped (episodes, members), if it keeps any. They are
            plotted.

    Examples:
        >>> from copace.agents import Policy
        >>> from copace.envs import load_scenario
        >>> from copace.experiments import compare
        >>> class FollowThePace(Policy):
        ...     options = {"rotation": True, "rounds_per_step": 10}
        ...     def reset(self, setup):
        ...         self.pace = setup.observation_names.index("pace")
        ...     def act(self, observations, info):
        ...         return 0.6 + 4 * observations[..., self.pace]
        >>> table = compare(load_scenario(horizon=100), [FollowThePace()], episodes=2)
        >>> list(table.summary["policies"])
        ['FollowThePace']
    """

    options: Mapping[str, Any] = {}
    label: str = ""
    multipliers: FloatArray | None = None

    def reset(self, setup: Setup) -> None:
        """Prepare for a new batch of episodes. By default it does nothing.

        Args:
            setup: The budgets, the horizon and the features' names of those episodes.
        """

    def act(self, observations: FloatArray, info: Info) -> ArrayLike:
        """Return every member's action for one step.

        Args:
            observations: Shaped (episodes, members, features).
            info: The environment's info keys, each with an array shaped (episodes, members).

        Returns:
            Actions in the environment's space, shaped (episodes, members), or
            (episodes, members, 2) where a continuous action carries a message.
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(observations, info)")


class FunctionPolicy(Policy):
    """A function of (observations, info) as a policy, with its `options` and `label`."""

    def __init__(self, function: Callable[[FloatArray, Info], ArrayLike]) -> None:
        self.function = function
        # A partial hides its function's attributes, and its own come first.
        for source in (getattr(function, "func", None), function):
            self.options = getattr(source, "options", self.options)
            self.label = getattr(source, "label", self.label)

    def act(self, observations: FloatArray, info: Info) -> ArrayLike:
        try:
            return self.function(observations, info)
        except TypeError as error:
            if not hasattr(self.function, "state_dict"):
                raise
            raise InputError(
                f"{type(self.function).__name__} is a torch module, and failed as a function of "
                "(observations, info). Wrap it with from_model(model, env), and add "
                "recurrent=True if it has a hidden state"
            ) from error


def as_policy(policy: Any) -> Policy:
    """Return a `Policy` from a policy, its class, or a function of (observations, info)."""
    if isinstance(policy, partial) and isinstance(policy.func, type):
        return as_policy(policy())
    if isinstance(policy, type) and issubclass(policy, Policy):
        try:
            return policy()
        except TypeError as error:
            raise InputError(
                f"{policy.__name__} needs arguments ({error}); name an instance"
            ) from None
    if isinstance(policy, Policy):
        return policy
    if callable(policy) and not isinstance(policy, type):
        return FunctionPolicy(policy)
    raise InputError(
        f"{policy!r} is neither a copace.agents.Policy, a function, nor a class "
        "(not an instance) that has AuctionNet's bidding(). For a trained network, name what "
        "from_model returns"
    )


def options_of(policy: Policy, options_type: type[Options] = Options) -> Options:
    """Return a policy's options, checked, and with the defaults of `options_type` filled in."""
    try:
        return options_type(**policy.options)
    except InputError as error:
        _refuse_options_of_another_game(policy, options_type)
        raise InputError(f"{type(policy).__name__}.options: {error}") from None


def _refuse_options_of_another_game(policy: Policy, options_type: type[Options]) -> None:
    unknown = policy.options.keys() - options_type.model_fields.keys()
    for game in GAMES.values():
        if unknown & game.options_type.model_fields.keys():
            raise InputError(
                f"this policy plays another game, so it needs the task {game.default_task}"
            ) from None


def differing_options(options: Options, other: Options) -> list[str]:
    """Return "name=value" for each of `options` that would play differently under `other`."""
    return [
        f"{name}={value!r}"
        for name, value in options
        if name not in ("reward", "dtype") and value != getattr(other, name)
    ]


def check_actions(actions: ArrayLike, shape: tuple[int, ...], options: Options) -> FloatArray:
    """Return what a policy's `act` gave as an array of `shape`, or raise InputError."""
    array = as_actions(actions, shape, "the policy's actions", shape_advice(options))
    refuse_levels(array, options, "the policy's actions")
    return array


def refuse_levels(
    actions: FloatArray, options: Options, owner: str, is_model: bool = False
) -> None:
    """Catch the indices of discrete actions, which a continuous space would silently clip.

    Args:
        actions: As the policy gave them.
        options: Those that it plays under.
        owner: What the message calls the actions.
        is_model: Whether they come from a trained model. A script may mean a constant above 1.

    Raises:
        InputError: If they are clearly indices. If they only may be, there is a warning.
    """
    is_integer = actions.dtype.kind in "iu"
    if options.levels or options.action != "shade" or not (is_integer or is_model):
        return
    if actions.max() <= 1 or actions.min() < 0 or (actions != np.floor(actions)).any():
        return
    message = (
        f"{owner} are whole numbers above 1, but continuous actions run from -1 to 1 and are "
        "clipped. For discrete actions, set the option levels= to the number of shades"
    )
    if is_integer and (is_model or actions.min() != actions.max()):
        raise InputError(message)
    warnings.warn(message, stacklevel=2)


def make_setup(game: Game, options: Options, episodes: Episodes, budgets: FloatArray) -> Setup:
    """Return what a policy is told of these episodes. `budgets` is (episodes, its members)."""
    scenario = game.scenario
    return Setup(
        budgets=np.array(budgets),
        horizon=scenario.horizon,
        top_value=scenario.top_value,
        observation_names=game.observation_names(options),
        pacing=scenario.pacing,
        seeds=derive(episodes["key"], POLICY),
        lengths=episode_lengths(scenario, episodes),
        return_on_spend=game.return_targets(),
    )


def own_setup(setup: Setup, row: int, member: int) -> Setup:
    """Return what a policy is told if it plays one member, which has this row of `setup`."""
    targets = setup.return_on_spend
    return replace(
        setup,
        budgets=setup.budgets[:, row, None].copy(),
        seeds=derive(setup.seeds, member),
        member=member,
        lengths=setup.lengths.copy(),
        return_on_spend=None if targets is None else targets[[row]],
    )


def own_row(observations: FloatArray, info: Info, row: int | None) -> tuple[FloatArray, Info]:
    """Return one row, or all, as copies, since a view would lead back to the others' rows."""
    part = np.s_[:] if row is None else np.s_[:, row, None]
    return observations[part].copy(), {key: entry[part].copy() for key, entry in info.items()}


def reset_for_episodes(policy: Policy, game: Game, episodes: Episodes) -> Options:
    """Reset a policy for a game's seats, and return the options that it plays under."""
    budgets = game.budgets(episodes)
    targets = game.return_targets()

    def setup_for(options: Options) -> Setup:
        setup = make_setup(game, options, episodes, budgets)
        return (
            setup if targets is None else replace(setup, return_on_spend=targets[game.own_members])
        )

    return reset_policy(policy, setup_for, game.options_type)


def reset_policy(
    policy: Policy, setup_for: Callable[[Options], Setup], options_type: type[Options]
) -> Options:
    """Reset a policy, and return the options that it plays under.

    Args:
        policy: If its `reset` changes its options, it is reset again, with the new features.
        setup_for: Makes the setup for some options.
        options_type: The game's class of options.
    """
    options = options_of(policy, options_type)
    for _ in range(2):
        policy.reset(setup_for(options))
        previous_options = options
        options = options_of(policy, options_type)
        if options == previous_options:
            return options
    raise InputError(f"{type(policy).__name__} changes its options at every reset")


def stack_info(info: Info, keys: Sequence[str], shape: tuple[int, ...]) -> FloatArray:
    """Return entries of `info` as one array, shaped (keys, *shape), for compiled code.

    Raises:
        InputError: If an entry has another shape. Compiled code would not notice.
    """
    for key in keys:
        if np.shape(info[key]) != shape:
            raise InputError(
                f"info[{key!r}] has shape {np.shape(info[key])}, but the policy was reset for "
                f"{shape} (episodes, members)"
            )
    return np.array([info[key] for key in keys], float, order="C")


class PolicyWrapper(Policy):
    """Plays, and is described, as the policy `inner`."""

    def __init__(self, policy: Policy) -> None:
        self.inner = policy

    @property
    def options(self) -> Mapping[str, Any]:  # type: ignore[override]
        return self.inner.options

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.inner.label

    @property
    def multipliers(self) -> FloatArray | None:  # type: ignore[override]
        return self.inner.multipliers

    def reset(self, setup: Setup) -> None:
        self.inner.reset(setup)

    def act(self, observations: FloatArray, info: Info) -> Any:
        return self.inner.act(observations, info)
