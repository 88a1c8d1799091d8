"""Noticing a step that takes far longer than others of its kind, as on a stuck worker."""

import time
from collections import defaultdict, deque
from contextlib import suppress
from statistics import median

from da_cycler.cycle.graph import Place, Step
from da_cycler.cycle.kinds import Kind
from da_cycler.store import atomic
from da_cycler.store.run_directory import RunDirectory

FAR_LONGER = 10
LEAST_SECONDS = 15.0  # a busy machine can hold up any step for some seconds
FIRST_SECONDS = 600.0  # for the model's first steps, which have nothing to be compared with


class SlowSteps:
    def __init__(self, run: RunDirectory) -> None:
        self._run = run
        self._began: dict[Place, float] = {}
        self._took: dict[Kind, deque[float]] = defaultdict(lambda: deque(maxlen=50))
        self._slow: dict[Place, str] = {}

    def began(self, step: Step) -> None:
        """Note that a worker has started this step. Any thread may call this."""
        self._began[step.place] = time.monotonic()

    def ended(self, step: Step, seconds: float | None) -> None:
        self._began.pop(step.place, None)
        if seconds is not None and not step.twin:  # a step with a twin only copies files
            self._took[step.place.kind].append(seconds)
        if self._slow.pop(step.place, None):
            self._publish()

    def usual(self, kind: Kind) -> float | None:
        """Return the median seconds of the latest steps of this kind, or None if none has ended."""
        return median(took) if (took := self._took[kind]) else None

    def new_warnings(self) -> list[str]:
        warnings = []
        for place, began in self._began.copy().items():
            seconds = time.monotonic() - began
            if (
                seconds > LEAST_SECONDS
                and place not in self._slow
                and seconds > self._seconds_allowed(place)
            ):
                took = self._took[place.kind]
                usual = f", where others of its kind took {median(took):.2g} s" if took else ""
                self._slow[place] = (
                    f"{place} has been running for more than {seconds:.0f} s{usual}. Its worker "
                    "may be stuck; recovery.timeout would kill the step and try again."
                )
                warnings.append(self._slow[place])
        if warnings:
            self._publish()
        return warnings

    def _seconds_allowed(self, place: Place) -> float:
        if took := self._took[place.kind]:
            return FAR_LONGER * median(took)
        if forecasts := self._took[Kind.FORECAST]:
            return FAR_LONGER * median(forecasts) * self._run.config.ensemble_size
        return FIRST_SECONDS

    def _publish(self) -> None:
        """Write the warnings to a file, since `cycler status` runs in another process."""
        with suppress(OSError):
            if self._slow:
                atomic.update_text(self._run.slow_steps, "\n".join(self._slow.values()))
            else:
                self._run.slow_steps.unlink(missing_ok=True)


def read_slow_steps(run: RunDirectory) -> list[str]:
    try:
        return run.slow_steps.read_text(errors="replace").splitlines()
    except OSError:
        return []
