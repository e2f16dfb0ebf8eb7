"""The settings' flags of `copace train`, and their help. All is generated from the configs."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, get_type_hints

from pydantic import Field, create_model

from copace.agents.inference.spec import DEFAULT_OTHERS
from copace.agents.training.config import (
    CONFIGS,
    TASK_SETTINGS,
    TrainConfig,
    algorithms_using,
    make_config,
)
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.schema import Schema
from copace.experiments.cli.help import GroupedHelpCommand
from copace.experiments.training.plan import DEFAULT_ALGORITHM, SETTINGS_THAT_CHOOSE_MAPPO

# Choices that change the defaults of other settings.
_SPECIAL_CASES: dict[str, dict[str, Any]] = {
    "--seat": {"seats": [0]},
    "--action=bid": {"action": "bid"},
}
_TASK_HELP = (
    "Train under this task's rules, and score on its test episodes: a name from `copace tasks`, "
    "or a TOML file with a [task] table. Its options replace the defaults below."
)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_flags(settings: Mapping[str, Any]) -> str:
    words = []
    for name, value in settings.items():
        if isinstance(value, bool):
            words.append(_flag(name if value else f"no_{name}"))
        else:
            words.append(f"{_flag(name)}={value}")
    return " ".join(words)


def _format_value(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, int):
        return f"{value:,}"
    return "none" if value is None else str(value)


def _defaults(settings: Mapping[str, Any]) -> dict[str, TrainConfig]:
    """Return the config of each algorithm that accepts `settings`."""
    configs = {}
    for algorithm in CONFIGS:
        try:
            configs[algorithm] = make_config({"algorithm": algorithm, **settings})
        except InputError:
            continue
    return configs


def _list_values(name: str, configs: Mapping[str, TrainConfig]) -> str:
    """Return one value if all algorithms agree, and else "1 (ppo, sac), 2 (mappo)"."""
    algorithms_by_value = defaultdict(list)
    for algorithm, config in configs.items():
        algorithms_by_value[_format_value(getattr(config, name))].append(algorithm)
    if len(algorithms_by_value) == 1:
        return next(iter(algorithms_by_value))
    return ", ".join(
        f"{value} ({', '.join(algorithms)})" for value, algorithms in algorithms_by_value.items()
    )


def describe_default(name: str) -> str:
    """Return the sentence of a setting's help that gives its default for each algorithm."""
    if name == "algorithm":
        flags = " or ".join(map(_flag, SETTINGS_THAT_CHOOSE_MAPPO))
        return f"Default: {DEFAULT_ALGORITHM}; with {flags} or --learner=independent, mappo."
    users = algorithms_using(name)
    usual = {algorithm: config for algorithm, config in _defaults({}).items() if algorithm in users}
    clauses = [_list_values(name, usual)]
    for flag, case in _SPECIAL_CASES.items():
        special = {key: config for key, config in _defaults(case).items() if key in users}
        differs = any(getattr(special[key], name) != getattr(usual[key], name) for key in special)
        if differs and name not in case:
            clauses.append(f"with {flag}, {_list_values(name, special)}")
    return f"Default: {'; '.join(clauses)}."


def _make_flag_schema() -> type[Schema]:
    """Join all configs' fields. The first class that has a setting describes it."""
    fields: dict[str, Any] = {"task": (str | None, Field(None, description=_TASK_HELP))}
    seats, others = (TrainConfig.model_fields[name].description for name in ("seats", "others"))
    fields["seat"] = (str | None, Field(None, description=f"{seats} Default: all."))
    fields["others"] = (str | None, Field(None, description=f"{others} Default: {DEFAULT_OTHERS}."))
    config_classes: list[type[TrainConfig]] = [TrainConfig, *CONFIGS.values()]
    for config_class in config_classes:
        hints = get_type_hints(config_class)
        for name, field in config_class.model_fields.items():
            if name not in (*fields, "seats"):
                description = f"{field.description} {describe_default(name)}"
                fields[name] = (hints[name], Field(None, description=description))
    return create_model("TrainFlags", __base__=Schema, **fields)


TrainFlags = _make_flag_schema()


class TrainHelpCommand(GroupedHelpCommand):
    """A command whose help also groups the settings by the algorithms that use them."""

    def heading(self, name: str) -> str:
        """Return the group of a parameter."""
        if name in Options.model_fields:
            return "The environment"
        users = algorithms_using("seats" if name == "seat" else name)
        if len(users) == len(CONFIGS):
            return "Settings of every algorithm"
        return f"Settings of {' and '.join(users)}" if users else super().heading(name)

    def more_sections(self) -> dict[str, list[tuple[str, str]]]:
        """Return our learner's settings for each task."""
        rows = [(task, _as_flags(settings)) for task, settings in TASK_SETTINGS.items()]
        return {"Defaults of mappo that differ in a task": rows}
