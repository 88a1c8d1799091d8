"""One piece of a run's work, in a form that any worker can carry out."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from da_cycler import atomic
from da_cycler.balancing import ARMS
from da_cycler.records import Output


class Place(NamedTuple):
    kind: str  # initialise, forecast, observe, analyse, balance, score or between
    arm: str | None  # "truth" too; None for what the arms share
    cycle: int
    member: int | None = None

    def __str__(self) -> str:
        arm = ARMS.get(self.arm or "")
        verb = (
            "blend" if self.kind == "balance" and arm and arm.balancing == "blending" else self.kind
        )
        member = "" if self.member is None else f"member {self.member}"
        return " ".join(filter(None, [verb, self.arm, f"cycle {self.cycle}", member]))


@dataclass(frozen=True)
class Step:
    place: Place
    work: Callable[..., None]  # takes the outputs
    outputs: tuple[Output, ...]
    needs: tuple[Place, ...]
    twin: "Step | None" = None  # an earlier step with the very same result

    @property
    def fingerprint(self) -> str:
        return self.outputs[0].made_from

    def execute(self) -> float:
        """Make the outputs that are not whole and current, and return the seconds it took."""
        start = time.perf_counter()
        if self.twin:
            for original, copy in zip(self.twin.outputs, self.outputs, strict=True):
                if original.condition() == "done" and copy.condition() != "done":
                    with suppress(FileNotFoundError):  # pruned just now
                        atomic.write_bytes(copy.path, original.path.read_bytes())
        if any(output.condition() != "done" for output in self.outputs):
            self.work(*self.outputs)
        return time.perf_counter() - start
