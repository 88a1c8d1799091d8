"""All the steps of an experiment, and what each waits for.

truth forecast ─→ observe ──────────┐
forecast (per member) ──────────→ analyse ─→ balance (per member) ─→ next cycle's forecast
                                      └─→ score
"""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import pandas as pd

from da_cycler.balancing import ARMS
from da_cycler.config.base import Config
from da_cycler.cycle.graph import Graph, Maker, Place, Step
from da_cycler.cycle.kinds import Kind
from da_cycler.cycle.step_builder import StepBuilder
from da_cycler.cycle.stored_observations import StoredObservations, open_observations
from da_cycler.models import model_of
from da_cycler.models.interface import Model
from da_cycler.store.run_directory import RunDirectory

BLOCK = 100  # cycles that are laid out together
Starts = tuple[Path | None, dict[str, list[Path]]]  # where the truth and each arm's members start


def lay_out(config: Config, add: StepBuilder, cycles: range, before: Starts | None) -> Starts:
    """Add the steps of these cycles, and return the files from which the next cycle starts.

    Each method of `add` adds a step, and returns the files that the step will make.
    """
    members = range(config.ensemble_size)
    if before:
        truth, starts = before[0], dict(before[1])
    else:
        truth = add.initial(None) if config.truth else None
        initial = [add.initial(member) for member in members]
        starts = dict.fromkeys(config.arms, initial)

    for cycle in cycles:
        truth = truth and add.forecast("truth", cycle, None, truth)
        observations = add.observe(cycle, truth)

        for arm, start in starts.items():
            alive = {m: start[m] for m in members if not add.run.is_lost(arm, cycle, m)}
            add.score_between(arm, cycle, alive)
            forecasts = {m: add.forecast(arm, cycle, m, alive[m]) for m in alive}
            if ARMS[arm].assimilates:
                analyses, feedback = add.analyse(arm, cycle, forecasts, observations)
                whole = add.redraw_lost(arm, cycle, analyses)
                starts[arm] = [add.balance(arm, cycle, m, whole[m]) for m in members]
                add.score(arm, cycle, truth, feedback, forecasts, analyses)
            else:
                starts[arm] = add.redraw_lost(arm, cycle, forecasts)
                add.score(arm, cycle, truth, observations, forecasts, {})
    return truth, starts


class Steps(Mapping[Place, Step]):
    """A run's steps by their place, in an order in which each comes after all that it needs.

    They are laid out on demand, a block of cycles at a time, so that a long run takes no more
    memory than a short one.
    """

    def __init__(self, builder: StepBuilder) -> None:
        self._builder, self._cycles = builder, range(1, builder.config.cycling.cycles + 1)
        # For each block: where its forecasts start, and the makers of the earlier files it reads.
        self._begins: list[tuple[Starts | None, dict[Path, Maker]]] = [(None, {})]
        self._block = lru_cache(maxsize=3)(self._lay_out)
        self._block(0)

    def __getitem__(self, place: Place) -> Step:
        if place.cycle > len(self._cycles):
            raise KeyError(place)
        return self.near(place.cycle)[place]

    def __iter__(self) -> Iterator[Place]:
        for cycle in self._cycles[::BLOCK]:
            yield from self.near(cycle)

    def __len__(self) -> int:
        return sum(len(self.near(cycle)) for cycle in self._cycles[::BLOCK])

    def near(self, cycle: int) -> dict[Place, Step]:
        """The steps of the block that has this cycle."""
        index = max(cycle - 1, 0) // BLOCK
        while len(self._begins) <= index:
            self._block(len(self._begins) - 1)
        return self._block(index).steps

    def _lay_out(self, index: int) -> Graph:
        add = copy(self._builder)  # an earlier block may have to be laid out in between
        # What a power cut spoils fails its checksum, and is made again from the states before it.
        # So only a run that prunes those must wait for the disk.
        sync = add.config.storage.keep_cycles is not None
        add.graph = Graph(partial(self._earlier_maker, index), sync)
        cycles = self._cycles[index * BLOCK : (index + 1) * BLOCK]
        starts = lay_out(add.config, add, cycles, self._begins[index][0])
        if len(self._begins) == index + 1:
            self._begins.append((starts, {}))
        return add.graph

    def _earlier_maker(self, index: int, path: Path) -> Maker:
        """Find the step that makes a file in a block before this one, and remember it."""
        known = self._begins[index][1]
        if path not in known:
            earlier = max(self._builder.run.cycle_of(path) - 1, 0) // BLOCK
            if earlier >= index:
                raise KeyError(f"no earlier step makes {path}")
            known[path] = self._block(earlier).makers[path]
        return known[path]


@dataclass(frozen=True)
class Plan:
    run: RunDirectory
    model: Model
    observations: StoredObservations | None  # if they come from the user's files
    steps: Steps

    @property
    def table(self) -> pd.DataFrame | None:
        """All of the user's own observations, with the cycle of each."""
        return self.observations.every_row() if self.observations else None

    @property
    def warnings(self) -> list[str]:
        return [*self.model.warnings, *(self.observations.warnings if self.observations else [])]

    @property
    def config(self) -> Config:
        return self.run.config

    @property
    def members(self) -> range:
        return range(self.config.ensemble_size)

    @property
    def cycles(self) -> range:
        return range(1, self.config.cycling.cycles + 1)

    def with_dependants(self, places: Iterable[Place]) -> Iterator[Place]:
        reached = set(places)
        for place, step in self.steps.items() if reached else ():
            if place in reached or reached.intersection(step.needs):
                reached.add(place)
                yield place


def plan_of(
    run: RunDirectory, observations: StoredObservations | None = None, use_reader: bool = False
) -> Plan:
    """Plan a run's steps, with the observations that it has stored unless others are given."""
    model = model_of(run.config, run.root)
    if observations:
        observations = replace(observations, model=model)
    elif run.config.observations.file:
        observations = open_observations(run, model, use_reader)
        if observations.unsaved and observations.index.is_network:
            observations = _following_the_truth(run, observations)
    return Plan(run, model, observations, Steps(StepBuilder(run, model, observations)))


def _following_the_truth(run: RunDirectory, network: StoredObservations) -> StoredObservations:
    """Drop the kept files of observations that the network's rows would give again anyway.

    Those cycles then depend on the truth again, and are observed anew if it is redone.
    """
    steps = plan_of(run, network.keeping({})).steps
    return network.keeping(
        {
            cycle: kept
            for cycle, kept in network.index.kept.items()
            if kept.fingerprint != steps[Place(Kind.OBSERVE, None, cycle)].fingerprint
        }
    )
