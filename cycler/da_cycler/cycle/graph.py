"""A run's steps, each with what it waits for, in a form that any worker can carry out.

A step's fingerprint covers its own settings and its inputs' fingerprints, so it is known before
anything runs, and changes exactly when the step's result would.
"""

import hashlib
import json
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from da_cycler.balancing import ARMS
from da_cycler.cycle.kinds import Kind
from da_cycler.store import atomic, own_states
from da_cycler.store.records import Output


class Place(NamedTuple):
    kind: Kind
    arm: str | None  # "truth" too; None for what the arms share
    cycle: int
    member: int | None = None

    def __str__(self) -> str:
        arm = ARMS.get(self.arm or "")
        is_blending = self.kind == Kind.BALANCE and arm and arm.balancing == "blending"
        verb = "blend" if is_blending else self.kind
        member = "" if self.member is None else f"member {self.member}"
        return " ".join(filter(None, [verb, self.arm, f"cycle {self.cycle}", member]))

    @property
    def forecast(self) -> tuple[str, int, int | None] | None:
        """The arm, cycle and member of the forecast that this step runs or balances for."""
        if (offset := self.kind.traits.forecast_offset) is None:
            return None
        return str(self.arm), self.cycle + offset, self.member


@dataclass(frozen=True)
class Step:
    place: Place
    work: Callable[..., object]  # is called with the outputs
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
                        own_states.copy_companions(original.path, copy.path)
                        atomic.copy(original.path, copy.path)
        if any(output.condition() != "done" for output in self.outputs):
            self.work(*self.outputs)
        return time.perf_counter() - start


Maker = tuple[Place, str]  # the step that makes a file, with its fingerprint


class Graph:
    def __init__(self, earlier_maker: Callable[[Path], Maker], sync: bool) -> None:
        """Hold the steps of some cycles. `earlier_maker` finds the step for an earlier file."""
        self._earlier_maker, self._sync = earlier_maker, sync
        self.steps: dict[Place, Step] = {}  # each step comes after those that it needs
        self.makers: dict[Path, Maker] = {}
        self._first_made: dict[str, Step] = {}

    def add(
        self,
        place: Place,
        recipe: list[Any],
        inputs: Sequence[Path],
        paths: Sequence[Path],
        work: Callable[..., object],
        fingerprint: str = "",
    ) -> None:
        """Add a step whose `work` makes `paths` from `inputs`.

        `recipe` is all else that decides the result. A step that only restores a stored file is
        given that file's `fingerprint`.
        """
        makers = dict(self.makers.get(path) or self._earlier_maker(path) for path in inputs)
        text = json.dumps(
            [place.kind, place.cycle, place.member, recipe, list(makers.values())], sort_keys=True
        )
        fingerprint = fingerprint or hashlib.sha256(text.encode()).hexdigest()[:32]
        outputs = tuple(Output(path, fingerprint, self._sync) for path in paths)
        step = Step(place, work, outputs, tuple(makers))
        # Until their first analysis the arms are one ensemble, which need be run only once.
        twin = self._first_made.setdefault(fingerprint, step)
        if twin is not step:
            step = replace(step, twin=twin)
        self.steps[place] = step
        self.makers |= dict.fromkeys(paths, (place, fingerprint))
