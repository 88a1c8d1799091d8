"""All the steps of an experiment, and what each waits for.

truth forecast ─→ observe ──────────┐
forecast (per member) ──────────→ analyse ─→ balance (per member) ─→ next cycle's forecast
                                      └─→ score
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from da_cycler.balancing import ARMS
from da_cycler.config.experiment import Experiment
from da_cycler.cycle.graph import Place, Step
from da_cycler.cycle.observation_files import read_own_copy
from da_cycler.cycle.recipes import Recipes
from da_cycler.models import model_of
from da_cycler.models.interface import Model
from da_cycler.store.run_directory import RunDirectory


def lay_out(config: Experiment, add: Recipes) -> None:
    """Each call adds a step, and returns the files that it will make."""
    members = range(config.ensemble.size)
    truth = add.initial(None) if config.truth else None
    initial = [add.initial(member) for member in members]
    starts = dict.fromkeys(config.arms, initial)

    for cycle in range(1, config.cycling.cycles + 1):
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


@dataclass(frozen=True)
class Plan:
    run: RunDirectory
    model: Model
    table: pd.DataFrame | None  # the user's own observations, with the cycle of each
    steps: dict[Place, Step]  # each after all that it needs

    @property
    def config(self) -> Experiment:
        return self.run.config

    @property
    def members(self) -> range:
        return range(self.config.ensemble.size)

    @property
    def cycles(self) -> range:
        return range(1, self.config.cycling.cycles + 1)

    def with_dependants(self, places: Iterable[Place]) -> Iterator[Step]:
        reached = set(places)
        for place, step in self.steps.items():
            if place in reached or reached.intersection(step.needs):
                reached.add(place)
                yield step


def plan_of(run: RunDirectory) -> Plan:
    model = model_of(run.config, run.root)
    table = read_own_copy(model)
    recipes = Recipes(run, model, table)
    lay_out(run.config, recipes)
    return Plan(run, model, table, recipes.graph.steps)
