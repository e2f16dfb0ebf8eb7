"""The places outside an instance where code can keep state, and private values for them."""

import threading
from collections.abc import Callable, Hashable, Mapping
from types import CellType, FunctionType
from typing import Any

_SWAP_LOCK = threading.RLock()  # Two threads may play copies of the same code.


class UNDEFINED:
    """The value of a variable that does not exist. A class, so that it survives being copied."""


class Variable:
    """A name that belongs to a function, a class or a module."""

    def __init__(self, owner: Any, name: str) -> None:
        self.owner = owner
        self.name = name

    def __deepcopy__(self, memo: object) -> "Variable":
        return self  # It is a place, not a value.

    @property
    def key(self) -> Hashable:
        """Equal for the same place, by whichever owner it was reached."""
        raise NotImplementedError

    def get(self) -> Any:
        """Return its value, or UNDEFINED."""
        raise NotImplementedError

    def set(self, value: Any) -> None:
        """Assign it, or delete it if the value is UNDEFINED."""
        raise NotImplementedError


class Global(Variable):
    """A global of a module, or of the module in which a function was defined."""

    @property
    def _namespace(self) -> dict[str, Any]:
        return self.owner.__globals__ if isinstance(self.owner, FunctionType) else vars(self.owner)

    @property
    def key(self) -> Hashable:
        """The module's namespace, and the name."""
        return id(self._namespace), self.name

    def get(self) -> Any:
        """Return the global's value, or UNDEFINED."""
        return self._namespace.get(self.name, UNDEFINED)

    def set(self, value: Any) -> None:
        """Assign or delete the global."""
        if value is UNDEFINED:
            del self._namespace[self.name]
        else:
            self._namespace[self.name] = value


class ClosureVariable(Variable):
    """A variable that a function has from the function around it."""

    @property
    def _cell(self) -> CellType:
        return self.owner.__closure__[self.owner.__code__.co_freevars.index(self.name)]

    @property
    def key(self) -> Hashable:
        """The closure's cell, which several functions may share."""
        return id(self._cell)

    def get(self) -> Any:
        """Return the cell's contents, or UNDEFINED."""
        try:
            return self._cell.cell_contents
        except ValueError:
            return UNDEFINED

    def set(self, value: Any) -> None:
        """Fill or empty the cell."""
        if value is UNDEFINED:
            del self._cell.cell_contents
        else:
            self._cell.cell_contents = value


class Attribute(Variable):
    """An attribute of a class or of a function, such as a function's default arguments."""

    @property
    def key(self) -> Hashable:
        """The class or function, and the name."""
        return id(self.owner), self.name

    def get(self) -> Any:
        """Return the attribute's value, or UNDEFINED if it is missing or only inherited."""
        if isinstance(self.owner, type):
            return vars(self.owner).get(self.name, UNDEFINED)
        return getattr(self.owner, self.name, UNDEFINED)

    def set(self, value: Any) -> None:
        """Assign or delete the attribute."""
        if value is UNDEFINED:
            delattr(self.owner, self.name)
        else:
            setattr(self.owner, self.name, value)


class PrivateValues:
    """One copy's own values for variables that all copies of some code have in common.

    They are put in place for the length of a call, and the former values are then put back. So no
    code is copied, and classes keep their identity.
    """

    def __init__(self, values: Mapping[Variable, Any]) -> None:
        self._values = dict(values)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function with these values in place, and keep whatever it assigns to them."""
        if not self._values:
            return function(*arguments)
        with _SWAP_LOCK:
            self._swap()
            try:
                return function(*arguments)
            finally:
                self._swap()

    def _swap(self) -> None:
        for variable, value in self._values.items():
            current = variable.get()
            if current is not value:
                variable.set(value)
                self._values[variable] = current
