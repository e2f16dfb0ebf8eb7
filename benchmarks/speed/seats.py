"""A step of some seats beside IP or HP, over one of release 0.3.0's `Seat-v0`, in CPU time."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.scoring import both_versions, run_timed
from benchmarks.speed.timing import Figure, at_most

STEP = """
import sys, time, timeit, gymnasium
from copace.envs import load_scenario, vector_env
market, copies, others = load_scenario(horizon=10**6), int(sys.argv[2]), sys.argv[3]
if sys.argv[1] == "seat":
    envs = gymnasium.make_vec("copace/Seat-v0", copies, scenario=market, others=others)
else:
    envs = vector_env(market, copies, seats=[0], others=others)
envs.reset(seed=0)
actions = envs.action_space.sample()
timer = timeit.Timer(lambda: envs.step(actions), timer=time.process_time)
print(min(timer.repeat(repeat=30, number=200)))
"""


def measure(scratch: Path) -> Iterator[Figure]:
    now, released = both_versions(scratch)
    for copies, others in ((1, "hp"), (256, "ip"), (256, "hp")):
        sides = [(now, "seats"), (released, "seat")] * 5
        times = [
            float(run_timed(side, "-c", STEP, form, copies, others)[1]) for side, form in sides
        ]
        what = f"A step of `seats=[0]` beside `{others}`, {copies} at once, over 0.3.0's `Seat-v0`"
        yield at_most(what, min(times[::2]) / min(times[1::2]), 1, "×")
