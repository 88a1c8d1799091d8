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
    needs: list["QueuedStep"] = field(
        compare=False
    )  # those of its inputs that are on the steps_left
    followers: list["QueuedStep"] = field(compare=False, default_factory=list)
    waits: int = field(compare=False, default=0)
    is_over: bool = field(compare=False, default=False)
    failed: bool = field(compare=False, default=False)  # or one of its inputs did
    future: Any = field(compare=False, default=None)


class StepQueue:
    def __init__(self, steps: Iterable[Step], can_wait: Callable[[Step], bool]) -> None:
        """The steps come cycle by cycle, each after all that it needs.

        One that `can_wait` lets those of the next cycle go first.
        """
        self._can_wait = can_wait
        self.last_cycle = math.inf  # beyond which nothing is ready
        self._coming = enumerate(steps)
        self._latest: dict[
            Place, QueuedStep
        ] = {}  # those of the last two cycles, and all still open
        self._failed: set[Place] = set()  # and those that would have needed them
        self._ready: list[tuple[int, bool, QueuedStep]] = []
        self._cycle = self._waiting = 0

    def next_ready(self) -> QueuedStep | None:
        """The earliest step whose inputs are there."""
        while not self._ready and self._waiting < LOOK_AHEAD and self._cycle <= self.last_cycle:
            if not (coming := next(self._coming, None)):
                break
            self._add(*coming)
        if self._ready and self._ready[0][-1].step.place.cycle <= self.last_cycle:
            return heapq.heappop(self._ready)[-1]
        return None

    def end(self, item: QueuedStep, failed: bool) -> None:
        """What needs a failed step will never run. Its twins then go it alone."""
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
