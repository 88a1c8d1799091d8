"""The exceptions that the package raises on purpose."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the row or field, and the cause."""


class NoFieldError(InputError):
    """A member's file has no variable with numbers on a grid."""
