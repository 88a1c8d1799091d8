"""The work left in a claimed run directory, and the books kept while it is done."""

import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from da_cycler.cycle.graph import Place, Step
from da_cycler.cycle.plan import Plan
from da_cycler.models.interface import ModelFailed
from da_cycler.progress.failures import Failure, write_failures
from da_cycler.progress.survey import Survey
from da_cycler.store import atomic, timings
from da_cycler.store.run_directory import CONFIG, MANIFEST, STAGES
from da_letkf import InputError


class Job:
    def __init__(self, plan: Plan, redo: Sequence[Place] = ()) -> None:
        self.plan, self.run = plan, plan.run
        survey = Survey(plan)
        if not self.run.has_manifest() and "outdated" in survey.files.values():
            raise InputError(
                f"{self.run.root}: {MANIFEST} is missing or damaged, and {CONFIG} is not the "
                "config that made the results there. Restore one of them."
            )
        self._redone = list(plan.with_dependants(redo))
        self.steps = survey.to_do(step.place for step in self._redone)
        self.failures: list[Failure] = []
        self._open = Counter((step.place.arm, step.place.cycle) for step in self.steps)
        self._pruned_up_to = dict.fromkeys(plan.config.arms, 0)
        self._begun = False
        if not redo:  # which costs results, and so waits until the workers and the server are there
            self.begin()

    def begin(self) -> None:
        """Bring the directory in line with the job. It frees space first: the disk may be full."""
        if self._begun:
            return
        self._begun = True
        self.tidy()
        for arm in self.plan.config.arms:
            self._prune(arm)
        self.run.save()
        # Deleted, so that an interrupted rerun still knows what is left of it.
        for step in self._redone:
            for output in step.outputs:
                output.path.unlink(missing_ok=True)
        write_failures(self.run, [])

    def tidy(self) -> None:
        """Remove what killed processes were writing."""
        for leftover in self.run.root.rglob(f".*{atomic.PARTIAL}"):
            leftover.unlink(missing_ok=True)

    def finished(self, step: Step, seconds: float) -> None:
        kind, arm, cycle, _ = step.place
        timings.record(self.run, kind, arm, seconds)
        self._open[arm, cycle] -= 1
        if arm in self._pruned_up_to and not self._open[arm, cycle]:
            self._unmark_if_whole(arm, cycle)
            self._prune(arm)

    def failed(self, step: Step, error: BaseException) -> Failure:
        blew_up = isinstance(error, ModelFailed)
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
            try:
                if not (mark := self.run.pruned(arm, cycle)).exists():
                    mark.touch()
            except OSError:
                return  # the next cycle tries again
            for stage in STAGES:
                shutil.rmtree(self.run.cycle(arm, cycle) / stage, ignore_errors=True)
            self._pruned_up_to[arm] = cycle

    def _unmark_if_whole(self, arm: str, cycle: int) -> None:
        if (mark := self.run.pruned(arm, cycle)).exists():
            own = (s for place, s in self.plan.steps.items() if place[1:3] == (arm, cycle))
            if all(output.path.exists() for step in own for output in step.outputs):
                mark.unlink()
