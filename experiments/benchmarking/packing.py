"""A game and a policy, packed for a job that may run in a worker that shares no disk with us."""

import inspect
import io
import marshal
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from copace.agents.external.pickling import ModelPickler
from copace.agents.external.strategy import StrategyPolicy
from copace.baselines.entrants import Source
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game
from copace.envs.seating import policies_in


class Packed:
    """Each job unpacks its own copy, so that no two share a policy or a partner.

    Attributes:
        is_storable: Whether a result may be reused, since no code of the user's takes part.
        is_ours: Whether only our baselines play, so that an exception is our own fault.
    """

    def __init__(self, game: Game, source: Source) -> None:
        has_our_partners = game.seats is None or game.partners.are_baselines
        self.is_storable = has_our_partners and not source.is_code
        self.is_ours = has_our_partners and bool(source.baseline)
        self._key = [game.identity(), source.baseline, source.record] if self.is_storable else None
        self._trace = game.scenario.trace  # It may be large, and never changes.
        policies = [source.policy, *policies_in(game.others)]
        self._content = _pickle_by_value((game, source), policies, self._trace)

    def identity(self) -> Any:
        """Return what stands for it in the key of a stored job."""
        return self._key

    def unpack(self) -> tuple[Game, Source]:
        """Return a new copy of the game and the policy."""
        unpickler = _Unpickler(io.BytesIO(self._content))
        unpickler.trace = self._trace
        return unpickler.load()


class _Unpickler(pickle.Unpickler):
    trace: Any

    def persistent_load(self, name: str) -> Any:
        return self.trace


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

    trace: Any = None  # It is left out.

    def persistent_id(self, part: Any) -> str | None:
        return "trace" if part is self.trace and part is not None else None

    def reducer_override(self, part: Any) -> Any:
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


def _pickle_by_value(content: Any, policies: list[Any], trace: Any) -> bytes:
    """Pickle with the code of the policies' own modules, which a worker may not have."""
    registered = cloudpickle.list_registry_pickle_by_value()  # The caller's own stay as they are.
    modules = set().union(*map(_user_modules, policies))
    modules = {module for module in modules if module.__name__ not in registered}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        file = io.BytesIO()
        pickler = _PolicyPickler(file)
        pickler.trace = trace
        pickler.dump(content)
        return file.getvalue()
    except Exception as error:  # Whatever the user's objects raise.
        raise InputError(
            f"{policies[0] or 'a partner'!r} cannot be sent to workers ({error}); name its class "
            "instead"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
