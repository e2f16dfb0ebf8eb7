"""Our tasks as a BenchMARL task class, with MAPPO and QMIX each run briefly on one of them."""

import tempfile

import torch
from benchmarl.algorithms import MappoConfig, QmixConfig
from benchmarl.environments import TaskClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, set_exploration_type

from copace.agents import from_model
from copace.envs import vector_env
from copace.experiments import compare


class Copies(EnvBase):
    """One batched environment. Given single ones, BenchMARL would give all of them one seed."""

    def __init__(self, envs, seed, device):
        super().__init__(device=device, batch_size=[envs.num_envs])
        self.envs, self.next_seed = envs, seed
        copies, members, features = envs.observation_space.shape
        rows, space = (copies, members), envs.engine.encoding.space()

        def group(**specs):
            return Composite(bidder=Composite(specs, shape=rows), shape=[copies], device=device)

        self.observation_spec = group(observation=Unbounded((*rows, features)))
        self.observation_spec["state"] = Unbounded((copies, members * features), device=device)
        self.reward_spec = group(reward=Unbounded((*rows, 1)))
        if envs.options.levels:
            self.action_spec = group(action=Categorical(int(space.n), rows))
        else:
            self.action_spec = group(action=Bounded(-1, 1, (*rows, *space.shape)))

    def _set_seed(self, seed):
        self.next_seed = seed

    def _reset(self, tensordict=None):
        observations, _ = self.envs.reset(seed=self.next_seed)
        self.next_seed = None
        return self._pack(observations)

    def _step(self, tensordict):
        actions = tensordict["bidder", "action"].detach().cpu().numpy()
        observations, rewards, ended, _, _ = self.envs.step(actions)
        rewards = torch.tensor(rewards / self.envs.options.rounds_per_step, dtype=torch.float32)
        result = self._pack(observations)
        result["bidder", "reward"] = rewards[..., None]
        return result.update({key: torch.tensor(ended)[:, None] for key in ("done", "terminated")})

    def _pack(self, observations):
        bidder = TensorDict(observation=observations, batch_size=observations.shape[:2])
        entries = {"bidder": bidder, "state": self.envs.state()}
        return TensorDict(entries, self.batch_size, self.device)


class CopaceTask(TaskClass):
    """CopaceTask("talk", {"levels": 11}): `levels` is for algorithms with discrete actions."""

    made = 0

    def make(self, copies, continuous):
        encoding = {} if continuous else self.config
        return vector_env(task=self.name, num_envs=copies, reward="own", **encoding)

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        self.made += 1  # BenchMARL asks for the same seed to evaluate as to train.
        own_seed = (seed << 8) + self.made
        return lambda: Copies(self.make(num_envs, continuous_actions), own_seed, device)

    def max_steps(self, env):
        return env.envs.scenario.horizon // env.envs.options.rounds_per_step

    def group_map(self, env):
        return {"bidder": [f"bidder_{member}" for member in range(env.envs.scenario.size)]}

    def observation_spec(self, env):
        return Composite(bidder=env.full_observation_spec_unbatched["bidder"])

    def state_spec(self, env):
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env):
        return env.full_action_spec_unbatched

    def info_spec(self, env):
        return None

    def action_mask_spec(self, env):
        return None

    def supports_continuous_actions(self):
        return True

    def supports_discrete_actions(self):
        return "levels" in self.config

    def has_render(self, env):
        return False

    @staticmethod
    def env_name():
        return "copace"


def train(task, algorithm):
    config, model = ExperimentConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    config.max_n_iters, config.max_n_frames, config.lr, model.num_cells = 8, None, 1e-3, [32, 32]
    config.on_policy_collected_frames_per_batch = 1920  # One episode of each of 20 copies.
    config.off_policy_collected_frames_per_batch = 1920
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 20
    config.on_policy_n_minibatch_iters, config.off_policy_n_optimizer_steps = 4, 50
    config.evaluation_interval, config.gamma = 8 * 1920, 0.9
    config.off_policy_memory_size, config.loggers, config.render = 20_000, [], False
    with tempfile.TemporaryDirectory() as config.save_folder:
        experiment = Experiment(task, algorithm.get_from_yaml(), model, seed=0, config=config)
        experiment.run()
    envs, policy = task.make(1, experiment.continuous_actions), experiment.policy
    members = envs.scenario.size

    def act(rows):
        """The network is shared, but wants an axis of members: each row fills all of it."""
        seen = torch.as_tensor(rows)[:, None].expand(-1, members, -1)
        bidder = TensorDict(observation=seen, batch_size=seen.shape[:2])
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return policy(TensorDict(bidder=bidder, batch_size=len(rows)))["bidder", "action"][:, 0]

    return from_model(act, envs)


if __name__ == "__main__":
    task = CopaceTask("unseen", {"levels": 11})
    policies = {"MAPPO": train(task, MappoConfig), "QMIX": train(task, QmixConfig)}
    table = compare(task.make(1, True).scenario, policies | {"constant": "constant-rotated"})
    print(table)
