"""What a worker does once, before it takes a model's first step."""

from functools import cache

from da_cycler.for_flows import Model


def warm_up(model: Model) -> None:
    """Prepare this worker for a model, loading the built-in kernels only if it needs them."""
    if model.needs_kernels:
        _load_built_in_model()
    model.warm_up()


@cache
def _load_built_in_model() -> None:
    from da_flows.workers.compilation import load_kernels  # only workers need Numba

    load_kernels("model")
