"""How fast each interface steps, beside its peers: python -m benchmarks.speed.interfaces AUCTIONGYM

AUCTIONGYM is your checkout of amazon-science/auction-gym, which needs scikit-learn, seaborn and
tqdm. MPE needs mpe2 1.2. Everything runs on one core, with actions that were drawn beforehand.
"""

import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from mpe2 import simple_spread_v4

from copace.agents.sb3 import SB3VecEnv
from copace.envs import env as aec_env
from copace.envs import parallel_env, vector_env
from copace.envs.jit.threads import one_thread
from copace.envs.tasks.builtin import TASKS

from benchmarks import tables
from benchmarks.speed.timing import best_times

COMMAND = "python -m benchmarks.speed.interfaces AUCTIONGYM"
STEPS = 200
REPEATS = 7
NUM_AGENTS = 5


class Job(NamedTuple):
    """Something to time, and the environment steps that one call plays."""

    run: Callable[[], object]
    steps: int


def step_parallel(env: Any) -> Job:
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    def run() -> None:
        env.reset()
        for _ in range(STEPS):
            env.step(actions)

    return Job(run, STEPS)


def step_in_turns(env: Any) -> Job:
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    def run() -> None:
        env.reset()
        for agent in env.agent_iter(STEPS * len(actions)):
            env.last()
            env.step(actions[agent])

    return Job(run, STEPS)


def step_batch(env: Any, actions: Any, num_envs: int, steps: int = STEPS) -> Job:
    def run() -> None:
        env.reset()
        for _ in range(steps):
            env.step(actions)

    return Job(run, steps * num_envs)


def step_vector(envs: Any, steps: int = STEPS) -> Job:
    return step_batch(envs, envs.action_space.sample(), envs.num_envs, steps)


def step_sb3(num_envs: int) -> Job:
    envs = vector_env("symmetric", num_envs)
    actions = envs.action_space.sample().reshape(-1, 1)
    return step_batch(SB3VecEnv(envs, infos=False), actions, num_envs)


def step_auction_gym(checkout: Path) -> Job:
    """Its own second-price setting, with five of its truthful bidders in each auction."""
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(checkout / "src"))
    main = runpy.run_path(str(checkout / "src" / "main.py"))
    random, config, bidders, items, values, _, *sizes = main["parse_config"](
        checkout / "config" / "SP_Oracle.json"
    )
    config["num_participants_per_round"] = NUM_AGENTS
    agents = main["instantiate_agents"](random, bidders, values, items)
    auction, *_ = main["instantiate_auction"](random, config, items, values, agents, *sizes)
    return Job(lambda: [auction.simulate_opportunity() for _ in range(STEPS)], STEPS)


def steps_per_second(jobs: dict[str, Job]) -> dict[str, float]:
    with one_thread():
        seconds = best_times(*(job.run for job in jobs.values()), repeats=REPEATS)
    return {name: job.steps / time for (name, job), time in zip(jobs.items(), seconds, strict=True)}


def _round(number: float) -> int:
    """Two digits are all that a second run repeats."""
    return int(float(f"{number:.2g}"))


def store_interfaces(auction_gym: Path) -> None:
    mpe: dict[str, Any] = {"N": NUM_AGENTS, "max_cycles": STEPS + 1}
    mpe_name = "MPE's `simple_spread_v4`, 5 agents, parallel"
    jobs = {
        "copace: `parallel_env`": step_parallel(parallel_env("symmetric")),
        "copace: `env` (AEC)": step_in_turns(aec_env("symmetric")),
        **{
            f"copace: `vector_env`, `num_envs={size}`": step_vector(vector_env("symmetric", size))
            for size in (1, 64, 1024)
        },
        "copace: `SB3VecEnv(infos=False)`, 64 markets": step_sb3(64),
        mpe_name: step_parallel(simple_spread_v4.parallel_env(**mpe)),
        "AuctionGym, 5 bidders": step_auction_gym(auction_gym),
        "Gymnasium's vector CartPole, 1 agent, `num_envs=1024`": step_vector(
            gymnasium.make_vec("CartPole-v1", 1024)
        ),
    }
    speeds = steps_per_second(jobs)
    rows = [
        {"name": name, "speed": _round(speed), "ratio": _round(speed / speeds[mpe_name])}
        for name, speed in speeds.items()
    ]
    columns = {"Interface": "{name}", "Steps a second": "{speed:,}", "Times MPE's": "{ratio:,}"}
    tables.store("speed-interfaces", COMMAND, columns, rows)


def store_tasks() -> None:
    """Time whole episodes of each task, with their resets."""
    jobs = {}
    auctions_per_step = {}
    for name in (*TASKS, "auctionnet"):
        envs = vector_env(task=name, num_envs=256)
        steps = envs.scenario.horizon // envs.options.rounds_per_step
        jobs[name] = step_vector(envs, steps)
        auctions = (
            TASKS[name].scenario.horizon
            if name in TASKS
            else envs.options.settings()["opportunities"]
        )
        auctions_per_step[name] = auctions / steps
    rows = [
        {"task": name, "speed": _round(speed), "auctions": _round(speed * auctions_per_step[name])}
        for name, speed in steps_per_second(jobs).items()
    ]
    columns = {
        "Task": "`{task}`",
        "Steps a second": "{speed:,}",
        "Auctions a second": "{auctions:,}",
    }
    tables.store("speed-tasks", COMMAND, columns, rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    store_interfaces(Path(sys.argv[1]))
    store_tasks()
