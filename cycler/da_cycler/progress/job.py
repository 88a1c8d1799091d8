"""The steps left to do in a locked run directory, and the records kept while they are done."""

import time
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from da_cycler.cycle.graph import Place, Step
from da_cycler.cycle.plan import Plan, plan_of
from da_cycler.models.interface import BlewUp, ModelFailed
from da_cycler.progress import code_versions, recovery_actions
from da_cycler.progress.failures import (
    RERUN_HALVINGS,
    Failure,
    TimedOut,
    blocked_steps,
    explain,
    write_failures,
)
from da_cycler.progress.file_check import FileCheck
from da_cycler.progress.slow_steps import SlowSteps
from da_cycler.results.score_table import score_line
from da_cycler.store import atomic, folders, timings
from da_cycler.store.run_directory import CONFIG, MANIFEST, STAGES
from da_letkf import InputError


@dataclass(frozen=True)
class Selection:
    """Some of a plan's steps, which are laid out as they are reached."""

    plan: Plan
    places: list[Place]
    without_twin: Container[Place]

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[Step]:
        for place in self.places:
            step = self.plan.steps[place]
            yield replace(step, twin=None) if place in self.without_twin else step


class Job:
    def __init__(self, plan: Plan, redo: Sequence[Place] = ()) -> None:
        self.plan, self.run = plan, plan.run
        checked = FileCheck(plan)
        if not self.run.has_manifest() and any(
            "outdated" in c for c in checked.conditions.values()
        ):
            raise InputError(
                f"{self.run.root}: {MANIFEST} is missing or damaged, and {CONFIG} is not the "
                "config that made the results there. Restore one of them."
            )
        self._begun, self._done = False, 0
        self._redone = list(plan.with_dependants(redo))
        self._select_steps(checked, self._redone)
        self.is_all = len(self.steps) == len(checked.steps)  # the job has all the run's steps
        self.failures: list[Failure] = []
        self.halvings = plan.config.recovery.halvings
        self.slow_steps = SlowSteps(self.run)
        # A redo deletes results, so it begins only once the workers and the server have started.
        if not redo:
            self.begin()

    def _select_steps(self, checked: FileCheck, redo: Sequence[Place] = ()) -> None:
        # A redone step must not copy its twin's files if the user's code may have changed.
        named = set(redo) if self.plan.model.code_may_change else ()
        self.steps = Selection(self.plan, places := checked.to_do(redo), named)
        self._fingerprints = checked.done_fingerprints
        for place in places:
            self._fingerprints.pop(place, None)
        self._far_needs = checked.far_needs
        self._open = Counter(held for place in places for held in self._cycles_held(place))
        self._total = self._done + len(places)
        self._done_up_to = dict.fromkeys(self.plan.config.arms, 0)
        self._pruned_up_to = dict.fromkeys(self.plan.config.arms, 0)

    def _cycles_held(self, place: Place) -> list[tuple[str | None, int]]:
        """Return the arms and cycles that count as unfinished until this step is done.

        Pruning spares an unfinished cycle and the one before it, so the step's inputs are kept.
        """
        far = [(need.arm, need.cycle + 1) for need in self._far_needs.get(place, ())]
        return [(place.arm, place.cycle), *far]

    @property
    def progress(self) -> tuple[int, int]:
        """The number of steps that are done, and the number of all the job's steps."""
        return self._done, self._total

    @property
    def warnings(self) -> list[str]:
        """What the user should know before the work begins."""
        remade = code_versions.remaking_warnings(self.plan, self.steps.places)
        return [*self.plan.warnings, *remade]

    @property
    def remedies(self) -> list[str]:
        """A sentence for each forecast that was lost, or has its own time step."""
        return [*recovery_actions.losses(self.run), *recovery_actions.own_steps(self.run)]

    @property
    def advice(self) -> str:
        """What has failed, why, and what to do about it."""
        return explain(self.run, self.failures)

    def as_rerun(self) -> "Job":
        """Allow the job as many halvings of a time step as `cycler rerun` may try."""
        self.halvings = max(self.halvings, RERUN_HALVINGS)
        return self

    def begin(self) -> None:
        """Save the run's config, and delete the results that are to be redone.

        It frees space first, since the disk may be full.
        """
        if self._begun:
            return
        self._begun = True
        self.remove_leftovers()
        for arm in self.plan.config.arms:
            self._prune(arm)
        self.run.save()
        # These files are deleted now, so that an interrupted rerun still knows what is left to do.
        for place in self._redone:
            for output in self.plan.steps[place].outputs:
                output.path.unlink(missing_ok=True)
        write_failures(self.run, [])

    def remove_leftovers(self) -> None:
        """Remove the partial files that killed processes left, and the list of slow steps."""
        for leftover in list(self.run.root.rglob(f".*{atomic.PARTIAL}")):
            if leftover.is_dir():
                folders.remove(leftover)
            else:
                leftover.unlink(missing_ok=True)
        self.run.slow_steps.unlink(missing_ok=True)

    def finished(self, step: Step, seconds: float) -> None:
        timings.record(self.run, step.place.kind, step.place.arm, seconds)
        self.slow_steps.ended(step, seconds)
        self._fingerprints[step.place] = step.fingerprint
        self._done += 1
        for arm, cycle in self._cycles_held(step.place):
            self._open[arm, cycle] -= 1
            if arm in self._pruned_up_to and not self._open[arm, cycle]:
                self._unmark_if_whole(arm, cycle)
                self._prune(arm)

    def score_line(self, step: Step) -> str:
        return score_line(step, self.plan.model.clock)

    @contextmanager
    def timed(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        timings.record(self.run, "wall", None, time.monotonic() - started)

    def failed(self, step: Step, error: BaseException) -> Failure:
        self.slow_steps.ended(step, None)
        of_the_model = isinstance(error, ModelFailed | TimedOut)
        reason = (
            str(error) if of_the_model else " ".join(f"{type(error).__name__}: {error}".split())
        )
        blew_up = isinstance(error, BlewUp)
        self.failures.append(Failure(step.place, step.fingerprint, reason, blew_up, of_the_model))
        with suppress(OSError):  # on a full disk, the step will still show as missing
            write_failures(self.run, self.failures)
        return self.failures[-1]

    def deserves_second_try(self, step: Step, error: ModelFailed) -> bool:
        """Return whether to retry a user's model once before the run gives up this member.

        The cause may have passed without a trace, as when a disk was full for a moment.
        """
        is_at_stake = recovery_actions.is_dispensable(self.run, step.place)
        return is_at_stake and self.plan.model.may_fail_by_chance and not isinstance(error, BlewUp)

    def can_recover(self, failure: Failure) -> bool:
        halved = recovery_actions.halved(self.plan, failure, self.halvings)
        return bool(halved) or recovery_actions.may_be_lost(self.run, failure)

    def recover(self) -> list[str]:
        """Halve time steps or give up members to get past the failures, and plan the run anew.

        Returns a sentence for each action that was taken.
        """
        old = self.remedies
        before, self.run = (
            self.run,
            recovery_actions.with_recovery(self.plan, self.failures, self.halvings),
        )
        if self.run != before:
            self.run.save()
            self.plan = plan_of(self.run)
        self._select_steps(FileCheck(self.plan, trusted=self._fingerprints))
        self.give_up_on(self.failures)
        return [line for line in self.remedies if line not in old]

    def give_up_on(self, failures: Sequence[Failure]) -> None:
        """Leave out the steps that failed and would again, and all that wait for them."""
        blocked = blocked_steps(self.plan, failures)
        places = [place for place in self.steps.places if place not in blocked]
        self.steps = replace(self.steps, places=places)
        self.failures = [failure for failure in failures if blocked.get(failure.place) is failure]
        write_failures(self.run, self.failures)

    def _prune(self, arm: str) -> None:
        """Delete an arm's states, except in the `keep_cycles` cycles before its unfinished ones."""
        keep = self.plan.config.storage.keep_cycles
        if keep is None:
            return
        later = self.plan.cycles[self._done_up_to[arm] :]
        latest = next((cycle - 1 for cycle in later if self._open[arm, cycle]), later.stop - 1)
        self._done_up_to[arm] = latest
        for cycle in range(self._pruned_up_to[arm] + 1, latest - keep + 1):
            try:
                if not (mark := self.run.pruned(arm, cycle)).exists():
                    mark.write_text(" ".join(sorted(code_versions.in_cycle(self.run, arm, cycle))))
            except OSError:
                return  # the next cycle tries again
            for stage in STAGES:
                folders.remove(self.run.cycle(arm, cycle) / stage)
            self._pruned_up_to[arm] = cycle

    def _unmark_if_whole(self, arm: str, cycle: int) -> None:
        """Stop marking a cycle as pruned once all its files have been made again."""
        if (mark := self.run.pruned(arm, cycle)).exists():
            own = (s for p, s in self.plan.steps.near(cycle).items() if p[1:3] == (arm, cycle))
            if all(output.path.exists() for step in own for output in step.outputs):
                mark.unlink()
