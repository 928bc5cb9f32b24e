"""The warnings of this package."""

__all__ = ["LatentClassWarning"]


class LatentClassWarning(UserWarning):
    """The call succeeded, but its result should not be taken at face value."""
