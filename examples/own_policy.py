"""Your own policy: in a plain PettingZoo loop, and in a table beside the baselines.

From the command line: copace compare --policies hp,hp-tuned,examples/own_policy.py:KeepPace
"""

import numpy as np

from copace.agents import Policy, Setup, Team
from copace.envs import load_scenario, parallel_env
from copace.experiments import compare


class KeepPace(Policy):
    """Only the member with the top value bids, and bids more while it has money to spare."""

    def reset(self, setup: Setup) -> None:
        self.pace = setup.observation_names.index("pace")
        self.leads = setup.observation_names.index("has_top_value")

    def act(self, observations: np.ndarray, info: dict[str, np.ndarray]) -> np.ndarray:
        shade = 0.6 + 4 * observations[..., self.pace]  # (episodes, members)
        return np.where(observations[..., self.leads] > 0, shade, -1.0)


if __name__ == "__main__":
    scenario = load_scenario("symmetric", horizon=2000)
    env = parallel_env(scenario)
    team, welfare = Team(KeepPace(), env), 0.0
    observations, infos = env.reset(seed=0)
    while env.agents:
        observations, rewards, _, _, infos = env.step(team.act(observations, infos))
        welfare += sum(rewards.values()) / scenario.horizon
    print(f"welfare per round in one episode: {welfare:.3f}")
    policies = {"keep-pace": KeepPace(), "hp-tuned": "hp-tuned", "constant": "constant"}
    table = compare(scenario, policies, split="test")
    print(table)
