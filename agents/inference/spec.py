"""The settings of a training run that are needed to play its network."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from copace.envs.core.options import Options
from copace.envs.schema import Integer

DEFAULT_OTHERS = "ip-tuned"  # Beside a learner's seats, in a market without a task.


class PolicySpec(Options):
    """The environment options of a trained network, whom it plays, and what its inputs are.

    The configs in `copace.agents.training.config` describe each field. A run that does not store
    one has the default given here.
    """

    task: str | None = None
    algorithm: Literal["ppo", "sac", "mappo"]
    learner: Literal["shared", "agency", "seat", "independent"]
    seats: tuple[Integer, ...] | Literal["rotating"] | None = None
    others: Any = None
    memory: bool = False
    role_input: bool = True
    rank_input: bool = False
    record_input: bool = True
    abstain: bool = False

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Return the part of a run's settings that matters in play."""
        fields = {name: settings[name] for name in cls.model_fields if name in settings}
        if fields.get("levels") == 0:  # How a task's run stores continuous actions.
            fields["levels"] = None
        if "seats" not in fields:
            # Every run stores `seat` and `others`, even if they meant nothing.
            is_seat = settings.get("learner") == "seat"
            fields["seats"] = (settings.get("seat", 0),) if is_seat else None
            fields["others"] = settings.get("others", DEFAULT_OTHERS) if is_seat else None
        return cls(**fields)

    @property
    def has_abstain_head(self) -> bool:
        """Whether the actor has an output for not bidding. Level 0 of `levels` is that already."""
        return self.abstain and not self.levels

    @property
    def keeps_records(self) -> bool:
        """Whether the inputs hold each symbol's record, which only public feedback can give."""
        is_known = self.memory and bool(self.messages) and self.feedback == "public"
        return is_known and self.record_input

    def options(self) -> dict[str, Any]:
        """Return the environment options among the fields."""
        return {name: getattr(self, name) for name in Options.model_fields}
