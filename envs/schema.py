"""The base of every settings object: strict, frozen, and with errors that name the key."""

import difflib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from copace.envs import limits
from copace.envs.errors import InputError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _ModelType
else:
    _ModelType = type(BaseModel)


def _plain_number(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("must be a number")
    return given.item() if isinstance(given, np.generic) else given


Integer = Annotated[int, BeforeValidator(_plain_number)]
Number = Annotated[float, Field(ge=-limits.MONEY, le=limits.MONEY), BeforeValidator(_plain_number)]
NonNegative = Annotated[float, Field(ge=0, le=limits.MONEY), BeforeValidator(_plain_number)]
Positive = Annotated[float, Field(gt=0, le=limits.MONEY), BeforeValidator(_plain_number)]


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of an error message about an unknown word."""
    options = list(choices)
    nearest = difflib.get_close_matches(str(word), options, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(options)}"


class _NamesItsErrors(_ModelType):
    # Overriding __init__ instead would run for nested models too and lose the key's full path.
    def __call__(cls, /, **fields: Any) -> Any:
        try:
            return super().__call__(**fields)
        except ValidationError as error:
            raise InputError(_explain(error)) from None


class Schema(BaseModel, metaclass=_NamesItsErrors):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    _quiet: ClassVar[tuple[str, ...]] = ()
    """Keys that `settings` leaves out at their defaults, so that stored fingerprints still hold."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return given

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**{name: getattr(self, name) for name in self._given()}, **changes})

    def _given(self) -> list[str]:
        return [name for name in type(self).model_fields if name in self.model_fields_set]

    def settings(self) -> dict[str, Any]:
        """Every field, as plain JSON or TOML data."""
        fields = type(self).model_fields
        unsaid = {key for key in self._quiet if getattr(self, key) == fields[key].default}
        return self.model_dump(
            mode="json", exclude=unsaid, exclude_none=True, serialize_as_any=True
        )


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "is required"
    elif problem["type"] == "model_type":
        message = "must be a table of keys"
    elif problem["type"] == "tuple_type":
        message = "must be a list (in TOML, [[double brackets]] make a list of tables)"
    else:
        message = message.replace("Input should", "must").replace("Tuple should", "must")
        if isinstance(problem["input"], int | float | str):
            message += f" (got {str(problem['input'])[:40]})"
    return f"{key.lstrip('.')}: {message}" if key else message
