import re

import pytest

from helpers import copace


def test_the_help_groups_the_settings_and_gives_each_algorithms_defaults():
    text = copace("train", "--help").out
    parts = re.split(r"^(\S.*):\n", text, flags=re.MULTILINE)[1:]
    sections = {
        heading: " ".join(body.split())
        for heading, body in zip(parts[::2], parts[1::2], strict=True)
    }
    assert "--entropy" in sections["Settings of mappo"]
    assert "--cost-limit" in sections["Settings of ppo and sac"]
    assert "Default: 1.0 (ppo), 0.8 (mappo)." in sections["Settings of ppo and mappo"]
    assert "Default: 0.001 (ppo, sac), 0.003 (mappo)." in sections["Settings of every algorithm"]
    assert "Default: on; with --seat, off." in sections["The environment"]
    assert "--levels=11" in sections["Defaults of mappo that differ in a task"]


@pytest.mark.parametrize("command", ["compare", "view", "train", "record", "exploitability"])
def test_the_help_has_a_commands_own_options_first_and_those_for_logs_last(command):
    _, *parts = re.split(r"^(\S.*):\n", copace(command, "--help").out, flags=re.MULTILINE)
    assert parts[:4:2] == ["Arguments", "Options"]
    assert "--out " in parts[3]
    assert parts[-2] == "Reading logs"
    assert len(re.findall(r"^  --", parts[-1], re.MULTILINE)) == 12
