"""How an entrant's exception reaches the user, once the other jobs have finished."""

import warnings


class EntrantFailure(UserWarning):
    """An entrant raised an exception, so a table lacks it. The message ends with the traceback.

    The command line shows it after the table, and exits with code 1.
    """


def warn_of_failure(name: str, places: list[str], traceback: str) -> None:
    """Warn that an entrant failed in these markets or tasks, with the traceback of the first."""
    message = f"{name} failed on {', '.join(places)}, and has no score there.\n{traceback.rstrip()}"
    # Unlike `warnings.warn`, this does not go silent when the same failure happens again.
    warnings.warn_explicit(message, EntrantFailure, filename="copace benchmark", lineno=0)
