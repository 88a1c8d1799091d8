"""Checking a run directory's files against its plan, to find the steps that are left to do."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path

from da_cycler.cycle.graph import Place
from da_cycler.cycle.plan import Plan
from da_cycler.progress.failures import read_failures
from da_cycler.store.records import Output
from da_cycler.store.run_directory import STAGES

FINISHED = ("done", "pruned")
WORST_FIRST = ("failed", "damaged", "outdated", "missing", "pruned", "done")


def is_member_state(path: Path) -> bool:
    return path.parent.name in STAGES


class FileCheck:
    """Reads every file, and checks its values and what it was made from."""

    def __init__(self, plan: Plan, trusted: Mapping[Place, str] | None = None) -> None:
        """Steps in `trusted`, an earlier check's `done_fingerprints`, are not read again."""
        self.plan, trusted = plan, trusted or {}
        self._is_pruned = lru_cache(16)(lambda arm, cycle: plan.run.pruned(arm, cycle).exists())
        self.steps: dict[Place, str] = {}  # the worst condition among each step's files
        self.done_fingerprints: dict[Place, str] = {}
        self.conditions: dict[Place, tuple[str, ...]] = {}  # one for each output of a step
        # The inputs of a step that lie further back than the previous cycle.
        self.far_needs: dict[Place, list[Place]] = {}
        shared: dict[tuple[str, ...], tuple[str, ...]] = {}
        for place, step in plan.steps.items():
            if far := [need for need in step.needs if need.cycle < place.cycle - 1]:
                self.far_needs[place] = far
            is_trusted = trusted.get(place) == step.fingerprint
            found = tuple(self._condition(place, output, is_trusted) for output in step.outputs)
            self.conditions[place] = shared.setdefault(found, found)
            self.steps[place] = min(found, key=WORST_FIRST.index)
            if self.steps[place] == "done":
                self.done_fingerprints[place] = step.fingerprint
        self.failures = [
            failure
            for failure in read_failures(plan.run)
            if self.steps.get(failure.place, "done") not in FINISHED
            and plan.steps[failure.place].fingerprint == failure.fingerprint
        ]
        self.steps |= {failure.place: "failed" for failure in self.failures}

    def _condition(self, place: Place, output: Output, is_trusted: bool) -> str:
        condition = "done" if is_trusted and output.path.exists() else output.condition()
        may_be_pruned = condition in ("missing", "outdated") and is_member_state(output.path)
        return "pruned" if may_be_pruned and self._is_pruned(place.arm, place.cycle) else condition

    def unfinished_files(self) -> Iterator[tuple[Path, str]]:
        for place in (place for place, state in self.steps.items() if state not in FINISHED):
            outputs = self.plan.steps[place].outputs
            for output, condition in zip(outputs, self.conditions[place], strict=True):
                if condition not in FINISHED:
                    yield output.path, condition

    def to_do(self, redo: Iterable[Place] = ()) -> list[Place]:
        """Return the steps that are unfinished or in `redo`, or remake pruned inputs for those."""
        wanted: set[Place] = {place for place, state in self.steps.items() if state not in FINISHED}
        wanted.update(redo)
        for place in reversed(self.steps) if "pruned" in self.steps.values() else ():
            if place in wanted:
                needs = self.plan.steps[place].needs
                wanted.update(need for need in needs if self.steps[need] == "pruned")
        return [place for place in self.steps if place in wanted]
