"""The failures that a user can mend. Each message is one line: the cause, then the way out."""


class RefsepError(ValueError):
    """An input cannot be processed. The command exits with 1, after doing the other inputs."""


class NoData(RefsepError):
    """Every pixel of an image is no-data."""


class OtherRank(RefsepError):
    """`--axes` names more or fewer axes than the array has."""


class UsageError(RefsepError):
    """The request is wrong whatever the input. The command exits with 2."""


class NoImage(RefsepError):
    """The file is sound, and holds nothing to filter."""


class RefsepWarning(UserWarning):
    """The Python functions' form of what the command prints as a warning and logs."""
