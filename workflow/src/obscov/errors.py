"""The one error that is shown to users without a traceback."""


class InputError(ValueError):
    """A fault that the user can mend. The message names the place, the cause and what to do."""


class TooFew(InputError):
    """The departures were read, but do not give an R."""


class EstimateWarning(UserWarning):
    """Something about the data or the estimate that the user should know before using R."""
