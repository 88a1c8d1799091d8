"""The two ways in which the model refuses to go on."""


class ModelError(ArithmeticError):
    """A state went non-finite or non-positive, or an elliptic solve did not converge."""


class StateError(ValueError):
    """A file or dataset is not a valid state, or a state does not fit the model."""
