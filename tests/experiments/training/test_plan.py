import json
import warnings

import pytest

from copace.envs import InputError
from copace.experiments.training import run_folder
from copace.experiments.training.plan import plan_new_run, plan_resumed_run, read_plan

from helpers import ROOT

STORED_RUNS = [ROOT / "tests/stored" / version / "run" for version in ("v1", "v1.1")]


def test_a_setting_of_another_algorithm_is_ignored_with_a_warning():
    with pytest.warns(UserWarning, match="entropy is ignored, since ppo does not use it"):
        plan = plan_new_run(None, {"entropy": 0.5})
    assert plan.identity() == plan_new_run(None, {}).identity()
    with pytest.warns(UserWarning, match="cost_rate is ignored, since mappo"):
        plan_resumed_run(STORED_RUNS[1], None, {"cost_rate": 9})


@pytest.mark.parametrize("settings", [{"gae_lambda": 0.95}, {"algorithm": "sac", "twins": 4}])
def test_common_random_numbers_warn_where_they_bias_the_critic(settings):
    with pytest.warns(UserWarning, match="biased.*set twins to 1"):
        plan_new_run(None, settings)


@pytest.mark.parametrize(
    "settings",
    [{}, {"algorithm": "sac"}, {"algorithm": "mappo"}, {"gae_lambda": 0.95, "twins": 1}],
)
def test_unbiased_settings_do_not_warn(settings):
    with warnings.catch_warnings(record=True) as caught:
        plan_new_run(None, settings)
    assert not caught


@pytest.mark.parametrize("folder", STORED_RUNS)
def test_a_released_run_is_read_without_a_warning_and_keeps_every_key(folder):
    with warnings.catch_warnings(action="error"):
        plan = plan_resumed_run(folder, None, {})
    stored = json.loads((folder / "run.json").read_bytes())["settings"]
    written = json.loads(run_folder.run_file(plan, {})["run.json"])["settings"]
    assert stored.items() <= written.items()


@pytest.mark.parametrize("change", [{"algorithm": "ppo"}, {"task": "talk"}, {"levels": 0}])
def test_resuming_changes_nothing_but_the_steps(change):
    assert plan_resumed_run(STORED_RUNS[1], None, {"steps": 9}).config.steps == 9
    with pytest.raises(InputError, match="started"):
        plan_resumed_run(STORED_RUNS[1], None, change)


@pytest.mark.parametrize(
    ("settings", "levels"), [({}, 11), ({"levels": 0}, None), ({"action": "bid"}, None)]
)
def test_a_users_settings_win_over_those_for_the_task_and_are_stored(settings, levels, tmp_path):
    plan = plan_new_run(None, {"task": "talk-v0", **settings})
    assert (plan.config.levels, plan.config.messages, plan.config.gae_lambda) == (levels, 4, 0)
    files = run_folder.run_file(plan, {}) | run_folder.scenario_files(
        plan.game.scenario, plan.game.task
    )
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    assert read_plan(tmp_path).settings() == plan.settings()
