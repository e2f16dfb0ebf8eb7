"""A game and a policy, packed for a job that may run in a worker that shares no disk with us."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from copace.agents.copies.copier import (
    FOR_WORKERS,
    Actions,
    Copier,
    Trial,
    Undecided,
    agree,
    doubt_note,
    thaw,
)
from copace.agents.copies.probe import Probe
from copace.agents.copies.reachable import Reachable
from copace.agents.policy import as_policy
from copace.baselines.entrants import Source
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game, game_of
from copace.envs.seating import name_of, policies_in

_PROBE_EPISODES = 2


class Packed:
    """Each job unpacks its own copy, so that no two share a policy or a partner.

    Attributes:
        is_storable: Whether a result may be reused, since no code of the user's takes part.
        is_ours: Whether only our baselines play, so that an exception is our own fault.
        note: What the row's label must say of the copy, or "".
    """

    def __init__(self, game: Game, source: Source) -> None:
        has_our_partners = game.seats is None or game.partners.are_baselines
        self.is_storable = has_our_partners and not source.is_code
        self.is_ours = has_our_partners and bool(source.baseline)
        self._key = [game.identity(), source.baseline, source.record] if self.is_storable else None
        partners = [] if has_our_partners else game.partners.policies
        content = game, source, partners, list(policies_in(game.others))
        copier = Copier(content, None if self.is_storable else _play, FOR_WORKERS)
        if not copier.mould:
            raise InputError(
                f"{name_of(source.policy or 'a partner')} cannot be sent to workers, as "
                f"{copier.failure}; name a class that makes all that it needs itself"
            )
        self._mould = copier.mould
        self._expected = None if copier.doubt else copier.actions
        self.note = doubt_note(copier.doubt)

    def identity(self) -> Any:
        """Return what stands for it in the key of a stored job."""
        return self._key

    def unpack(self) -> tuple[Game, Source]:
        """Return a new copy of the game and the policy.

        Raises:
            InputError: If the copy acts differently here than the original did.
        """
        content = thaw(self._mould)
        if expected := self._expected:
            with suppress(Undecided):
                trial = Trial(Reachable(content))
                if not agree(lambda: expected, partial(trial, partial(_play, content))):
                    raise InputError(
                        "its copy in a worker acts differently, perhaps for a library's setting "
                        "or a file; name a class that sets up all that it needs itself"
                    )
        return content[:2]


def _play(content: Any) -> Actions:
    """Play a few steps with each policy that may be the user's."""
    game, source, partners, _ = content
    shape = _PROBE_EPISODES, game.scenario.size
    plays = [Probe(game_of(game.scenario), shape).play(partner) for partner in partners]
    if source.is_code:
        members = {0: game.own_members[0]} if game.apart or game.seats else None
        plays.append(Probe(game, shape, members).play(as_policy(source.policy)))
    return [actions for play in plays for actions in play]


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
