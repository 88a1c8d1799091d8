"""Which steps share a Prefect task. A task costs some 25 ms, and a bar in the UI's graph.

    forecast da cycle 2 member 7    a slow member
    forecast da cycle 2             the ensemble, if its members are quick
    da cycles 4 to 50               all of an arm's steps, if its whole cycle is quick

This follows the times that the steps have taken, and has no effect on their results.
"""

from collections import Counter
from itertools import takewhile
from typing import NamedTuple

from da_cycler.cycle.graph import Place
from da_cycler.cycle.kinds import Kind
from da_cycler.progress.job import Job

SLOW_MEMBER = 1.0  # seconds
QUICK_CYCLE = 0.5  # seconds, for all of an arm's steps
STRETCH = 10.0  # seconds of work in a task of many cycles
SHOWN_CYCLES = 3  # in this many first cycles, each stage always has a task of its own
SMALL_STATE = 2**20  # bytes; our own steps on it are taken to be quick until some are timed


class TaskGroup(NamedTuple):
    kind: str
    name: str
    size: int


class Grouping:
    """Assigns the job's present steps to tasks. A job that plans anew needs a new one."""

    def __init__(self, job: Job) -> None:
        self._job, self._first = job, max(job.steps.places[0].cycle, 1)
        self._counts = Counter(_stage(place) for place in job.steps.places)
        self._kinds = {(stage.kind, stage.arm) for stage in self._counts}
        self._stages: dict[Place, TaskGroup | None] = {}
        self._cycles: dict[tuple[str, int], TaskGroup | None] = {}

    def of(self, place: Place) -> TaskGroup | None:
        """Return the group that shares this step's task, or None if it has a task of its own."""
        lane, stage = _lane(place.arm), _stage(place)
        if (lane, place.cycle) not in self._cycles:
            self._group_cycles(lane, place.cycle)
        if group := self._cycles[lane, place.cycle]:
            return group
        if (size := self._counts[stage]) == 1:
            return None
        if stage not in self._stages:
            is_quick = self._seconds(place.kind) < SLOW_MEMBER
            self._stages[stage] = TaskGroup(place.kind, str(stage), size) if is_quick else None
        return self._stages[stage]

    def _group_cycles(self, lane: str, first: int) -> None:
        """Make one group of the lane's cycles from `first` on, if they are quick."""
        own = [(kind, arm) for kind, arm in self._kinds if _lane(arm) == lane]
        seconds = sum(self._counts[Place(k, arm, first)] * self._seconds(k) for k, arm in own)
        end = min(first + int(STRETCH / max(seconds, 0.01)), self._job.plan.cycles.stop)
        cycles = [*takewhile(lambda cycle: (lane, cycle) not in self._cycles, range(first, end))]
        if seconds > QUICK_CYCLE or first < self._first + SHOWN_CYCLES or len(cycles) < 2:
            self._cycles[lane, first] = None
            return
        size = sum(self._counts[Place(kind, arm, cycle)] for kind, arm in own for cycle in cycles)
        title = "observe" if lane == "truth" and not self._job.plan.config.truth else lane
        group = TaskGroup("cycles", f"{title} cycles {first} to {cycles[-1]}", size)
        self._cycles |= {(lane, cycle): group for cycle in cycles}

    def _seconds(self, kind: Kind) -> float:
        if (usual := self._job.slow_steps.usual(kind)) is not None:
            return usual
        model = self._job.plan.model
        is_unknown = kind.runs_the_model and not model.cost_follows_size
        return SLOW_MEMBER if is_unknown or model.state_bytes > SMALL_STATE else SLOW_MEMBER / 2


def _stage(place: Place) -> Place:
    return Place(place.kind, place.arm, place.cycle)


def _lane(arm: str | None) -> str:
    """Return the arm whose tasks a step may join. Steps without an arm join the truth's."""
    return arm or "truth"
