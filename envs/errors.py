"""The package's own errors and warning."""


class InputError(ValueError):
    """Something that the caller supplied cannot be used. The message names the cause.

    Examples:
        >>> from copace.envs import InputError, parallel_env
        >>> try:
        ...     parallel_env(rotaton=True)
        ... except InputError as error:
        ...     print(error)
        unknown key 'rotaton'; did you mean 'rotation'?
    """


class NotApplicable(InputError):
    """A policy, equilibrium or bound does not exist for this scenario. The message says why.

    Examples:
        >>> from copace.baselines import make_policy
        >>> from copace.envs import NotApplicable
        >>> try:
        ...     make_policy("rlb", "symmetric")
        ... except NotApplicable as reason:
        ...     print("skipped")
        skipped
    """


class NonFiniteAction(InputError):
    """An action is NaN or infinite, as those of a network that has diverged are."""


class TaskConflict(InputError):
    """An entrant asks for an option that the task fixes at another value."""


class ScaleWarning(UserWarning):
    """The pacing step does not suit the scenario's money scale."""
