import copy
import pickle
import threading
import warnings
import zipfile

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from copace.agents import from_model
from copace.agents.sb3 import SB3VecEnv
from copace.baselines import make_policy
from copace.envs import InputError, NotApplicable, env, parallel_env, vector_env
from copace.experiments import compare

from helpers import market, replay, short

MARKET = short("asymmetric", horizon=60)
EPISODES = 3
SEED = 4
SEAT = {"seat": 2, "others": "hp"}
FORMS = {
    "copies": ("Coalition", {}),
    "members": ("Coalition", {"rows": "members"}),
    "agency": ("Agency", {}),
    "seat": ("Seat", SEAT),
}
each_form = pytest.mark.parametrize("form", FORMS)


def make(form="members", scenario=MARKET, **options):
    name, arguments = FORMS[form]
    arguments = {"rounds_per_step": 3} | arguments | options
    return gymnasium.make_vec(f"copace/{name}-v0", EPISODES, scenario=scenario, **arguments)


def lively(network):
    """Untrained actions hardly vary, and so would score alike whatever the model was shown."""
    generator = torch.Generator().manual_seed(1)
    for weights in network.parameters():
        weights.data = torch.randn(weights.shape, generator=generator, dtype=weights.dtype) / 2
        weights.data *= weights.ndim > 1  # A bias could keep it from ever bidding.
    return network


def trained(envs, algorithm=PPO, policy="MlpPolicy", **settings):
    if algorithm in (PPO, RecurrentPPO):
        settings |= {"n_steps": 8, "batch_size": 8 * envs.num_envs, "n_epochs": 1}
    else:
        settings |= {"buffer_size": 200, "learning_starts": 0, "batch_size": 4}
    settings.setdefault("policy_kwargs", {"net_arch": [8]})
    model = algorithm(policy, envs, seed=0, device="cpu", **settings).learn(4 * envs.num_envs)
    lively(model.policy)
    return model


def sb3_loop(model, envs):
    """Each row's utility per round, from a loop such as SB3's own docs give."""
    envs.seed(SEED)
    observations = envs.reset()
    state = None
    dones = np.ones(envs.num_envs, bool)
    total = 0
    while True:
        actions, state = model.predict(observations, state, dones, deterministic=True)
        observations, _, dones, infos = envs.step(actions)
        total += np.array([info["utility"] for info in infos])
        if dones.all():
            return total.reshape(EPISODES, -1).mean(axis=0) / MARKET.horizon


def vector_loop(act, envs):
    observations, _ = envs.reset(seed=SEED)
    total = 0
    ended = [False]
    while not ended[0]:
        rows = observations.reshape(-1, observations.shape[-1])
        observations, _, ended, _, info = envs.step(act(rows).reshape(envs.action_space.shape))
        total += info["utility"]
    return total.reshape(EPISODES, -1).mean(axis=0) / MARKET.horizon


def row_of(policy, scenario=MARKET, **more):
    table = compare(scenario, {"mine": policy}, episodes=EPISODES, seed=SEED, **more)
    return table.summary["policies"]["mine"]


def utilities(policy, form="members", **more):
    members = row_of(policy, **more)["utility"]
    return members[2:3] if form == "seat" else members


def same(figures):
    assert np.any(figures)
    return pytest.approx(figures, rel=1e-4, abs=1e-9)


def by_pace(rows):
    return np.tanh(0.3 + 2 * rows[:, 3] + rows[:, 0])


def on_test_split(normalised, form, **options):
    normalised.save("statistics.pkl")
    frozen = VecNormalize.load("statistics.pkl", SB3VecEnv(make(form, split="test", **options)))
    frozen.training = False
    return frozen


@each_form
@pytest.mark.parametrize(
    "options",
    [{}, {"levels": 5, "messages": 2}, {"messages": 3, "observe": "own", "rotation": True}],
    ids=["shade", "discrete", "messages"],
)
def test_the_table_equals_an_sb3_loop_under_vecnormalize(form, options):
    envs = VecNormalize(VecMonitor(SB3VecEnv(make(form, **options))), clip_obs=2)
    model = trained(envs)
    expected = sb3_loop(model, on_test_split(envs, form, **options))
    assert utilities(from_model(model, envs), form) == same(expected)
    unnormalised = sb3_loop(model, SB3VecEnv(make(form, split="test", **options)))
    assert unnormalised != same(expected)


@each_form
def test_the_table_equals_a_loop_under_gymnasiums_normalisation(form):
    envs = wrappers.vector.NormalizeObservation(make(form))
    network = lively(
        torch.nn.Linear(envs.single_observation_space.shape[-1], 5 if form == "agency" else 1)
    )

    def act(rows):
        return network(torch.tensor(rows)).detach().numpy()

    vector_loop(act, envs)
    frozen = wrappers.vector.NormalizeObservation(make(form, split="test"))
    frozen.obs_rms = envs.obs_rms
    frozen.update_running_mean = False
    expected = same(vector_loop(act, frozen))
    assert utilities(from_model(network, envs), form) == expected
    assert utilities(from_model(act, envs), form) == expected
    if form in ("copies", "members"):
        assert utilities(from_model(network, envs), apart=True) == expected


@pytest.mark.parametrize("form", ["agency", "seat"])
def test_the_table_equals_a_loop_in_a_single_environment_that_normalises_twice(form):
    def single(split):
        name, arguments = FORMS[form]
        game = gymnasium.make(f"copace/{name}-v0", scenario=MARKET, split=split, **arguments)
        return wrappers.NormalizeObservation(wrappers.ClipAction(game))

    def act(rows):
        return np.tanh(rows[:, 3::12] + rows[:, ::12] + 0.5)

    envs = VecNormalize(DummyVecEnv([lambda: single("train")]))
    game = single("test")
    total = 0
    envs.seed(0), envs.reset()
    for _ in range(20):
        envs.step(act(envs.normalize_obs(envs.get_original_obs())))
    game.obs_rms = envs.envs[0].obs_rms
    game.update_running_mean = False
    for episode in range(EPISODES):
        observation, _ = game.reset(seed=SEED, options={"episode": episode})
        ended = False
        while not ended:
            observation, _, ended, _, info = game.step(
                act(envs.normalize_obs(observation)[None])[0]
            )
            total += np.atleast_1d(info["utility"]) / EPISODES / MARKET.horizon
    assert utilities(from_model(act, envs), form) == same(total)


@pytest.mark.parametrize("face", [parallel_env, env])
def test_the_table_equals_a_pettingzoo_loop_with_a_model_for_each_member(face):
    models = [lambda rows, k=k: rows[:, 0] * (0.5 + k / 10) for k in range(5)]
    game = parallel_env(MARKET, action="bid", split="test")
    total = 0
    for episode in range(EPISODES):
        observations, _ = game.reset(seed=SEED, options={"episode": episode})
        while game.agents:
            pairs = zip(models, observations.items(), strict=True)
            observations, rewards, *_ = game.step({a: act(row[None]) for act, (a, row) in pairs})
            total += np.array(list(rewards.values())) / EPISODES / MARKET.horizon
    policy = from_model(models, face(MARKET, action="bid"))
    assert utilities(policy) == same(total)
    assert utilities(policy, apart=True) == same(total)


def test_the_table_equals_a_loop_in_the_tuple_environment():
    def level(rows):
        return np.rint(5 + 5 * by_pace(rows)).astype(int)

    game = gymnasium.make(
        "copace/Tuple-v0", scenario=MARKET, split="test", disable_env_checker=True
    )
    total = 0
    for episode in range(EPISODES):
        observations, _ = game.reset(seed=SEED, options={"episode": episode})
        for _ in range(MARKET.horizon):
            observations, rewards, *_ = game.step(level(np.array(observations)))
            total += np.array(rewards) / EPISODES / MARKET.horizon
    assert utilities(from_model(level, game)) == same(total)


@pytest.mark.parametrize("form", ["members", "seat"])
def test_a_recurrent_model_remembers_within_an_episode_and_forgets_between(form):
    envs = SB3VecEnv(make(form))
    small = {"net_arch": [], "lstm_hidden_size": 4}
    model = trained(envs, RecurrentPPO, "MlpLstmPolicy", policy_kwargs=small)
    expected = same(sb3_loop(model, SB3VecEnv(make(form, split="test"))))
    policy = make_policy(from_model(model, envs), MARKET)
    assert utilities(policy, form, split="test") == expected
    assert utilities(policy, form, split="test") == expected
    model.save("model.zip")
    assert utilities(from_model("model.zip", envs), form) == expected
    forgetful = from_model(lambda rows: model.predict(rows, deterministic=True)[0], envs)
    assert utilities(forgetful, form) != expected


class Recurrent(torch.nn.Module):
    def __init__(self, features=12, actions=1):
        super().__init__()
        self.cell = torch.nn.LSTMCell(features, 4)
        self.head = torch.nn.Linear(4, actions)

    def forward(self, rows, state):
        state = self.cell(rows, state)
        return self.head(state[0]), state


@each_form
def test_a_recurrent_module_or_function_keeps_its_state_through_each_episode(form):
    network = lively(Recurrent(60, 5) if form == "agency" else Recurrent())

    def function(rows, state):
        actions, state = network(torch.tensor(rows), state)
        return actions.detach().numpy(), state

    state = None

    def act(rows):
        nonlocal state
        actions, state = function(rows, state)
        return actions

    expected = same(vector_loop(act, make(form, split="test")))
    for model in (network, function):
        policy = from_model(model, make(form), recurrent=True)
        assert utilities(policy, form) == expected
        assert utilities(policy, form) == expected
        if form != "agency":
            assert (
                utilities(policy, form, **SEAT if form == "seat" else {"apart": True}) == expected
            )
    forgetful = from_model(lambda rows: function(rows, None)[0], make(form))
    assert utilities(forgetful, form) != expected


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (by_pace, r"cannot be called with \(rows, state\)"),
        (lambda rows, state: rows[:, 0], r"must return \(actions, state\), not a ndarray"),
    ],
)
def test_a_model_without_a_state_is_not_played_as_recurrent(model, cause):
    with pytest.raises(InputError, match=cause):
        row_of(from_model(model, make(), recurrent=True))


@pytest.mark.parametrize(
    ("algorithm", "settings", "options"),
    [(PPO, {"use_sde": True}, {}), (SAC, {}, {"messages": 2}), (DQN, {}, {"levels": 4})],
)
def test_a_zip_and_a_bare_policy_play_as_their_model(algorithm, settings, options, tmp_path):
    envs = SB3VecEnv(make(**options))
    model = trained(envs, algorithm, **settings)
    model.save("model.zip")
    expected = same(sb3_loop(model, SB3VecEnv(make(split="test", **options))))
    before = torch.get_rng_state()
    for given in (model, model.policy, tmp_path / "model.zip"):
        assert utilities(from_model(given, envs), apart=True) == expected
    assert torch.equal(before, torch.get_rng_state())


def test_a_zip_of_a_policy_without_an_optimiser():
    envs = make_vec_env(lambda: gymnasium.make("copace/Agency-v0", scenario=MARKET))
    model = ARS("LinearPolicy", envs, device="cpu")
    lively(model.policy), model.save("model.zip")
    assert utilities(from_model("model.zip", envs)) == same(utilities(from_model(model, envs)))


def test_a_file_is_loaded_only_if_it_is_named_as_a_zip():
    trained(SB3VecEnv(make())).save("model")
    with pytest.raises(InputError, match=r"ends in \.zip"):
        from_model("model", make())
    with pytest.raises(InputError, match="not a baseline"):
        compare(MARKET, ["model.zip"])
    with pytest.raises(InputError, match="no such file"):
        from_model("missing.zip", make())
    with zipfile.ZipFile("other.zip", "w") as archive:
        archive.writestr("notes.txt", "")
    with pytest.raises(InputError, match=r"other\.zip: cannot be loaded"):
        from_model("other.zip", make())


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("by_sb3", [True, False])
def test_a_model_is_not_scored_without_its_normalisation(algorithm, by_sb3):
    normalise = wrappers.vector.NormalizeObservation
    envs = VecNormalize(SB3VecEnv(make())) if by_sb3 else SB3VecEnv(normalise(make()))
    model = trained(envs, algorithm)
    model.save("model.zip")
    for given in (model, "model.zip", algorithm.load("model.zip")):
        for wrong in (make(), VecNormalize(SB3VecEnv(make()))):
            with pytest.raises(InputError, match="trained on normalised observations"):
                from_model(given, wrong)
    assert utilities(from_model("model.zip", envs)) == same(utilities(from_model(model, envs)))


def test_a_model_is_not_scored_with_another_normalisers_statistics():
    def second(steps):
        envs = VecNormalize(SB3VecEnv(make()))
        envs.seed(1), envs.reset()
        for _ in range(steps):
            envs.step(np.ones((envs.num_envs, 1)))
        return envs

    envs = VecNormalize(SB3VecEnv(make()))
    model = trained(envs).learn(600)
    model.save("model.zip")
    for source in (model, "model.zip"):
        with pytest.raises(InputError, match="has no statistics"):
            from_model(source, second(steps=0))
    with pytest.raises(InputError, match="with other statistics"):
        from_model(model, second(steps=5))
    with pytest.warns(UserWarning, match="trained for 600 steps, but .* from 30 observations"):
        from_model("model.zip", second(steps=1))
    with pytest.warns(UserWarning, match="has never been stepped"):
        from_model(by_pace, second(steps=0))
    with warnings.catch_warnings(action="error"):
        for same_statistics in (envs, on_test_split(envs, "members")):
            from_model(model, same_statistics), from_model("model.zip", same_statistics)


class Remembering(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(0.1))
        self.total = 0

    def forward(self, rows):
        self.total = self.total + rows[:, 0]
        return torch.cos(self.gain * self.total)


class Resetting(Remembering):
    def reset(self):
        self.total = 0


class Reinitialising(Remembering):
    def reset(self):
        torch.nn.init.normal_(self.gain)


@pytest.mark.parametrize("module", [Remembering, Resetting, Reinitialising])
@pytest.mark.parametrize("is_layer", [False, True])
def test_a_modules_own_memory_starts_afresh_with_each_episode(module, is_layer):
    network = module()
    expected = vector_loop(lambda rows: network(torch.tensor(rows)).detach(), make(split="test"))
    if module is not Resetting:  # That one is handed over as the loop left it.
        network = module()
    policy = from_model(torch.nn.Sequential(network) if is_layer else network, make())
    assert [utilities(policy), utilities(policy)] == [same(expected)] * 2


def test_a_module_that_cannot_be_copied_is_left_in_training_mode():
    network = torch.nn.Sequential(torch.nn.Dropout(0.5), lively(torch.nn.Linear(12, 1)))
    expected = same(utilities(from_model(network, make())))
    network.thread = threading.Thread()
    with pytest.warns(UserWarning, match="cannot copy"):
        assert utilities(from_model(network, make())) == expected
    assert network[0].training


def test_a_snapshot_freezes_a_scripts_globals_for_itself_and_not_for_the_script():
    script = {"__name__": "__main__", "scale": 1, "weights": np.ones(1)}
    exec("class Model:\n def __call__(self, rows): return scale * weights * rows[:, 3]", script)
    policy = from_model(script["Model"](), make())
    script["scale"] = 2
    script["weights"] *= 3
    assert utilities(policy) == same(utilities(from_model(lambda rows: rows[:, 3], make())))
    assert script["Model"]()(np.ones((1, 4))) == 6
    sent = pickle.loads(pickle.dumps(policy))  # As to a worker that is a thread.
    script["scale"] = 3
    assert script["Model"]()(np.ones((1, 4))) == 9
    assert utilities(sent) == same(utilities(policy))


def test_indices_of_levels_are_not_clipped_as_continuous_actions():
    def level(rows):
        return np.rint(5 + 5 * by_pace(rows)).astype(int)

    def as_policy(observations, info):
        return level(observations.reshape(-1, 12)).reshape(observations.shape[:2])

    for policy in (from_model(level, make()), from_model(lambda rows: level(rows) * 0 + 7, make())):
        with pytest.raises(InputError, match="set the option levels="):
            row_of(policy)
    for how in ({}, {"apart": True}, {"seat": 1}):
        with pytest.raises(InputError, match="set the option levels="):
            row_of(as_policy, **how)
    with pytest.warns(UserWarning, match="set the option levels="):
        row_of(from_model(lambda rows: level(rows).astype(float), make()))
    with warnings.catch_warnings(action="error"):
        row_of(from_model(level, make(levels=11)))
        row_of(from_model(level, make(action="bid", rounds_per_step=1)))
        row_of(from_model(lambda rows: np.sign(by_pace(rows)).astype(int), make()))


def test_a_model_is_not_scored_under_other_options_without_a_word():
    model = trained(SB3VecEnv(make(rotation=True)))
    with pytest.warns(UserWarning, match="trained with rotation=True, no normalisation, unlike"):
        from_model(model, wrappers.vector.NormalizeObservation(make()))
    with pytest.raises(InputError, match=r"shape \(12,\), but this environment's are \(8,\)"):
        from_model(model, make(observe="own"))
    for options in ({"levels": 3}, {"action": "bid", "rounds_per_step": 1}):
        with pytest.raises(InputError, match="PPO acts in Box"):
            from_model(model, make(**options))


@pytest.mark.parametrize("kind", ["model", "module", "function"])
def test_a_policy_is_a_snapshot_that_can_be_copied_and_pickled(kind):
    envs = VecNormalize(SB3VecEnv(make("seat")))
    model = trained(envs)
    network = lively(torch.nn.Linear(12, 1))
    given = {
        "model": model,
        "module": torch.nn.Sequential(torch.nn.Dropout(0.5), network),
        "function": lambda rows: model.predict(rows, deterministic=True)[0],
    }[kind]
    policy = from_model(given, envs)
    expected = same(utilities(policy))
    assert kind != "module" or given.training
    model.learn(100), network.bias.data.add_(1), envs.env_method("set_others", "truthful")
    assert utilities(from_model(given, envs)) != expected
    for twin in (policy, copy.deepcopy(policy), pickle.loads(cloudpickle.dumps(policy))):
        assert utilities(twin) == expected


def test_a_function_gets_rows_and_can_log_them():
    shapes = []
    row_of(from_model(lambda rows: shapes.append(rows.shape) or by_pace(rows), make()))
    assert shapes == [(EPISODES * 5, 12)] * 20


def test_a_function_that_cannot_be_copied_says_so():
    ticks = (tick for tick in range(100))
    with pytest.warns(UserWarning, match="further training will change the policy"):
        policy = from_model(lambda rows: by_pace(rows) + 0 * next(ticks), make())
    assert utilities(policy) == same(utilities(from_model(by_pace, make())))


class Halved(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward / 2


class Monitor(gymnasium.ObservationWrapper):
    """It only has the name of a harmless wrapper."""


def agency(**options):
    return gymnasium.make("copace/Agency-v0", scenario=MARKET, **options)


def normalising_copies():
    envs = DummyVecEnv([lambda: wrappers.NormalizeObservation(agency())] * 2)
    envs.reset()
    return envs


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: VecMonitor(VecFrameStack(SB3VecEnv(make()), 2)), "what VecFrameStack does"),
        (lambda: SB3VecEnv(wrappers.vector.RescaleAction(make(), 0, 1)), "RescaleAction"),
        (lambda: wrappers.TransformObservation(agency(), abs, None), "TransformObservation"),
        (lambda: make_vec_env(lambda: wrappers.TimeLimit(agency(), 5)), "TimeLimit"),
        (lambda: Monitor(agency()), "what Monitor does"),
        (lambda: type("Tweaked", (VecNormalize,), {})(SB3VecEnv(make())), "Tweaked"),
        (lambda: DummyVecEnv([agency, lambda: agency(rotation=True)]), "different options"),
        (normalising_copies, "different statistics in NormalizeObservation"),
        (lambda: gymnasium.make("CartPole-v1").unwrapped, "environments, not CartPoleEnv"),
        (lambda: "symmetric", "environments, not str"),
    ],
)
def test_what_cannot_be_reproduced_is_refused_by_name(build, named):
    with pytest.raises(InputError, match=named):
        from_model(by_pace, build())


def test_options_are_read_through_harmless_wrappers_and_other_processes():
    def wrapped():
        return wrappers.NormalizeReward(wrappers.RecordEpisodeStatistics(agency(rotation=True)))

    fork = {"start_method": "fork"}
    for envs in (
        make_vec_env(lambda: Halved(wrapped()), 2),
        gymnasium.vector.SyncVectorEnv([wrapped] * 2),
        gymnasium.vector.AsyncVectorEnv([wrapped], context="fork"),
        VecNormalize(make_vec_env(wrapped, vec_env_cls=SubprocVecEnv, vec_env_kwargs=fork)),
    ):
        assert from_model(by_pace, envs).options["rotation"]
        envs.close()
    with pytest.raises(InputError, match="is closed"):
        from_model(by_pace, envs)
    envs = SubprocVecEnv([lambda: wrappers.NormalizeObservation(agency())], **fork)
    with pytest.raises(InputError, match="NormalizeObservation does inside SubprocVecEnv"):
        from_model(by_pace, envs)
    envs.close()


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (3, "a torch module or a function, not int"),
        ([by_pace] * 2, "2 models for an environment that takes 5"),
        (torch.nn.Linear(12, 4), r"Linear must have shape \(15,\), not \(15, 4\)"),
        (torch.nn.GRU(12, 1), "GRU returns a tuple.*recurrent=True"),
        (lambda rows: (rows[:, 0], None), "returns a tuple.*recurrent=True"),
        (lambda rows, state: (rows[:, 0], state), r"called with \(rows\).*recurrent=True"),
    ],
)
def test_a_model_that_gives_no_actions_is_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        row_of(from_model(model, make()))


def test_a_newcomers_mistakes_are_told_their_remedy():
    with pytest.raises(InputError, match=r"not \(15, 4\).*return their argmax"):
        row_of(from_model(torch.nn.Linear(12, 4), make(levels=4)))
    with pytest.raises(InputError, match="Load other weights into your module"):
        from_model("weights.pt", make())
    with pytest.raises(InputError, match=r"Linear is a torch module.*from_model"):
        compare(MARKET, [torch.nn.Linear(12, 1)])
    on_bare_market = from_model(by_pace, vector_env("unseen", 2))
    with pytest.raises(InputError, match="make its environment with task='unseen'"):
        compare(task="unseen", policies=[on_bare_market])


def test_an_option_that_no_task_takes_is_not_blamed_on_the_environment():
    def policy(observations, info):
        return 0 * info["value"]

    policy.options = {"levels": 1}
    with pytest.raises(InputError, match="levels") as caught:
        compare(task="unseen", policies=[policy])
    assert "its environment" not in str(caught.value)


def test_a_market_that_the_model_cannot_play_is_not_applicable():
    targets = MARKET.replace(members=[one.replace(return_on_spend=1) for one in MARKET.members])
    dearer = market(values={"kind": "uniform", "low": 0, "high": 2})
    for envs, scenario, cause in [
        (make(), targets, "differ in return_slack"),
        (make("agency"), market(), "trained for 5 members"),
        (wrappers.vector.NormalizeObservation(make("copies")), market(), "trained for 5 members"),
        (make("seat"), market(), "plays member 2"),
        (make(action="bid", rounds_per_step=1), dearer, "bids in money"),
    ]:
        with pytest.raises(NotApplicable, match=cause):
            make_policy(from_model(by_pace, envs), scenario)
    with pytest.raises(NotApplicable, match="acts for all members at once"):
        row_of(from_model(by_pace, make("agency")), apart=True)


def test_the_label_says_where_the_model_has_been():
    policy = from_model(by_pace, make())
    trace = replay([[1, 0.5, 0.2]] * 4, [1, 1])
    assert "another market (asymmetric)" in row_of(policy, market())["label"]
    assert row_of(policy)["label"] == "by_pace, shared learner"
    assert "test split" in row_of(from_model(by_pace, make(split="test")))["label"]
    assert "member 2, beside hp" in row_of(from_model(by_pace, make("seat")))["label"]
    assert "the very trace" in row_of(from_model(by_pace, vector_env(trace)), trace)["label"]


def test_only_a_model_known_to_read_one_row_is_said_to_act_apart():
    def is_decentralised(form, model=None):
        envs = SB3VecEnv(make(form))
        return row_of(from_model(model or PPO("MlpPolicy", envs, device="cpu"), envs))["apart"]

    assert is_decentralised("members")
    assert is_decentralised("members", [by_pace] * 5)
    assert not is_decentralised("members", by_pace)
    assert not is_decentralised("agency")


def test_self_play_gives_a_seats_model_to_all_the_other_members():
    envs = make("seat", split="test")
    envs.set_others(from_model(by_pace, envs))

    def by_pace_policy(observations, info):
        return by_pace(observations.reshape(-1, 12)).reshape(observations.shape[:2])

    by_pace_policy.options = {"rounds_per_step": 3}
    expected = vector_loop(by_pace, make("seat", split="test", others=by_pace_policy))
    assert vector_loop(by_pace, envs) == same(expected)
    assert vector_loop(by_pace, make("seat", split="test", others="hp")) != same(expected)
    policy = from_model(by_pace, make("seat"))
    assert utilities(policy, "seat", seat=2, others=policy) == same(expected)
    assert utilities(from_model(by_pace, envs), "seat") == same(expected)


@pytest.mark.parametrize("holds_env", [False, True])
def test_self_play_keeps_no_earlier_opponent(holds_env):
    envs = make("seat")
    model = (lambda rows: by_pace(rows) + 0 * envs.num_envs) if holds_env else by_pace
    sizes = []
    for _ in range(6):
        envs.set_others(from_model(model, envs))
        envs.reset(seed=0)
        sizes.append(len(cloudpickle.dumps(envs.others)))
    assert sizes[-1] < 1.1 * sizes[2]


@pytest.mark.parametrize("form", ["members", "seat"])
def test_a_model_can_take_another_seat(form):
    expected = vector_loop(by_pace, make("seat", split="test", seat=4, others="cp"))
    assert utilities(from_model(by_pace, make(form)), seat=4, others="cp")[4:] == same(expected)
