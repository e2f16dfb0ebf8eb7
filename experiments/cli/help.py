"""A command's help, with its flags in groups."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

from copace.envs.data.formats import LogFormat

_OWN_HEADING = "Options"
_MARKET_HEADING = "Changing the market"
_LOG_HEADING = "Reading logs"


class GroupedHelpCommand(TyperCommand):
    """A command whose help has its own options first, and those for reading logs last."""

    def heading(self, name: str) -> str:
        """Return the group of a parameter."""
        if name in LogFormat.model_fields:
            return _LOG_HEADING
        return _MARKET_HEADING if name in ("horizon", "rho", "logs") else _OWN_HEADING

    def more_sections(self) -> dict[str, list[tuple[str, str]]]:
        """Return any rows that are no flags, by their heading."""
        return {}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments, and each group of flags."""
        sections: dict[str, list[Any]] = defaultdict(list, {"Arguments": [], _OWN_HEADING: []})
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            heading = "Arguments" if is_argument else self.heading(parameter.name or "")
            sections[heading] += filter(None, [parameter.get_help_record(ctx)])
        sections |= self.more_sections()
        for heading in sorted(sections, key=lambda heading: heading == _LOG_HEADING):
            if sections[heading]:
                with formatter.section(heading):
                    formatter.write_dl(sections[heading])
