"""Telling users' code from libraries', and reading which names it uses."""

import dis
import functools
import inspect
import os
import sys
import sysconfig
from itertools import pairwise
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from copace.agents.policy import FunctionPolicy, Policy

_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_IMMUTABLE_TYPE = 1 << 8  # The flag of a class whose attributes cannot be set.
_ADDERS = ("append", "extend", "add")


class UserCode:
    """Says which functions, classes and modules are the user's.

    They are those of a script, a notebook or a module that is not installed, and those of an
    installed package that a policy comes from.
    """

    def __init__(self) -> None:
        self._policy_packages: set[str] = set()

    def add_policy(self, policy: Policy) -> None:
        """Count the package that defines a policy as the user's."""
        source: Any = type(policy)
        if isinstance(policy, FunctionPolicy):
            source = inspect.unwrap(getattr(policy.function, "func", policy.function))
        if isinstance(source, type | FunctionType | MethodType):
            self._policy_packages.add(str(source.__module__).partition(".")[0])

    def __contains__(self, code: Any) -> bool:
        if isinstance(code, FunctionType):
            return self._has_module(code.__globals__)
        if isinstance(code, ModuleType):
            return self._has_module(vars(code))
        if not isinstance(code, type) or code.__flags__ & _IMMUTABLE_TYPE:
            return False
        module = sys.modules.get(code.__module__)
        if module is not None and code.__module__ not in ("builtins", "abc", "types"):
            return self._has_module(vars(module))
        # It was made by `exec` or `type(...)`, or was unpickled by a worker that lacks its module.
        methods = [entry for entry in vars(code).values() if isinstance(entry, FunctionType)]
        return any(method in self for method in methods) if methods else module is None

    def _has_module(self, namespace: dict[str, Any]) -> bool:
        package = str(namespace.get("__name__")).partition(".")[0]
        if package == "copace":
            return False
        if package == "__main__" or package in self._policy_packages:
            return True
        # A compiled submodule may have no file, so its package's counts.
        path = namespace.get("__file__") or getattr(sys.modules.get(package), "__file__", None)
        if not path:
            return package not in sys.stdlib_module_names
        is_installed = "site-packages" in path or "dist-packages" in path
        return not is_installed and not path.startswith(_STANDARD_LIBRARY)


class NameUsage:
    """How the code found so far uses the names of globals, closure variables and attributes.

    This only proposes what to copy. A check of the copy's behaviour has the last word.
    """

    def __init__(self) -> None:
        self.used: set[str] = set()
        self.added_to: set[str] = set()  # As in `name.append(...)`.
        self.read: set[str] = set()  # In any other way.
        self.assigned: set[str] = set()

    def scan(self, code: CodeType) -> list[ModuleType]:
        """Take in a function's code, and return the loaded modules that it imports."""
        modules = []
        for (operation, name), (_, following) in pairwise([*_named_operations(code), ("", "")]):
            self.used.add(name)
            if operation == "IMPORT_NAME":
                modules += [sys.modules.get(one) for one in (name, name.partition(".")[0])]
            elif operation.startswith("STORE_"):
                self.assigned.add(name)
            else:
                (self.added_to if following in _ADDERS else self.read).add(name)
        return list(filter(None, modules))


@functools.lru_cache(maxsize=4096)
def _named_operations(code: CodeType) -> list[tuple[str, str]]:
    """Those on a name or a text, locals aside, here and in the functions that are inside."""
    operations = [
        (entry.opname, entry.argval)
        for entry in dis.get_instructions(code)
        if isinstance(entry.argval, str) and "FAST" not in entry.opname
        if entry.opname.startswith(("LOAD_", "STORE_", "IMPORT_"))
    ]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            operations += _named_operations(constant)
    return [entry for entry in operations if entry[0] != "LOAD_CLOSURE"]


def global_names(code: CodeType) -> set[str]:
    """Return the globals that a function uses. With `globals()`, any of its texts may be one."""
    operations = _named_operations(code)
    names = {name for operation, name in operations if operation.endswith("_GLOBAL")}
    return {name for _, name in operations} if "globals" in names else names
