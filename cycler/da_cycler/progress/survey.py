"""What a run directory holds, against what its plan says that it should."""

from collections.abc import Container, Iterable
from pathlib import Path

from da_cycler.cycle.graph import Place, Step
from da_cycler.cycle.plan import Plan
from da_cycler.progress.failures import read_failures
from da_cycler.store.records import Output
from da_cycler.store.run_directory import STAGES

FINISHED = ("done", "pruned")
WORST_FIRST = ("failed", "damaged", "outdated", "missing", "pruned", "done")


def is_member_state(path: Path) -> bool:
    return path.parent.name in STAGES


class Survey:
    """Reads every file, and checks its values and what it was made from."""

    def __init__(self, plan: Plan, trusted: Container[Output] = ()) -> None:
        """The `trusted` files were found whole a moment ago, and are not read again."""
        self.plan, self._trusted = plan, trusted
        self.files = {
            output.path: self._condition(step, output)
            for step in plan.steps.values()
            for output in step.outputs
        }
        self.steps = {
            place: min((self.files[out.path] for out in step.outputs), key=WORST_FIRST.index)
            for place, step in plan.steps.items()
        }
        self.failures = [
            failure
            for failure in read_failures(plan.run)
            if self.steps.get(failure.place, "done") not in FINISHED
            and plan.steps[failure.place].fingerprint == failure.fingerprint
        ]
        self.steps |= {failure.place: "failed" for failure in self.failures}

    def _condition(self, step: Step, output: Output) -> str:
        condition = (
            "done" if output in self._trusted and output.path.exists() else output.condition()
        )
        if condition in ("missing", "outdated") and is_member_state(output.path):
            _, arm, cycle, _ = step.place
            if self.plan.run.pruned(str(arm), cycle).exists():
                return "pruned"
        return condition

    def whole(self) -> set[Output]:
        outputs = (output for step in self.plan.steps.values() for output in step.outputs)
        return {output for output in outputs if self.files[output.path] == "done"}

    def to_do(self, redo: Iterable[Place] = ()) -> list[Step]:
        """The unfinished steps, and those that must give them back their pruned inputs."""
        wanted: set[Place] = {place for place, state in self.steps.items() if state not in FINISHED}
        wanted.update(redo)
        for place, step in reversed(self.plan.steps.items()):
            if place in wanted:
                wanted.update(need for need in step.needs if self.steps[need] == "pruned")
        return [step for place, step in self.plan.steps.items() if place in wanted]
