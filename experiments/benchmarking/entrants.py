"""A policy packed for a worker that shares no disk with us."""

import hashlib
import inspect
import json
import marshal
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Self

import cloudpickle

from copace.agents.external.pickling import ModelPickler
from copace.agents.external.strategy import StrategyPolicy
from copace.agents.inference.trained_policy import POLICY_FILE, RUN_FILE, load_run, read_run
from copace.agents.loading import as_folder
from copace.agents.policy import as_policy, options_of
from copace.baselines.registry import BASELINES, imported, is_run_folder
from copace.envs.core.options import Options
from copace.envs.errors import InputError, NotApplicable


@dataclass(frozen=True)
class Entrant:
    """One policy, as an argument of a job. Exactly one attribute is set.

    Attributes:
        baseline: The name of one of our baselines.
        run_files: The files of a run folder, by name.
        pickled: A user's object or function.
    """

    baseline: str | None = None
    run_files: dict[str, bytes] | None = None
    pickled: bytes | None = None

    @classmethod
    def of(cls, policy: Any, options_type: type[Options] = Options) -> Self:
        """Pack a policy that is named as for `compare`, or raise InputError if it is not one."""
        if isinstance(policy, str) and policy in BASELINES:
            return cls(baseline=policy)
        if is_run_folder(policy):
            folder = as_folder(policy) or Path(policy)
            # Loading refuses a damaged run now, and completes its origin from files that stay here.
            origin = load_run(folder).origin
            record = read_run(folder)[0] | {"origin": origin}
            weights = (folder / POLICY_FILE).read_bytes()
            return cls(run_files={RUN_FILE: json.dumps(record).encode(), POLICY_FILE: weights})
        policy = imported(policy)
        with suppress_all_but_input_errors():
            options_of(as_policy(policy), options_type)
        return cls(pickled=_pickle_by_value(policy))

    @property
    def is_storable(self) -> bool:
        """Whether its results may be reused. A user's code may read files that we cannot see."""
        return self.pickled is None

    @property
    def steps(self) -> int:
        """A run's number of training steps, and 0 for any other policy."""
        return json.loads(self.run_files[RUN_FILE]).get("steps_done", 0) if self.run_files else 0

    def identity(self) -> Any:
        """Return what stands for this policy in the key of a stored job."""
        files = self.run_files or {}
        return self.baseline or {
            name: hashlib.sha256(content).hexdigest() for name, content in files.items()
        }

    @contextmanager
    def unpack(self) -> Iterator[Any]:
        """Yield the policy as `make_policy` takes it. A run's folder lasts as long as the block."""
        if self.run_files is None:
            yield self.baseline or cloudpickle.loads(self.pickled)
            return
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.run_files.items():
                (Path(folder) / name).write_bytes(content)
            yield Path(folder)


@contextmanager
def suppress_all_but_input_errors() -> Iterator[None]:
    """Wrap an early check of a policy. All but an InputError is left for its job to report."""
    try:
        yield
    except NotApplicable:
        pass
    except InputError:
        raise
    except (Exception, SystemExit):  # Whatever the user's code raises.
        pass


def _user_modules(policy: Any) -> set[ModuleType]:
    """Return the modules that define the policy or a function in it, unless they are installed."""
    if isinstance(policy, StrategyPolicy):
        return _user_modules(policy.build)
    if isinstance(policy, partial):
        parts = policy.func, *policy.args, *policy.keywords.values()
        return set().union(*map(_user_modules, parts))
    has_own_module = inspect.isroutine(policy) or inspect.isclass(policy)
    module = sys.modules.get(getattr(policy if has_own_module else type(policy), "__module__", ""))
    path = getattr(module, "__file__", None)
    libraries = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    if module is None or not path or path.startswith(libraries) or "site-packages" in path:
        return set()
    return set() if module.__name__.startswith("copace.") else {module}


class _PolicyPickler(ModelPickler):
    """Makes two changes to how cloudpickle sends a user's code."""

    def reducer_override(self, part: Any) -> Any:
        """Return how to rebuild one part of the policy."""
        if isinstance(part, CodeType):
            # cloudpickle drops the file name, which a failed entrant's traceback needs.
            return marshal.loads, (marshal.dumps(part),)
        reduced = super().reducer_override(part)
        if reduced is not NotImplemented and reduced[0].__name__ == "_make_skeleton_class":
            # With its tracking ID, a job in this process would get the user's own class, and
            # overwrite its methods. Without, each job gets a class of its own.
            make_class, (*definition, _tracking_id, extra), *state = reduced
            return make_class, (*definition, None, extra), *state
        return reduced


def _pickle_by_value(policy: Any) -> bytes:
    """Pickle the policy with the code of its own module, which a worker may not have."""
    registered = cloudpickle.list_registry_pickle_by_value()  # The caller's own stay as they are.
    modules = [module for module in _user_modules(policy) if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return _PolicyPickler.dumps(policy)
    except Exception as error:  # Whatever the user's objects raise.
        raise InputError(
            f"{policy!r} cannot be sent to workers ({error}); name its class instead"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
