"""BenchMARL's IPPO, MAPPO and QMIX on a task.

`CopaceTask` is all that BenchMARL needs. `train` configures an experiment, and `Actor` takes the
trained network out of it for `from_model`. BenchMARL 1.5 needs TorchRL 0.11.

Shapes are written with N environments, K members and F features.
"""

import copy
import math
import tempfile
from dataclasses import dataclass

import numpy as np
import torch
from benchmarl.algorithms import IppoConfig, MappoConfig, QmixConfig
from benchmarl.environments import TaskClass
from benchmarl.experiment import Callback, Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torch import nn
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase
from torchrl.modules import MultiAgentMLP

from copace.agents import from_model
from copace.envs import load_scenario, vector_env
from copace.experiments import evaluate

ALGORITHMS = {"ippo": IppoConfig, "mappo": MappoConfig, "qmix": QmixConfig}


@dataclass
class Args:
    """The settings. Whatever is not named here keeps BenchMARL's default."""

    algorithm: str = "mappo"
    task: str = "unseen"
    seed: int = 0
    total_steps: int = 1_000_000  # environment steps, or frames; in one step, all members act
    num_checkpoints: int = 6
    reward: str = "team"  # or "own": each member's own, which is less noisy, but selfish
    levels: int = 0  # discrete actions with this many bid levels, as QMIX needs; 0 for continuous
    train_horizon: int = 0  # auctions in a training episode; 0 for as many as in the task
    num_envs: int = 128  # each plays one whole episode for each batch
    hidden_size: int = 64  # of each of the two hidden layers
    learning_rate: float = 3e-3
    gamma: float = 1.0  # episodes are finite, and the score is not discounted
    update_epochs: int = 4  # how often a step is trained on; for QMIX, on average
    minibatch_size: int = 800  # environment steps
    gae_lambda: float = 0.95  # IPPO and MAPPO
    entropy_coef: float = 0.0  # IPPO and MAPPO
    polyak_tau: float = 0.05  # QMIX: how fast the target network follows


class Normaliser(nn.Module):
    """Fixed scales for observations and rewards, from one batch of episodes of random actions.

    BenchMARL normalises neither, nor values or advantages, so it is the environment's job.
    """

    def __init__(self, envs, seed, per_step):
        super().__init__()
        envs.reset(seed=seed)
        envs.action_space.seed(seed)
        steps = [envs.step(envs.action_space.sample()) for _ in range(episode_length(envs))]
        observations = torch.from_numpy(np.concatenate([step[0] for step in steps])).flatten(0, 1)
        rewards = np.stack([step[1] for step in steps])
        self.register_buffer("mean", observations.mean(0))
        self.register_buffer("std", observations.std(0) + 1e-4)
        self.reward_mean = rewards.mean()
        self.reward_std = rewards.std() if per_step else rewards.sum(0).std()

    def forward(self, observations):
        """Return (..., F) observations in standard deviations from their mean."""
        return ((observations - self.mean) / self.std).clamp(-10, 10)

    def scale_rewards(self, rewards):
        """Return rewards with mean 0 and variance 1: in a step if `per_step`, else in an episode.

        Episodes have a fixed length, so subtracting a constant favours no policy.
        """
        return (rewards - self.reward_mean) / self.reward_std


def episode_length(envs):
    """Return the number of steps in an episode."""
    return math.ceil(envs.scenario.horizon / envs.options.rounds_per_step)


class BatchedEnv(EnvBase):
    """A copace vector environment as one batched TorchRL environment.

    Given single environments, BenchMARL would seed them all alike, and step them one by one.
    """

    def __init__(self, envs, normaliser, seed, device):
        super().__init__(device=device, batch_size=[envs.num_envs])
        self.envs = envs
        self.normaliser = normaliser
        self.next_seed = seed
        num_envs, num_members, num_features = envs.observation_space.shape
        shape = (num_envs, num_members)

        def group(**specs):
            return Composite(bidder=Composite(specs, shape=shape), shape=[num_envs], device=device)

        self.observation_spec = group(observation=Unbounded((*shape, num_features)))
        state_shape = (num_envs, num_members * num_features)
        self.observation_spec["state"] = Unbounded(state_shape, device=device)
        self.reward_spec = group(reward=Unbounded((*shape, 1)))
        space = envs.single_action_space  # Of all K members.
        if envs.options.levels:
            self.action_spec = group(action=Categorical(int(space.nvec[0]), shape))
        else:
            self.action_spec = group(action=Bounded(-1, 1, (*shape, space.low.size // num_members)))

    def _set_seed(self, seed):
        self.next_seed = seed

    def _reset(self, tensordict=None):
        observations, _ = self.envs.reset(seed=self.next_seed)
        self.next_seed = None  # Later resets play the seed's next episodes.
        return self._to_tensordict(observations)

    def _step(self, tensordict):
        actions = tensordict["bidder", "action"].detach().cpu().numpy()
        observations, rewards, terminated, _, _ = self.envs.step(actions)
        rewards = torch.tensor(self.normaliser.scale_rewards(rewards), dtype=torch.float32)
        result = self._to_tensordict(observations)
        shape = (*observations.shape[:2], 1)  # A team reward goes to every member.
        result["bidder", "reward"] = rewards.view(len(rewards), -1, 1).expand(shape).clone()
        result["terminated"] = torch.tensor(terminated)[:, None]
        result["done"] = result["terminated"].clone()
        return result

    def _to_tensordict(self, observations):
        observations = self.normaliser(torch.from_numpy(observations))
        bidder = TensorDict(observation=observations, batch_size=observations.shape[:2])
        entries = {"bidder": bidder, "state": observations.flatten(1).clone()}
        return TensorDict(entries, self.batch_size, self.device)


class CopaceTask(TaskClass):
    """A copace task for BenchMARL, such as `CopaceTask("talk", levels=11, train_horizon=200)`."""

    def __init__(self, task, reward="team", levels=0, train_horizon=0, per_step=False):
        config = {"task": task, "reward": reward, "levels": levels, "train_horizon": train_horizon}
        super().__init__(vector_env(task=task).task.name, config)
        self.normaliser = Normaliser(self.make_envs(32), seed=0, per_step=per_step)
        self.envs_made = 0

    def make_envs(self, num_envs):
        """Return the environments to train in: the task's, with shorter episodes if asked for."""
        options = {"reward": self.config["reward"], "levels": self.config["levels"] or None}
        envs = vector_env(task=self.config["task"], num_envs=num_envs, **options)
        if not self.config["train_horizon"]:
            return envs
        scenario = load_scenario(envs.scenario, horizon=self.config["train_horizon"])
        return vector_env(scenario, num_envs, **envs.options.settings())

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        """Return a function that makes the batched environment."""
        self.envs_made += 1  # BenchMARL passes the same seed for evaluation as for training.
        own_seed = (seed << 8) + self.envs_made
        return lambda: BatchedEnv(self.make_envs(num_envs), self.normaliser, own_seed, device)

    def max_steps(self, env):
        """Return the number of steps in an episode."""
        return episode_length(env.envs)

    def group_map(self, env):
        """Return the one group that all members belong to."""
        return {"bidder": [f"bidder_{member}" for member in range(env.envs.scenario.size)]}

    def observation_spec(self, env):
        """Return the spec of the members' observations, (K, F)."""
        return Composite(bidder=env.full_observation_spec_unbatched["bidder"])

    def state_spec(self, env):
        """Return the spec of the state, (K × F,), which MAPPO's critic and QMIX's mixer see."""
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env):
        """Return the spec of the members' actions."""
        return env.full_action_spec_unbatched

    def info_spec(self, env):
        """Return None: no info is passed on."""

    def action_mask_spec(self, env):
        """Return None: every action is always allowed."""

    def supports_continuous_actions(self):
        """Return whether the task was made without levels."""
        return not self.config["levels"]

    def supports_discrete_actions(self):
        """Return whether the task was made with levels."""
        return bool(self.config["levels"])

    def has_render(self, env):
        """Return False: no videos are made."""
        return False

    @staticmethod
    def env_name():
        """Return the name that BenchMARL files the results under."""
        return "copace"


class Actor(nn.Module):
    """A copy of an experiment's policy, from (rows, F) raw observations to deterministic actions.

    BenchMARL's own policy wants all K members at once, but in some tasks each acts alone.
    """

    def __init__(self, experiment):
        super().__init__()
        modules = experiment.policy.modules()
        shared = next(module for module in modules if isinstance(module, MultiAgentMLP))
        self.normaliser = experiment.task.normaliser
        self.mlp = copy.deepcopy(shared.get_stateful_net())
        self.is_continuous = experiment.continuous_actions

    def forward(self, observations):
        """Return the best-valued or likeliest level, or the squashed mean of the Gaussian."""
        outputs = self.mlp(self.normaliser(observations))
        if self.is_continuous:
            means, _ = outputs.chunk(2, dim=-1)
            return means.tanh()
        return outputs.argmax(-1)


class Checkpoints(Callback):
    """Calls `on_checkpoint(environment_steps, actor)` at even intervals of training."""

    def __init__(self, args, on_checkpoint):
        super().__init__()
        self.args = args
        self.on_checkpoint = on_checkpoint
        self.checkpoints_done = 0

    def __getstate__(self):
        return {}  # BenchMARL pickles its callbacks, and `on_checkpoint` may be a closure.

    def on_train_end(self, training_td, group):
        """Take a checkpoint if this batch reached one."""
        steps_done = self.experiment.total_frames
        checkpoints_reached = steps_done * self.args.num_checkpoints // self.args.total_steps
        if checkpoints_reached > self.checkpoints_done:
            self.checkpoints_done = checkpoints_reached
            self.on_checkpoint(steps_done, Actor(self.experiment))


def make_experiment(args, save_folder, callbacks=()):
    """Return the BenchMARL experiment for these settings."""
    # PPO's critic learns best when returns are of order 1. With rewards that small, QMIX's noise
    # exceeds the gaps between actions, and the max in its targets inflates its values.
    per_step = args.algorithm == "qmix"
    task = CopaceTask(args.task, args.reward, args.levels, args.train_horizon, per_step)
    batch_size = args.num_envs * episode_length(task.make_envs(1))

    config = ExperimentConfig.get_from_yaml()
    config.max_n_frames = math.ceil(args.total_steps / batch_size) * batch_size
    config.lr = args.learning_rate
    config.gamma = args.gamma
    config.save_folder = save_folder
    config.loggers = []  # The default includes wandb, which goes online.
    config.create_json = False
    config.evaluation = False  # Checkpoints are scored by copace, on the task's own episodes.

    algorithm = ALGORITHMS[args.algorithm].get_from_yaml()
    if algorithm.on_policy():
        config.on_policy_n_envs_per_worker = args.num_envs
        config.on_policy_collected_frames_per_batch = batch_size
        config.on_policy_n_minibatch_iters = args.update_epochs
        config.on_policy_minibatch_size = args.minibatch_size
        algorithm.lmbda = args.gae_lambda
        algorithm.entropy_coef = args.entropy_coef
        # MAPPO's shared critic has one output, which cannot estimate each member's own return.
        algorithm.share_param_critic = args.algorithm == "ippo" or args.reward == "team"
    else:
        config.off_policy_n_envs_per_worker = args.num_envs
        config.off_policy_collected_frames_per_batch = batch_size
        config.off_policy_n_optimizer_steps = args.update_epochs * batch_size // args.minibatch_size
        config.off_policy_train_batch_size = args.minibatch_size
        config.off_policy_memory_size = 200_000
        config.polyak_tau = args.polyak_tau

    model = MlpConfig.get_from_yaml()
    model.num_cells = [args.hidden_size] * 2
    model.activation_class = nn.ReLU
    return Experiment(task, algorithm, model, args.seed, config, callbacks=list(callbacks))


def train(args, on_checkpoint):
    """Train an actor, and call `on_checkpoint(environment_steps, actor)` at even intervals."""
    with tempfile.TemporaryDirectory() as save_folder:
        make_experiment(args, save_folder, [Checkpoints(args, on_checkpoint)]).run()


def main(task="unseen", total_steps=100_000):
    """Train each algorithm briefly, and print its test score beside the trivial baselines'."""
    policies = {}
    for algorithm in ALGORITHMS:
        levels = 11 if algorithm == "qmix" else 0
        args = Args(algorithm, task, total_steps=total_steps, reward="own", levels=levels)
        actors = {}  # By environment steps.
        train(args, on_checkpoint=actors.__setitem__)
        envs = vector_env(task=task, levels=levels or None)
        policies[algorithm] = from_model(actors[max(actors)], envs)
    for name, policy in (policies | {"constant": "constant", "pace-rule": "pace-rule"}).items():
        print(f"{name:10} {evaluate(policy, task, split='test')['score']:.1%}")


if __name__ == "__main__":
    main()
