"""A TorchRL rollout, with the members in one group and a network shared between them."""

from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MultiAgentMLP

from copace.envs import load_scenario, parallel_env

scenario = load_scenario("symmetric", horizon=1000)
game = parallel_env(scenario, rotation=True, rounds_per_step=50)
env = PettingZooWrapper(game, categorical_actions=False, return_state=True, seed=0)
check_env_specs(env)

features = len(game.observation_names)
network = MultiAgentMLP(features, 1, scenario.size, centralized=False, share_params=True)
policy = TensorDictModule(network, [("bidder", "observation")], [("bidder", "action")])
rollout = env.rollout(scenario.horizon, policy)
print(f"welfare per round: {rollout['next', 'bidder', 'reward'].sum() / scenario.horizon:.3f}")
