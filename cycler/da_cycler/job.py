"""The work left in a claimed run directory, and the books kept while it is done."""

import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from da_cycler import atomic, timings
from da_cycler.failures import Failure, write_failures
from da_cycler.plan import Plan
from da_cycler.run_directory import STAGES
from da_cycler.step import Place, Step
from da_cycler.survey import Survey
from da_model import ModelError


class Job:
    def __init__(self, plan: Plan, redo: Sequence[Place] = ()) -> None:
        self.plan, self.run = plan, plan.run
        self.run.save()
        for leftover in self.run.root.rglob(f".*{atomic.PARTIAL}"):
            leftover.unlink(missing_ok=True)
        # Deleted first, so that an interrupted rerun still knows what is left of it.
        for step in plan.with_dependants(redo):
            for output in step.outputs:
                output.path.unlink(missing_ok=True)
        self.steps = Survey(plan).to_do()
        self.failures: list[Failure] = []
        write_failures(self.run, [])
        self._open = Counter((step.place.arm, step.place.cycle) for step in self.steps)
        self._pruned_up_to = dict.fromkeys(plan.config.arms, 0)
        for arm in plan.config.arms:
            self._prune(arm)

    def finished(self, step: Step, seconds: float) -> None:
        kind, arm, cycle, _ = step.place
        timings.record(self.run, kind, arm, seconds)
        self._open[arm, cycle] -= 1
        if arm in self._pruned_up_to and not self._open[arm, cycle]:
            self._prune(arm)

    def failed(self, step: Step, error: BaseException) -> Failure:
        blew_up = isinstance(error, ModelError)
        reason = " ".join((str(error) if blew_up else f"{type(error).__name__}: {error}").split())
        self.failures.append(Failure(step.place, step.fingerprint, reason, blew_up))
        with suppress(OSError):  # on a full disk, the step will still show as missing
            write_failures(self.run, self.failures)
        return self.failures[-1]

    def _prune(self, arm: str) -> None:
        """Drop the states that lie more than the kept cycles behind the arm's open work."""
        keep = self.plan.config.storage.keep_cycles
        if keep is None:
            return
        cycles = self.plan.cycles
        latest = next((cycle - 1 for cycle in cycles if self._open[arm, cycle]), len(cycles))
        for cycle in range(self._pruned_up_to[arm] + 1, latest - keep + 1):
            atomic.update_text(self.run.pruned(arm, cycle), "The members' states were pruned.\n")
            for stage in STAGES:
                shutil.rmtree(self.run.cycle(arm, cycle) / stage, ignore_errors=True)
            self._pruned_up_to[arm] = cycle
