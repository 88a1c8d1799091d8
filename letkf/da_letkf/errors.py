"""The one exception that the package raises on purpose."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the row or field, and the cause."""
