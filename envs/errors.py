"""The package's own error and warning."""


class InputError(ValueError):
    """Something the caller supplied cannot be used. The message names the cause."""


class NotApplicable(InputError):
    """A policy, equilibrium or bound does not exist for this scenario. The message says why."""


class ScaleWarning(UserWarning):
    """The pacing step does not suit the scenario's money scale."""
