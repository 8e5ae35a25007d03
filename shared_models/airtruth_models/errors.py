"""The error that a user can do something about."""


class AirtruthError(ValueError):
    """Bad input or a failed operation. The message names the place, the cause and the remedy."""
