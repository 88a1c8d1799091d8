"""All the steps of an experiment, and what each waits for.

    truth forecast ─→ observe ──────────┐
    forecast (per member) ──────────→ analyse ─→ blend (per member) ─→ next cycle's forecast
                                          └─→ score

A step's fingerprint covers its own settings and its inputs' fingerprints, so it is known before
anything runs, and changes exactly when the step's result would.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from da_cycler import draws, observation_file, scoring, steps
from da_cycler.balancing import ARMS
from da_cycler.records import Output
from da_cycler.run_directory import RunDirectory, input_name
from da_cycler.step import Place, Step
from da_letkf import InputError


class Plan:
    def __init__(self, run: RunDirectory) -> None:
        self.run, self.config = run, run.config
        self.members = range(self.config.ensemble.size)
        self.cycles = range(1, self.config.cycling.cycles + 1)
        self.steps: dict[Place, Step] = {}  # each after all that it needs
        self._makers: dict[Path, Step] = {}
        self._first_made: dict[str, Step] = {}
        self._set = cache(self.config.departures)
        self.table = self._read_observations()

        truth = self._initial(None, run.truth(0)) if self.config.truth else None
        initial = [self._initial(member, run.initial(member)) for member in self.members]
        starts = dict.fromkeys(self.config.arms, initial)
        for cycle in self.cycles:
            truth = truth and self._forecast("truth", cycle, None, truth)
            observations = self._observe(cycle, truth)
            for arm, start in starts.items():
                self._between(arm, cycle, start)
                forecasts = [self._forecast(arm, cycle, m, start[m]) for m in self.members]
                if ARMS[arm].assimilates:
                    *analyses, feedback = self._analyse(arm, cycle, forecasts, observations)
                    starts[arm] = [self._balance(arm, cycle, m, analyses[m]) for m in self.members]
                    self._score(arm, cycle, truth, feedback, forecasts, analyses)
                else:
                    starts[arm] = forecasts
                    self._score(arm, cycle, truth, observations, forecasts, [])

    def _initial(self, member: int | None, path: Path) -> Path:
        place = Place("initialise", "truth" if member is None else None, 0, member)
        origin = draws.given_perturbation(self.config, member) or {"seed": self.config.seed}
        recipe = [self.config.case.kind, self._set("case"), origin]
        self._add(place, recipe, [], [path], partial(steps.initialise, self.config, member))
        return path

    def _forecast(self, arm: str, cycle: int, member: int | None, start: Path) -> Path:
        run, until = self.run, self.config.cycling.time(cycle)
        if member is None:
            paths, lookback = [run.truth(cycle)], 0.0
        else:
            lookback = self.config.balancing(arm).lookback
            stages = ["forecast", "earlier"] if lookback else ["forecast"]
            paths = [run.member(arm, cycle, stage, member) for stage in stages]
        sections = ["model", "blending"] if cycle == 1 else ["model"]
        recipe = [until, lookback, self._set(*sections), run.override(arm, cycle, member)]
        work = partial(steps.forecast, run.config_of(arm, cycle, member), start, until, lookback)
        self._add(Place("forecast", arm, cycle, member), recipe, [start], paths, work)
        return paths[0]

    def _observe(self, cycle: int, truth: Path | None) -> Path:
        place, path = Place("observe", None, cycle), self.run.observations(cycle)
        if self.table is not None and self.run.observation_file:
            recipe = observation_file.fingerprint(observation_file.of_cycle(self.table, cycle))
            work = partial(steps.select_observations, self.config, cycle, self.run.observation_file)
            self._add(place, [recipe], [], [path], work)
        elif truth:
            work = partial(steps.observe, self.config, cycle, truth)
            self._add(place, [self.config.seed, self._set("observations")], [truth], [path], work)
        return path

    def _analyse(self, arm: str, cycle: int, forecasts: list[Path], observed: Path) -> list[Path]:
        paths = [self.run.member(arm, cycle, "analysis", member) for member in self.members]
        paths.append(self.run.feedback(arm, cycle))
        work = partial(steps.analyse, self.config, forecasts, observed)
        inputs = [*forecasts, observed]
        self._add(Place("analyse", arm, cycle), [self._set("analysis")], inputs, paths, work)
        return paths

    def _balance(self, arm: str, cycle: int, member: int, analysis: Path) -> Path:
        inputs = self._around(arm, cycle, member)
        if not inputs:
            return analysis
        # Balancing opens the next forecast, and so takes that forecast's step size.
        run, until, section = (
            self.run,
            self.config.cycling.time(cycle + 1),
            str(ARMS[arm].balancing),
        )
        recipe = [section, until, self._set(section), run.override(arm, cycle + 1, member)]
        work = partial(steps.balance, run.config_of(arm, cycle + 1, member), arm, inputs, until)
        path = run.member(arm, cycle, "balanced", member)
        self._add(Place("balance", arm, cycle, member), recipe, inputs, [path], work)
        return path

    def _around(self, arm: str, cycle: int, member: int) -> list[Path]:
        """What the arm's balancing reads of a member; nothing if it does not balance."""
        method = self.config.balancing(arm)
        if not cycle or not method.changes_state:
            return []
        stages = ["analysis", "forecast"] + ["earlier"] * bool(method.lookback)
        return [self.run.member(arm, cycle, stage, member) for stage in stages]

    def _score(
        self,
        arm: str,
        cycle: int,
        truth: Path | None,
        observed: Path,
        forecasts: list[Path],
        analyses: list[Path],
    ) -> None:
        inputs = [*filter(None, [truth]), observed, *forecasts, *analyses]
        work = partial(scoring.score, self.config, truth, observed, forecasts, analyses)
        recipe = [self.config.analysis.outlier_threshold]
        self._add(Place("score", arm, cycle), recipe, inputs, [self.run.scores(arm, cycle)], work)

    def _between(self, arm: str, cycle: int, starts: list[Path]) -> None:
        run, every = self.run, self.config.scores.every
        begin, until = self.config.cycling.time(cycle - 1), self.config.cycling.time(cycle)
        if not every:
            return
        multiples = range(math.floor(begin / every + 1e-6) + 1, math.ceil(until / every - 1e-6))
        if not multiples:
            return
        times = [multiple * every for multiple in multiples]
        members = [
            (run.config_of(arm, cycle, m), starts[m], self._around(arm, cycle - 1, m))
            for m in self.members
        ]
        inputs = [path for _, start, around in members for path in (start, *around)]
        overrides = [run.override(arm, cycle, member) for member in self.members]
        truth = None
        if self.config.truth:
            truth = run.config_of("truth", cycle, None), run.truth(cycle - 1)
            inputs.append(truth[1])
            overrides.append(run.override("truth", cycle, None))
        work = partial(scoring.score_between, self.config, arm, times, until, truth, members)
        recipe = [times, until, self._set("model", "blending"), overrides]
        self._add(Place("between", arm, cycle), recipe, inputs, [run.between(arm, cycle)], work)

    def _add(
        self,
        place: Place,
        recipe: list[Any],
        inputs: Sequence[Path],
        paths: Sequence[Path],
        work: Callable[..., None],
    ) -> None:
        makers = {self._makers[path].place: self._makers[path].fingerprint for path in inputs}
        text = json.dumps(
            [place.kind, place.cycle, place.member, recipe, list(makers.values())], sort_keys=True
        )
        fingerprint = hashlib.sha256(text.encode()).hexdigest()[:32]
        step = Step(place, work, tuple(Output(path, fingerprint) for path in paths), tuple(makers))
        # Until their first analysis the arms are one ensemble, which need be run only once.
        twin = self._first_made.setdefault(fingerprint, step)
        if twin is not step:
            step = replace(step, twin=twin)
        self.steps[place] = step
        self._makers |= dict.fromkeys(paths, step)

    def _read_observations(self) -> pd.DataFrame | None:
        path = self.run.observation_file
        if path is None:
            return None
        if not path.is_file() or self.run.root / input_name(path.read_bytes(), path.suffix) != path:
            raise InputError(
                f"{path}: the run's copy of its observations is missing or damaged. "
                "`cycler run` with the original config and this --out restores it."
            )
        return observation_file.read_by_cycle(self.config, path)

    def with_dependants(self, places: Iterable[Place]) -> Iterator[Step]:
        reached = set(places)
        for place, step in self.steps.items():
            if place in reached or reached.intersection(step.needs):
                reached.add(place)
                yield step
