"""The step that runs a forecast, and stores its states."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

from da_cycler.models.interface import ForecastSpec, Model
from da_cycler.store.records import Output


def forecast(
    model: Model, spec: ForecastSpec, start: Path, times: Sequence[float], *outputs: Output
) -> None:
    """Write the state at each of the times to its output. One of the times is `spec.until`."""
    files = dict(zip(times, outputs, strict=True))
    deque(model.forecast(spec, start, sorted(times), files), maxlen=0)
