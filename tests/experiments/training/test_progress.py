import sys

import pytest

from copace.experiments import train

from helpers import TINY_TRAINING, short


@pytest.mark.parametrize("is_terminal", [True, False])
def test_training_shows_its_progress_only_in_a_terminal(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    train(short(), out="run", **TINY_TRAINING)
    assert ("Training" in capsys.readouterr().err) == is_terminal
