"""Which step can be done next. Only the steps near the work under way are in memory."""

import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from da_cycler.cycle.graph import Place, Step

LOOK_AHEAD = 2000  # steps that may wait while later ones go first


@dataclass(order=True)
class QueuedStep:
    order: int
    step: Step = field(compare=False)
    needs: list["QueuedStep"] = field(compare=False)  # its inputs that are in the queue
    followers: list["QueuedStep"] = field(compare=False, default_factory=list)
    waits: int = field(compare=False, default=0)
    is_over: bool = field(compare=False, default=False)
    failed: bool = field(compare=False, default=False)  # it or one of its inputs failed
    future: Any = field(compare=False, default=None)


class StepQueue:
    def __init__(self, steps: Iterable[Step], can_wait: Callable[[Step], bool]) -> None:
        """The steps must come cycle by cycle, each after all that it needs.

        A step for which `can_wait` is true lets the next cycle's steps go first.
        """
        self._can_wait = can_wait
        self.last_cycle = math.inf  # no step of a later cycle is handed out
        self._coming = enumerate(steps)
        # These are the steps of the last two cycles, and all earlier ones that have not ended.
        self._latest: dict[Place, QueuedStep] = {}
        self._failed: set[Place] = set()  # failed steps, and all that depend on them
        self._ready: list[tuple[int, bool, QueuedStep]] = []
        self._cycle = self._waiting = 0

    def next_ready(self) -> QueuedStep | None:
        """Return the earliest step whose inputs are done, or None if there is none for now."""
        while not self._ready and self._waiting < LOOK_AHEAD and self._cycle <= self.last_cycle:
            if not (coming := next(self._coming, None)):
                break
            self._add(*coming)
        if self._ready and self._ready[0][-1].step.place.cycle <= self.last_cycle:
            return heapq.heappop(self._ready)[-1]
        return None

    def end(self, item: QueuedStep, failed: bool) -> None:
        """Record that a step has ended, and queue the steps that were waiting only for it.

        If it failed, the steps that need it never run. Those that would have copied its result
        compute it themselves.
        """
        item.failed, item.is_over, ended = failed, True, [item]
        while ended:
            item = ended.pop()
            for follower in (each for each in item.followers if not each.is_over):
                follower.waits -= 1
                if item.failed and item.step.place in follower.step.needs:
                    follower.failed = follower.is_over = True
                    self._waiting -= 1
                    ended.append(follower)
                elif not follower.waits:
                    self._waiting -= 1
                    self._queue(follower)
            item.needs, item.followers = [], []
            if item.failed:
                self._failed.add(item.step.place)

    def _add(self, order: int, step: Step) -> None:
        if step.place.cycle > self._cycle:
            self._cycle = step.place.cycle
            self._latest = {
                place: item
                for place, item in self._latest.items()
                if place.cycle == self._cycle - 1 or not item.is_over
            }
        needs = [self._latest[place] for place in step.needs if place in self._latest]
        twin = self._latest.get(step.twin.place) if step.twin else None
        self._latest[step.place] = item = QueuedStep(order, step, needs)
        if not self._failed.isdisjoint(step.needs):
            self._failed.add(step.place)
            item.failed, item.is_over, item.needs = True, True, []
            return
        for earlier in [*needs, twin] if twin else needs:
            if not earlier.is_over:
                earlier.followers.append(item)
                item.waits += 1
        if item.waits:
            self._waiting += 1
        else:
            self._queue(item)

    def _queue(self, item: QueuedStep) -> None:
        late = self._can_wait(item.step)
        heapq.heappush(self._ready, (item.step.place.cycle + late, late, item))
