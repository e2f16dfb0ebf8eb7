import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from copace.envs import InputError, Task
from copace.experiments import LearningCurve, evaluate

from helpers import short


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


def test_a_curve_holds_what_evaluate_gives_and_goes_on_after_loading():
    task = Task("mine", short())
    curve = LearningCurve(task, episodes=4)
    curve.log(np.int64(0), partial(shade, action=0.5))
    curve.save("run/curve.json")
    with pytest.raises(InputError, match="load it with its task"):
        LearningCurve.load("run/curve.json").log(10, "hp")
    loaded = LearningCurve.load("run/curve.json", task)
    loaded.log(10, partial(shade, action=-1))
    assert loaded.points[0] == {"steps": 0} | evaluate(partial(shade, action=0.5), task, episodes=4)
    assert (loaded.points[1]["steps"], loaded.points[1]["score"]) == (10, 0)
    with pytest.raises(InputError, match="steps must rise"):
        loaded.log(10, "hp")
    with pytest.raises(InputError, match="not this task"):
        LearningCurve.load("run/curve.json", Task("mine", short(horizon=31)))


def test_a_curve_of_a_builtin_task_needs_only_its_file():
    LearningCurve("unseen", episodes=2).save("curve.json")
    assert LearningCurve.load("curve.json").log(5, partial(shade, action=-1))["result"] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "upgrade copace"),
        ({"format_version": "1"}, "damaged.*format_version must be a whole number"),
        ({"points": [{"steps": 1, "score": float("nan"), "result": 0}]}, "point 1's score is nan"),
        ({"points": [{"steps": 1, "score": 0, "result": "NA"}]}, "point 1's result is 'NA'"),
        ({"points": [{"steps": 1, "score": 0}]}, "the key 'result' is missing"),
        ({"points": [{"steps": 1, "score": 0, "result": 0}] * 2}, "damaged.*point 2's steps"),
        ({"points": [3]}, "damaged"),
    ],
)
def test_a_damaged_or_later_file_is_refused(change, message):
    LearningCurve("unseen").save("curve.json")
    Path("curve.json").write_text(json.dumps(json.loads(Path("curve.json").read_text()) | change))
    with pytest.raises(InputError, match=message):
        LearningCurve.load("curve.json")
