"""Make a moving picture of each task from `render()`, as docs/figures/task-NAME.gif.

Run `python -m benchmarks.pictures.task_movies [TASK ...]`.
The task's scripted policy plays one episode.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

from copace.agents.rollout import rollout
from copace.baselines.entrants import Source, build_entrant
from copace.envs import Task
from copace.envs.game import Engine, game_of
from copace.envs.sampling.episodes import episode_keys
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, details_of

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
FRAMES = 24
MILLISECONDS_A_FRAME = 900
COLOURS = 128
MOST_BYTES = 400_000


def record(task: Task) -> list[Image.Image]:
    """Return frames of evenly spaced rounds, up to the episode's last."""
    game = game_of(task.scenario, task=task)
    frames = []

    def add_frame(engine: Engine, index: int) -> None:
        frames.append(Image.fromarray(engine.render("rgb_array", 0)))

    stops = (np.arange(1, FRAMES + 1) * task.scenario.horizon // FRAMES).tolist()
    policy = build_entrant(Source(details_of(task).scripted), game)
    rollout(policy, game, episode_keys(0, [0]), stops, add_frame)
    return frames


def save(frames: list[Image.Image], path: Path) -> None:
    """Write a GIF. Its frames share a palette, so that it stores only what changes."""
    strip = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames]))
    palette = strip.quantize(COLOURS)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=MILLISECONDS_A_FRAME, loop=0)


def main(names: list[str]) -> None:
    """Write the named tasks' pictures, or all of them."""
    tasks = TASKS | OTHER_TASKS
    for name in names or tasks:
        path = FIGURES / f"task-{name}.gif"
        save(record(tasks[name]), path)
        size = path.stat().st_size
        print(f"{path.name}: {size / 1000:.0f} kB")
        if size >= MOST_BYTES:
            sys.exit(f"{path.name} must stay under {MOST_BYTES // 1000} kB")


if __name__ == "__main__":
    main(sys.argv[1:])
