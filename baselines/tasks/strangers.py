"""The task `strangers`: its partners, a policy that infers their language, and one that does not.

A language is the symbol that stands for each quartile of a member's next value. All symbols are
then equally common, so that counting them gives nothing away.
"""

from itertools import permutations
from typing import Any

import numpy as np

from copace.agents.partners import named_rule
from copace.agents.policy import Setup
from copace.baselines.tasks.protocol import SYMBOLS, Protocol, heard, paced_shade
from copace.baselines.tasks.scripted import Features, Scripted
from copace.baselines.unchanged import is_as_written
from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.core.actions import with_symbols
from copace.envs.core.feedback import split_feedback
from copace.envs.jit.compiler import kernel
from copace.envs.sampling.hashing import BEFORE_PLAY, uniforms

LANGUAGES = np.array(list(permutations(range(SYMBOLS))))  # (24, quartiles)
_QUARTILES = np.array([0.367, 0.5, 0.633])  # Of the values in `symmetric`.
_HEIGHTS = 1.0 + LANGUAGES.argsort(axis=1).T  # (symbols, 24): each one's quartile, from 1.
_SYMBOL_ACTIONS = with_symbols(np.zeros(1), np.arange(SYMBOLS), SYMBOLS)[:, 1].copy()


@kernel
def _take_turns(
    observations: FloatArray, first: int, languages: IntArray, shades: FloatArray, out: FloatArray
) -> None:
    """Write the actions of `Protocol`, in each member's language. It runs in every training step.

    Args:
        observations: (episodes, members, features).
        first: The column of next_value, which the symbols' features follow.
        languages: (episodes, members): indices into LANGUAGES.
        shades: (episodes, members).
        out: (episodes, members, 2).
    """
    for episode in range(len(out)):
        for member in range(out.shape[1]):
            features = observations[episode, member]
            language = LANGUAGES[languages[episode, member]]
            leads = False
            for symbol in language:
                column = first + 1 + 3 * symbol
                said, ahead, behind = features[column], features[column + 1], features[column + 2]
                leads = (leads & (behind == 0) | (said > 0)) & (ahead == 0)
            quartile = 0
            for cut in _QUARTILES:
                quartile += features[first] > cut
            out[episode, member, 0] = 2 * shades[episode, member] * leads - 1
            out[episode, member, 1] = _SYMBOL_ACTIONS[language[quartile]]


class _InALanguage(Scripted):
    """Takes turns as `Protocol` does, in the language that `_languages` holds for each member."""

    options = Protocol.options
    default_settings = {name: Protocol.default_settings[name] for name in ("shade", "gain")}  # noqa: RUF012
    label = "scripted; made for the market symmetric"
    _languages: IntArray

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        column = self._feature_names.index
        shades = paced_shade(observations[..., column("pace")], self.settings)
        actions = np.empty((*shades.shape, 2))
        _take_turns(observations, column("next_value"), self._languages, shades, actions)
        return actions


class Strangers(_InALanguage):
    """All the members that it plays speak one language, which is drawn for each episode."""

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        draws = uniforms(setup.seeds, BEFORE_PLAY, range(1))[0]
        languages = (draws * len(LANGUAGES)).astype(np.int64)
        self._languages = np.tile(languages[:, None], setup.budgets.shape[1])


@named_rule.register
def _(policy: Strangers) -> Any:
    return ("strangers", policy.settings | {"cuts": _QUARTILES}) if is_as_written(policy) else None


class InferLanguage(_InALanguage):
    """Speaks the language in which the most rounds so far were won by the member who led."""

    options = Protocol.options | {"feedback": "public"}
    default_settings = {"shade": 0.802, "gain": 0.596}  # noqa: RUF012

    def reset(self, setup: Setup) -> None:
        super().reset(setup)
        self._explained = np.zeros((*setup.budgets.shape, len(LANGUAGES)))
        self._led: Any = False  # Whether each other member sent the highest symbol, by language.

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        won, speakers = split_feedback(observations, self._feature_names)
        self._explained += (won[..., None] * self._led).sum(axis=0)
        heights = speakers[..., 1:] @ _HEIGHTS
        self._led = heights == heights.max(axis=0, initial=1)
        self._languages = self._explained.argmax(axis=-1)
        return super().act(observations, info)


class NoLanguage(Scripted):
    """The best rule that we found which infers nothing: it bids only on high values.

    Its threshold moves with what the symbols tell in any language: whether a member ahead said the
    same, so that it is not this member's turn, and how many different symbols there are.
    """

    options = Protocol.options
    default_settings = {  # noqa: RUF012
        "slope": 3.04,
        "threshold": 0.359,
        "gain": 0.257,
        "if_tied": 0.203,
        "by_symbols": 0.0824,
    }
    label = "infers nothing; tuned on training markets"

    def decide(self, features: Features) -> FloatArray:
        """Return actions that say 0, and bid slope × (value - threshold), up to the value."""
        settings = self.settings
        by_self, ahead, behind = heard(features)
        threshold = settings["threshold"] + settings["if_tied"] * (by_self & ahead).any(axis=0)
        threshold += settings["by_symbols"] * ((ahead | behind) & ~by_self).sum(axis=0)
        value = np.maximum(features["value"], 1e-9)
        bid = settings["slope"] * (value - threshold + settings["gain"] * features["pace"])
        return with_symbols(2 * bid / value - 1, 0, SYMBOLS)
