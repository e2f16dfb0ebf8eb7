"""How a run chooses its checkpoint."""

import pytest

from copace.baselines.heuristics.trivial import PaceRule
from copace.envs import Scenario
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.training.plan import plan_new_run
from copace.experiments.training.run import TrainingRun

from helpers import TINY_TRAINING, constant

# Bidding their values, the first member pays 0.5 in every round, and the second never wins.
MEMBERS = [{"rho": 0.25, "values": constant(value)} for value in (1, 0.1)]
MARKET = Scenario(horizon=100, outside=constant(0.5), members=MEMBERS)


def new_run(**settings):
    return TrainingRun(plan_new_run(MARKET, TINY_TRAINING | {"budget": "soft"} | settings))


@pytest.mark.parametrize(
    ("limit", "overspends", "kept"),
    [(0, [0, 0, 0.3], 2), (0.1, [0, 0.1, 0.3], 2), (0.5, [0, 0, 0.3], 3), (0, [0.1, 0.2, 0.3], 1)],
)
def test_the_best_checkpoint_within_the_limit_is_kept_or_else_the_nearest(limit, overspends, kept):
    run = new_run(cost_limit=limit)
    for steps, overspend in enumerate(overspends, 1):
        row = {"steps": steps, "score": steps, "overspend_share": overspend}
        run._record["history"].append(row)
    assert run._steps_to_keep() == kept


def test_a_checkpoints_overspend_is_its_worst_members():
    run = new_run()
    truthful = PaceRule(1, 0, {"budget": "soft"})
    assert run._play_validation(run._plan.game, [truthful]) == [pytest.approx((0.5, 1))]


def test_checkpoints_are_compared_on_no_test_or_training_episode():
    used = set(new_run()._validation_episodes["key"])
    assert len(used) == 2
    for split in ("train", "test"):
        assert used.isdisjoint(episode_keys(0, range(100), split)["key"])
