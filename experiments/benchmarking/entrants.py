"""A policy packed for a worker that shares no disk with us."""

import hashlib
import inspect
import json
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, load_run
from copace.agents.policy import Policy, as_policy, options_of
from copace.baselines.registry import BASELINES, imported, is_run_folder, make_policy
from copace.envs.errors import InputError, NotApplicable
from copace.envs.scenarios.scenario import Scenario

FAILED = "it failed with"


@dataclass(frozen=True)
class Entrant:
    """Exactly one field is set."""

    baseline: str | None = None
    run_files: dict[str, bytes] | None = None
    pickled: bytes | None = None

    @classmethod
    def of(cls, policy: Any) -> "Entrant":
        if isinstance(policy, str) and policy in BASELINES:
            return cls(baseline=policy)
        if is_run_folder(policy):
            load_run(Path(policy))
            return cls(
                run_files={
                    name: (Path(policy) / name).read_bytes() for name in (RUN_FILE, POLICY_FILE)
                }
            )
        own = imported(policy)
        options_of(as_policy(own))
        return cls(pickled=_pickle_with_source(own))

    @property
    def is_known_in_full(self) -> bool:
        """A user's code may read files that we cannot see, so its results are never reused."""
        return self.pickled is None

    @property
    def steps(self) -> int:
        """Of training, where we know them."""
        return json.loads(self.run_files[RUN_FILE]).get("steps_done", 0) if self.run_files else 0

    def identity(self) -> Any:
        files = self.run_files or {}
        return self.baseline or {
            name: hashlib.sha256(content).hexdigest() for name, content in files.items()
        }

    def build(self, scenario: Scenario) -> Policy:
        if self.run_files is None:
            return make_policy(self.baseline or cloudpickle.loads(self.pickled), scenario)
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.run_files.items():
                (Path(folder) / name).write_bytes(content)
            return make_policy(Path(folder), scenario)


def _own_modules(policy: Any) -> set[ModuleType]:
    """Where the policy, and any function inside it, is defined, unless that is installed."""
    if isinstance(policy, partial):
        parts = policy.func, *policy.args, *policy.keywords.values()
        return set().union(*map(_own_modules, parts))
    named = inspect.isroutine(policy) or inspect.isclass(policy)
    module = sys.modules.get(getattr(policy if named else type(policy), "__module__", ""))
    path = getattr(module, "__file__", None)
    libraries = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    if module is None or not path or path.startswith(libraries) or "site-packages" in path:
        return set()
    return set() if module.__name__.startswith("copace.") else {module}


def _pickle_with_source(policy: Any) -> bytes:
    """The policy's own module travels with it."""
    modules = _own_modules(policy)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(policy)
    except Exception as error:  # Whatever the user's objects raise.
        raise InputError(
            f"{policy!r} cannot be sent to workers ({error}); name its class instead"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unless_it_fails(play: Callable[[], dict[str, Any]], entrant: Entrant) -> dict[str, Any]:
    """One policy's fault in one market must not cost everyone else their results."""
    try:
        return play()
    except NotApplicable as reason:
        return {"skipped": str(reason)}
    except Exception as error:  # Whatever the user's code raises.
        if entrant.baseline or isinstance(error, MemoryError):
            raise
        return {"skipped": f"{FAILED} {type(error).__name__}: {error}"}
