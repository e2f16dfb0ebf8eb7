"""The base of every settings object: strict, frozen, and with errors that name the key."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeGuard

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from copace.envs import limits
from copace.envs.errors import InputError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _ModelType
else:
    _ModelType = type(BaseModel)


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value.item() if isinstance(value, np.generic) else value


def _check_size(number: float) -> float:
    if abs(number) > limits.MONEY:
        bound = "at most" if number > 0 else "at least"
        raise ValueError(f"must be {bound} {math.copysign(limits.MONEY, number):g}")
    return number


Integer = Annotated[int, BeforeValidator(_plain_number)]
# A validator and not Field(le=...), which would silently replace a field's own tighter limit.
_NUMBER = (BeforeValidator(_plain_number), AfterValidator(_check_size))
Number = Annotated[float, *_NUMBER]
NonNegative = Annotated[float, Field(ge=0), *_NUMBER]
Positive = Annotated[float, Field(gt=0), *_NUMBER]


def is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    """Return whether a value does for a list: any sequence but text, such as a Hydra config's."""
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray)


def is_list_or_array(value: Any) -> bool:
    """Return whether a value has entries, where an array is not one table."""
    return is_list(value) or (isinstance(value, np.ndarray) and value.ndim > 0)


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return the end of an error message about an unknown word: the nearest choice, or all."""
    options = list(choices)
    nearest = difflib.get_close_matches(str(word), options, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(options)}"


class _RaisesInputError(_ModelType):
    # Overriding __init__ instead would run for nested models too and lose the key's full path.
    def __call__(cls, /, **fields: Any) -> Any:
        try:
            return super().__call__(**fields)
        except ValidationError as error:
            raise InputError(_explain(error)) from None


class Schema(BaseModel, metaclass=_RaisesInputError):
    """A frozen pydantic model that refuses unknown keys, and raises InputError."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    _quiet: ClassVar[tuple[str, ...]] = ()
    """Keys that `settings` leaves out at their defaults, so that stored fingerprints still hold."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            for key in value:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return value

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed.

        Args:
            **changes: The new values, by field.

        Returns:
            The copy. This object stays as it is.

        Raises:
            InputError: If a key is unknown, or the changed object is not valid.
        """
        return type(self)(
            **{**{name: getattr(self, name) for name in self._fields_set()}, **changes}
        )

    def _fields_set(self) -> list[str]:
        return [name for name in type(self).model_fields if name in self.model_fields_set]

    def settings(self) -> dict[str, Any]:
        """Return the fields as plain data, which the constructor takes again.

        Returns:
            A dict for JSON or TOML. Fields that are None are left out.
        """
        fields = type(self).model_fields
        omitted = {key for key in self._quiet if getattr(self, key) == fields[key].default}
        return self.model_dump(
            mode="json", exclude=omitted, exclude_none=True, serialize_as_any=True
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
