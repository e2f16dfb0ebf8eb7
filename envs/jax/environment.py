"""The environment: pure functions of a state, under JaxMARL's names."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from copace.envs.coalition.game import CoalitionGame
from copace.envs.coalition.seats import shared_options
from copace.envs.core.actions import ActionEncoding
from copace.envs.core.options import Options
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.jax import spaces
from copace.envs.jax.draws import Draws, Market, Sampler, random_cells
from copace.envs.jax.observations import observe
from copace.envs.jax.rules import PARTNERS, State, debit, sell

ByAgent = dict[str, Array]
_method = partial(jax.jit, static_argnums=0)


def check_playable(game: Game) -> CoalitionGame:
    """Return the game, or raise NotApplicable that names what has no JAX form."""
    lacking = f"the game {game.name}"
    if isinstance(game, CoalitionGame):
        scenario = game.scenario
        parts = {"a replay": scenario.trace, "rivals": scenario.rivals}
        parts |= {"slots": scenario.slots != (1,)}  # type: ignore[dict-item]
        if not (lacking := " or ".join(name for name, is_used in parts.items() if is_used)):
            return game
    raise NotApplicable(f"the JAX environment cannot play {lacking}: use vector_env")


class JaxEnv:
    """What `make` returns. Observations, actions, rewards and dones are dicts by agent.

    An action out of range is clipped, and one that is not a number bids nothing. With the team's
    reward, every agent gets it, so a learner that sums the agents' rewards counts it several times.

    Attributes:
        agents: Their names, as a list.
        num_agents: How many there are.
        observation_names: The names of an agent's features, in order.
        episode_steps: The steps in an episode.
    """

    def __init__(self, game: CoalitionGame, options: Options) -> None:
        self.game = game
        self.scenario = scenario = game.scenario
        self.options = options
        self.name = f"copace-{game.task.name if game.task else scenario.name}"
        self.agents = game.agent_names()
        self.num_agents = game.size
        self.observation_names = game.observation_names(options)
        self.episode_steps = -(-scenario.horizon // options.rounds_per_step)
        self._encoding = ActionEncoding(options, scenario.top_value)
        self._seats = np.array(game.own_members)
        self._is_partner = ~np.isin(np.arange(scenario.size), self._seats)
        self._partners: Any = None
        market = options
        if self._is_partner.any():
            if not (rule := game.partners.as_rule()):
                raise NotApplicable(
                    "others: the JAX environment plays one of ip, cp, hp, their tuned forms and "
                    "strangers; for other partners, use vector_env"
                )
            self._partners = PARTNERS[rule[0]](*rule, self._is_partner, scenario)
            market = shared_options(options, game.partners.all_options())
        self._has_messages = bool(market.messages)
        self.sampler = Sampler(scenario, self._has_messages)
        self._step_cells = options.rounds_per_step * self.sampler.round_cells
        self._reset_cells = 1 + self.sampler.market_cells + 2 * self.sampler.round_cells

    @property
    def observation_spaces(self) -> dict[str, Any]:
        return dict.fromkeys(self.agents, spaces.convert(self.game.observation_box(self.options)))

    @property
    def action_spaces(self) -> dict[str, Any]:
        return dict.fromkeys(self.agents, spaces.convert(self._encoding.space()))

    def observation_space(self, agent: str) -> Any:
        """Return an agent's observation space: a Box of shape (features,)."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """Return an agent's action space: a Box of shape (1,) or (2,), or a Discrete."""
        return self.action_spaces[agent]

    def get_avail_actions(self, state: State) -> ByAgent:
        """Return a mask of each agent's discrete actions. All are always available."""
        return dict.fromkeys(self.agents, jnp.ones(self._encoding.num_actions, jnp.float32))

    def twin(self) -> CoalitionVectorEnv:
        """Return the same environment on the numba engine, from which scores come."""
        game: Any = self.game
        return CoalitionVectorEnv(game, **self.options.settings())

    @_method
    def reset(self, key: Array) -> tuple[ByAgent, State]:
        """Return the observations and the state of a new episode."""
        state = self._new_episode(random_cells(key, self._reset_cells))
        return self.get_obs(state), state

    @_method
    def step(
        self, key: Array, state: State, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, State, ByAgent, ByAgent, ByAgent]:
        """Play one step. After an episode's last, the observations and state are a new one's.

        Returns:
            The observations, the state, the rewards, the dones, with "__all__", and the info: the
            step's `paid`, `wins`, `utility` and `cost`, each shaped (agents,).
        """
        cells = random_cells(key, self._step_cells + self._reset_cells)
        draws = self.sampler.rounds(cells[: self._step_cells], state.market, state.round)
        _, state, rewards, dones, info = self.transition(state, actions, draws)
        fresh = self._new_episode(cells[self._step_cells :])
        state = jax.tree.map(partial(jnp.where, dones["__all__"]), fresh, state)
        return self.get_obs(state), state, rewards, dones, info

    @_method
    def step_env(
        self, key: Array, state: State, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, State, ByAgent, ByAgent, ByAgent]:
        """Do what `step` does, but start no new episode."""
        draws = self.sampler.rounds(random_cells(key, self._step_cells), state.market, state.round)
        return self.transition(state, actions, draws)

    def get_obs(self, state: State) -> ByAgent:
        """Return the agents' observations."""
        rows = observe(state, self.scenario, self.options)
        return {agent: rows[seat] for agent, seat in zip(self.agents, self._seats, strict=True)}

    def _new_episode(self, cells: Array) -> State:
        market_cells, round_cells = jnp.split(cells[1:], [self.sampler.market_cells])
        market = self.sampler.market(market_cells)
        draws = self.sampler.rounds(round_cells, market, -2)
        return self.start(market, draws, self._partners and self._partners.start(cells[0]))

    def start(self, market: Market, draws: Draws, partners: Any) -> State:
        """Return the state before the first round. `draws` are those of rounds -2 and -1."""
        zeros = jnp.zeros(self.scenario.size, jnp.float32)
        return State._make([zeros] * len(State._fields))._replace(
            market=market,
            round=jnp.int32(0),
            values=draws.values[0],
            next_values=draws.values[1],
            places=draws.places[1],
            symbols=jnp.full(len(zeros), -1, jnp.int32),
            remaining=market.budgets,
            partners=partners,
        )

    def transition(
        self, state: State, actions: Mapping[str, Any], draws: Draws
    ) -> tuple[ByAgent, State, ByAgent, ByAgent, ByAgent]:
        """Do what `step_env` does, with no randomness but the `draws` of the step's rounds."""
        horizon, rounds = self.scenario.horizon, self.options.rounds_per_step
        amounts, symbols = self._decode(actions)

        def play(state: State, draws: Draws) -> tuple[State, None]:
            after = self._play_round(state, amounts, symbols, draws)
            if horizon % rounds:  # The last step is shorter.
                after = jax.tree.map(partial(jnp.where, state.round < horizon), after, state)
            return after, None

        before, zeros = state, jnp.zeros_like(state.spend)
        state = state._replace(step_paid=zeros, step_wins=zeros, step_utility=zeros)
        state, _ = jax.lax.scan(play, state, draws, unroll=rounds == 1)

        overspend = jnp.minimum(before.remaining, 0) - jnp.minimum(state.remaining, 0)
        info = {"paid": state.step_paid, "wins": state.step_wins, "utility": state.step_utility}
        info = {name: entry[self._seats] for name, entry in (info | {"cost": overspend}).items()}
        rewards = dict(zip(self.agents, self._rewards(before, state), strict=True))
        dones = dict.fromkeys([*self.agents, "__all__"], state.round >= horizon)
        return self.get_obs(state), state, rewards, dones, info

    def _decode(self, actions: Mapping[str, Any]) -> tuple[Array, Array]:
        """Return each member's shade, or its bid in money, and its symbol. A partner's are 0."""
        options, encoding = self.options, self._encoding
        rows = [jnp.zeros(encoding.shape or (1,), jnp.float32)] * self.scenario.size
        for agent, seat in zip(self.agents, self._seats, strict=True):
            if agent not in actions or jnp.size(actions[agent]) != rows[seat].size:
                raise InputError(
                    f"{agent} needs an action of shape {self.action_space(agent).shape}"
                )
            rows[seat] = jnp.asarray(actions[agent], jnp.float32).ravel()
        table = jnp.nan_to_num(jnp.stack(rows), nan=-1)
        num_symbols = options.messages or 1
        if options.levels:
            indices = jnp.clip(table[:, 0], 0, encoding.num_actions - 1).astype(jnp.int32)
            shades = options.max_shade * np.arange(options.levels) / (options.levels - 1)
            return jnp.asarray(shades, jnp.float32)[indices // num_symbols], indices % num_symbols
        low, high, offset, scale, *_ = encoding.bidding
        symbols = jnp.clip((table[:, -1] + 1) * (num_symbols / 2), 0, num_symbols - 1)
        return (jnp.clip(table[:, 0], low, high) + offset) * scale, symbols.astype(jnp.int32)

    def _play_round(self, state: State, amounts: Array, symbols: Array, draws: Draws) -> State:
        options, partners = self.options, self._partners
        bids = amounts * state.values if options.action == "shade" else amounts
        if partners:
            their_bids, their_symbols = partners.act(state, draws.tie_break)
            bids = jnp.where(self._is_partner, their_bids, bids)
            symbols = jnp.where(self._is_partner, their_symbols, symbols)
        is_hard = self._is_partner | (options.budget == "hard")
        bids = jnp.where(is_hard, jnp.minimum(bids, state.remaining), bids)
        won, paid = sell(bids, draws.outside, draws.tie_break, self.scenario, options.rotation)
        spend = state.spend + paid
        remaining, rounded_off = debit(state.remaining, state.rounded_off, paid)
        return state._replace(
            round=state.round + 1,
            values=state.next_values,
            next_values=draws.values,
            places=draws.places,
            symbols=symbols if self._has_messages else state.symbols,
            remaining=remaining,
            rounded_off=rounded_off,
            spend=jnp.where(is_hard, jnp.minimum(spend, state.market.budgets), spend),
            value_won=state.value_won + won * state.values,
            wins=state.wins + won,
            value_sums=state.value_sums + state.values,
            last_paid=paid,
            step_paid=state.step_paid + paid,
            step_wins=state.step_wins + won,
            step_utility=state.step_utility + won * state.values - paid,
            partners=partners and partners.learn(state, draws.tie_break, won, paid),
        )

    def _rewards(self, before: State, state: State) -> Array:
        """Return each agent's reward. Over an episode, the team's add up to the objective."""
        objective, horizon = self.game.objective, self.scenario.horizon
        team = self.game.team_of(self.options)
        scored = np.arange(self.scenario.size)[team or slice(None)]
        payoffs = state.step_utility + (0 if objective.subtracts_spend else state.step_paid)
        total = payoffs[scored].sum()
        if objective.is_relative:
            alone = state.market.ip_utility * horizon
            payoffs = payoffs / alone - (state.round - before.round).astype(jnp.float32) / horizon
            gains = ((before.value_won - before.spend) / alone)[scored]
            total = (gains - gains.min() + payoffs[scored]).min()
        return payoffs[self._seats] if team is None else jnp.full(self.num_agents, total)
