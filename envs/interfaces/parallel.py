"""The PettingZoo environments: parallel, and AEC."""

import sys
from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Space, flatten_space
from gymnasium.vector.utils import batch_space
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from copace.envs import limits, rendering
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import as_actions
from copace.envs.core.stepping import INFO_KEYS
from copace.envs.errors import InputError
from copace.envs.interfaces.base import EnvBase
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.tasks.lookup import DEFAULT_SCENARIO

Observations = dict[str, FloatArray]
Infos = dict[str, dict[str, float]]


class CoalitionEnv(EnvBase, ParallelEnv):
    """K budgeted members bid in repeated auctions against a hidden outside bid.

    Agents are `bidder_0` to `bidder_{K-1}`, or those of `seats`. "Top" is the highest value any
    member can have.

    `parallel_env` makes one. These are its options, each with its default first:

        action           "shade": Box(-1, 1), bid = value * (a + 1) / 2. "bid": Box(0, top)
        max_shade        1, or a factor on all bids, for members who may bid above their value
        levels           None, or n: Discrete(n), and the shade is max_shade * i / (n - 1)
        messages         None, or m: a second number in Box(-1, 1) picks the symbol
                         min(floor(m (a + 1) / 2), m - 1). With levels, i = level * m + symbol
        observe          "coalition", or "own" for the first eight features alone
        feedback         "own", or "public" to see which member won, its price, and who said what
        reward           "own": the member's part of the objective. "team": the coalition's
        rotation         False. True: the agency forwards only the highest member bid
        rounds_per_step  1, or the number of auctions that one shading action holds for
        budget           "hard": bids are capped at what remains. "soft": see info["cost"]
        dtype            np.float32 or np.float64, of observations and actions

    A zero bid abstains. An action out of range is clipped. One that is missing, not finite or
    wrongly shaped raises `InputError` and leaves the episode as it was.

    Observation, in the order of `observation_names`; within [0, 1] unless noted:

        value               this round's value / top
        time_left           rounds left / horizon
        budget_left         remaining budget / budget; down to -1 if the budget is soft
        pace                (budget_left - time_left) / (budget_left + time_left), in [-1, 1]
        budget_rate         budget per round / top
        mean_value          the mean of the member's values so far / top
        win_rate            wins / rounds played
        last_price          what the member paid in the last round / top
        top_other_value     the highest value among the other members / top
        has_top_value       1 if the member's value is the highest, 0.5 if tied for it, else 0
        others_pace         the pace of the other members' budgets, pooled, in [-1, 1]
        others_budget_rate  the sum of their budgets per round / top
        return_slack        where a member has a return target r: (value won - r * spend) / their
                            sum, in [-1, 1]; 1 for a member without a target
        next_value          with messages: the next round's value / top. Then, for each symbol S:
        said_S              1 if the member said S in the last step
        ahead_said_S        the share of the others who said S and are ahead of it in the
        behind_said_S       round's public random order; and of those who are behind it
        winner_paid         with public feedback: what the winning member paid in the last step /
                            top, as a mean over wins. Then, for the member J places on from this:
        other_J_won         the share of the last step's rounds that it won. Then, with messages:
        other_J_is_ahead    1 if it is ahead in the round's order
        other_J_said_S      1 if it said S in the last step

    Info, all floats, in money or counts: `paid`, `wins`, `utility` and `cost` (new overspend) of
    the last step; `spend` and `remaining_budget` so far; `value`, `round` and `tie_break` (the
    uniform draw that settles ties) of the coming round. A trace with outcomes adds `outcomes`
    of the last step, and a return target adds `shortfall`, which is 0 until the last step.
    `state()` is all observations in a row.

    The episode terminates at the horizon. With PettingZoo's `max_cycles=n`, it is truncated if it
    still runs after n steps. `reset(seed=s)` plays episode 0 of seed s, a plain `reset()` the next
    one, and `options={"episode": i}` episode i.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "copace_coalition_v0",
        "is_parallelizable": True,
        **rendering.METADATA,
    }

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        *,
        max_cycles: int | None = None,
        **options: Any,
    ) -> None:
        self.configure(scenario, **options)
        # Private, since PettingZoo's API test assigns `max_cycles`, which must change nothing.
        self._last_round: int | None = None
        if max_cycles is not None:
            steps = limits.check_count("max_cycles", max_cycles, sys.maxsize)
            self._last_round = steps * self.options.rounds_per_step
        engine = self.engine
        self._team_reward = self.options.reward == "team"
        # Then the rewards can be read off the info, which is faster.
        is_plain = self.game.objective.is_welfare and not (self._team_reward and self.game.seats)
        self._has_default_info = is_plain and engine.info_keys == INFO_KEYS
        self._has_plain_actions = engine.encoding.is_plain
        self.possible_agents = self.game.agent_names()
        self.agents: list[str] = []
        self._actions_in_order = itemgetter(*self.possible_agents)
        self._action_buffer = np.zeros((engine.members, 1))
        self._all_false = dict.fromkeys(self.possible_agents, False)
        box = partial(self.game.observation_box, self.options)
        self.observation_spaces = {agent: box() for agent in self.possible_agents}
        self.action_spaces = {agent: engine.encoding.space() for agent in self.possible_agents}
        self.state_space = flatten_space(batch_space(box(), self.scenario.size))

    def observation_space(self, agent: str) -> Box:
        """Return an agent's observation space: a Box of shape (features,)."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """Return an agent's action space: a Box of shape (1,) or (2,), or a Discrete."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode.

        Args:
            seed: Start again at episode 0 of this seed. By default, play the next episode.
            options: `{"episode": i}` plays episode i of the seed. Other keys are ignored.

        Returns:
            The observations, each shaped (features,), and the infos. Both are dicts by agent.
        """
        obs_array, info_array = self.start(self.next_episodes(1, seed, options))
        self.agents = list(self.possible_agents)
        observations, _, infos = self._by_agent(obs_array, info_array)
        return observations, infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play `rounds_per_step` auctions.

        Args:
            actions: One for each agent, in its action space.

        Returns:
            The observations, rewards, terminations, truncations and infos, as dicts by agent.

        Raises:
            InputError: If an action is missing or cannot be used. Nothing is played.
            RuntimeError: Before the first reset, or after the episode's end.
        """
        engine = self.engine
        if not self.agents:
            self.refuse_step()
        if self._has_plain_actions:
            obs_array, info_array = engine.step_decoded(self._gather(actions))
        else:
            obs_array, info_array = engine.step(self._gather_each(actions)[None])
        observations, rewards, infos = self._by_agent(obs_array, info_array)
        terminated, truncated = self._all_false.copy(), self._all_false.copy()
        if engine.done or engine.round == self._last_round:
            (terminated if engine.done else truncated).update(dict.fromkeys(self.agents, True))
            self.agents = []
        return observations, rewards, terminated, truncated, infos

    def has_ended(self) -> bool:
        """Return whether the episode has terminated, or was truncated."""
        return bool(self.engine.round) and not self.agents

    def refuse_step(self) -> None:
        """Raise the RuntimeError for a step outside an episode."""
        self.engine.require_running()
        raise RuntimeError("the episode was truncated at max_cycles: call reset() to start another")

    def _gather(self, actions: Mapping[str, Any]) -> FloatArray:
        """Return plain actions as (members, 1), quickly."""
        try:
            column = np.array(self._actions_in_order(actions))
            if column.shape == (len(actions), 1) and column.dtype.kind == "f":
                self._action_buffer[...] = column
                return self._action_buffer
        except (LookupError, TypeError, ValueError, RuntimeError):
            pass  # _gather_each says whose action is at fault.
        return self._gather_each(actions)[:, None]

    def _gather_each(self, actions: Mapping[str, Any]) -> FloatArray:
        """Return the actions as (members, *encoding.shape)."""
        agents = self.possible_agents
        shape = self.engine.encoding.shape
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict with the keys {', '.join(agents)}")
        for agent in agents:
            if agent not in actions:
                raise InputError(f"the action of {agent} is missing")
        for agent in actions:
            if agent not in self.action_spaces:
                raise InputError(f"got an action for {agent!r}, who is not an agent")
        return np.array([_as_action(actions[a], shape, a) for a in agents], float)

    def _by_agent(
        self, obs_array: FloatArray, info_array: FloatArray
    ) -> tuple[Observations, dict[str, float], Infos]:
        rows = info_array.T.tolist()[0]
        by_member = obs_array[0]
        if not self._has_default_info:
            agents = self.possible_agents
            keys = self.engine.info_keys
            rewards_array = np.broadcast_to(
                self.engine.rewards(self.engine.info_dict(info_array))[0], len(agents)
            )
            return (
                dict(zip(agents, by_member, strict=True)),
                dict(zip(agents, rewards_array.tolist(), strict=True)),
                {a: dict(zip(keys, row, strict=True)) for a, row in zip(agents, rows, strict=True)},
            )
        observations = {}
        rewards = {}
        infos = {}
        for agent, observation, row in zip(self.possible_agents, by_member, rows):  # noqa: B905 (is faster)
            # Spelled out, because a literal is built twice as fast as dict(zip(INFO_KEYS, row)).
            paid, wins, utility, cost, value, remaining, spend, now, tie_break = row
            observations[agent] = observation
            rewards[agent] = utility
            infos[agent] = {
                "paid": paid,
                "wins": wins,
                "utility": utility,
                "cost": cost,
                "value": value,
                "remaining_budget": remaining,
                "spend": spend,
                "round": now,
                "tie_break": tie_break,
            }
        if self._team_reward:
            rewards = dict.fromkeys(rewards, sum(rewards.values()))
        return observations, rewards, infos

    def metrics(self) -> dict[str, Any]:
        """Return the episode so far, as in a table's row. It covers all members, in any seats.

        After an episode's last step it describes that episode, until the next step.

        Returns:
            `utility`, `spend`, `budget_used` and more for each member, and `welfare`, `revenue`,
            `feasible` and `objective` for all together. Amounts are per round played, or in
            AuctionNet's game for the day. docs/metrics.md defines them.

        Raises:
            RuntimeError: Before the first reset.
        """
        return self.measure_one()

    def state(self) -> FloatArray:
        """Return all members' observations, concatenated: (members * features,)."""
        return self.engine.observe().ravel()

    def render(self, mode: str | None = None) -> Any:
        """Return the episode so far as text or an RGB array, or None without a `render_mode`.

        Args:
            mode: Replaces `render_mode`, as RLlib expects.
        """
        return self.draw(mode if mode in rendering.MODES else self.render_mode)


def _as_action(action: Any, shape: tuple[int, ...], agent: str) -> FloatArray:
    return as_actions(action, shape or (1,), f"the action of {agent}").reshape(shape)


class _TurnByTurn(parallel_to_aec_wrapper):
    """PettingZoo's conversion, but a bad action is refused in its own turn and not in the last."""

    def step(self, action: Any) -> None:
        engine = self.env.engine
        engine.require_started()
        if not self.agents:
            self.env.refuse_step()
        if not self.env.has_ended():
            agent = self.agent_selection
            action = _as_action(action, engine.encoding.shape, agent).copy()
            engine.encoding.check(action[None, None], [int(agent.rpartition("_")[2])])
            action = action if engine.options.levels else np.atleast_1d(action)
        super().step(action)

    def metrics(self) -> dict[str, Any]:
        return self.env.metrics()

    def observe(self, agent: str) -> FloatArray:
        self.env.engine.require_started()
        return super().observe(agent).copy()


def parallel_env(scenario: ScenarioLike = DEFAULT_SCENARIO, **options: Any) -> CoalitionEnv:
    """Make a PettingZoo parallel environment, in which all members bid at once.

    Args:
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.
        **options: `task`, in place of a scenario: a task's name, a `Task`, or its file. `split`:
            "train" (the default), "validation" or "test". `render_mode`: "ansi" or "rgb_array".
            `seats`: the members that are agents, such as `[0, 1]`. `others`: who plays the rest,
            under options of its own: one policy (by default "ip"), a list with one for each other
            seat, or a `Pool`. `max_cycles`: truncate an episode after so many steps.
            And `action`, `max_shade`, `levels`, `messages`, `observe`, `feedback`, `reward`,
            `rotation`, `rounds_per_step`, `budget` and `dtype`, which
            [`CoalitionEnv`][copace.envs.interfaces.parallel.CoalitionEnv] defines.

    Returns:
        An environment with the agents `bidder_0`, `bidder_1`, ... By default each observes 12
        features, acts with one number from -1 (abstain) to 1 (bid its value), and is rewarded with
        its utility.

    Raises:
        InputError: If the scenario or an option cannot be used, or conflicts with the task.

    Examples:
        >>> from copace.envs import parallel_env
        >>> env = parallel_env("symmetric")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> observations["bidder_0"].shape
        (12,)
        >>> parallel_env("symmetric", seats=[0, 1], others="hp").possible_agents
        ['bidder_0', 'bidder_1']
    """
    return CoalitionEnv(scenario, **options)


def env(scenario: ScenarioLike = DEFAULT_SCENARIO, **options: Any) -> parallel_to_aec_wrapper:
    """Make a PettingZoo AEC environment: members act in turn, and the last turn runs the auction.

    Args:
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.
        **options: Those of [`parallel_env`][copace.envs.parallel_env].

    Returns:
        An environment with the agents, spaces and episodes of `parallel_env`. No member sees
        another's bid before it acts.

    Raises:
        InputError: If the scenario or an option cannot be used, or conflicts with the task.

    Examples:
        >>> from copace.envs import env
        >>> game = env("symmetric")
        >>> game.reset(seed=0)
        >>> game.step(game.action_space("bidder_0").sample())
        >>> game.agent_selection
        'bidder_1'
    """
    return _TurnByTurn(CoalitionEnv(scenario, **options))
