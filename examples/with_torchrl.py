"""A policy gradient in TorchRL, with the members in one group and a network shared between them."""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal

from copace.agents import from_model
from copace.envs import load_scenario, parallel_env
from copace.experiments import compare

scenario = load_scenario("symmetric", horizon=2000)
game = parallel_env(scenario, reward="team", rotation=True, rounds_per_step=100)
env = PettingZooWrapper(game, categorical_actions=False, return_state=True, seed=0)
check_env_specs(env)

torch.manual_seed(0)
layers = MLP(len(game.observation_names), 2, num_cells=[32])
network = torch.nn.Sequential(layers, NormalParamExtractor())
parameters = {"loc": ("bidder", "loc"), "scale": ("bidder", "scale")}
actor = ProbabilisticActor(
    TensorDictModule(network, [("bidder", "observation")], list(parameters.values())),
    in_keys=parameters,
    out_keys=[env.action_key],
    distribution_class=TanhNormal,
    default_interaction_type="random",
)
optimiser = torch.optim.Adam(actor.parameters(), lr=0.02)
for _ in range(20):
    with torch.no_grad():
        episodes = torch.stack([env.rollout(scenario.horizon, actor) for _ in range(4)])
    to_come = episodes["next", "bidder", "reward"][..., 0].flip(1).cumsum(1).flip(1)
    log_chances = actor.get_dist(episodes).log_prob(episodes[env.action_key])
    optimiser.zero_grad()
    (-log_chances * (to_come - to_come.mean(dim=0))).mean().backward()
    optimiser.step()


def act(rows):
    with torch.no_grad():
        return network(torch.as_tensor(rows))[0].tanh()


table = compare(scenario, {"learned": from_model(act, game), "constant": "constant-rotated"})
print(table)
