from collections import Counter

import numpy as np
import pytest
from scipy import stats

from copace.agents.policy import as_policy
from copace.agents.rollout import rollout
from copace.baselines import make_policy
from copace.envs import vector_env
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import evaluate

from helpers import short


def test_partners_say_their_quartile_in_one_of_24_languages_and_take_turns():
    envs = vector_env(task="strangers", num_envs=2400)
    columns = envs.observation_names.index
    envs.reset(seed=0)
    cuts = stats.truncnorm(-2.5, 2.5, 0.5, 0.2).ppf([0.25, 0.5, 0.75])
    languages = np.full((2400, 4), -1)
    markets = np.arange(2400)[:, None]
    for step in range(12):
        before = envs.state().reshape(2400, 5, -1)[:, 1:]
        won = envs.step(np.tile([-1.0, -1.0], (2400, 1, 1)))[0][:, 0, columns("other_1_won") :][
            :, :4
        ]
        after = envs.state().reshape(2400, 5, -1)[:, 1:]
        said = after[..., [columns(f"said_{k}") for k in range(4)]].argmax(axis=-1)
        values = before[..., columns("next_value")]
        quartiles = np.searchsorted(cuts, values)
        is_clear = np.abs(values[..., None] - cuts).min(axis=-1) > 1e-4
        known = languages[markets, quartiles]
        assert ((known == said) | (known == -1) | ~is_clear).all()
        languages[markets, quartiles] = np.where(is_clear, said, known)
        if step:  # A winner is in the highest quartile of the four.
            now = np.searchsorted(cuts, before[..., 0] + np.array([[[-1e-4]], [[1e-4]]]))
            assert (won * (now[0].max(axis=1, keepdims=True) - now[1]) <= 0).all()
    counts = Counter(tuple(row) for row in languages if (row >= 0).all())
    assert all(sorted(language) == [0, 1, 2, 3] for language in counts)
    assert len(counts) == 24
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_inferring_the_language_is_worth_ten_points_and_the_shipped_runs_do_it():
    scores = {
        name: evaluate(name, "strangers", episodes=128)["score"]
        for name in ("infer-language", "pretrained/seed-0", "no-language")
    }
    assert scores["infer-language"] > 0.895
    assert scores["pretrained/seed-0"] > 0.86
    assert scores["no-language"] == pytest.approx(0.78, abs=0.025)


@pytest.mark.parametrize(("name", "share"), [("protocol", 0.65), ("audited-protocol", 0.1)])
def test_always_claiming_the_top_wins_turns_only_without_the_audit(name, share):
    """Member 0 always says 3 and never bids. In the rounds that it leads, nobody bids."""
    silent = []

    def claims(observations, info):
        return np.tile([-1.0, 1.0], (len(observations), 1, 1))

    def count(engine, index):
        silent.append(1 - engine.whole.market.ledger[0].any(axis=0).mean())

    claims.options = {"observe": "own", "messages": 4}
    scenario = short(horizon=300)
    game = game_of(scenario, [0], make_policy(name))
    rollout(as_policy(claims), game, episode_keys(0, range(32)), range(100, 300), count)
    assert np.mean(silent) == pytest.approx(share, abs=0.1)
