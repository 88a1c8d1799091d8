"""Each kind of step in the plan: the files that it reads and makes, and what else decides them.

Stored runs depend on the lists called `recipe`, which go into the fingerprints. Never change one.
"""

import math
from functools import cache, partial
from pathlib import Path

from da_cycler.balancing import ARMS
from da_cycler.config.seeds import generator
from da_cycler.cycle import analysing, forecasting, observing, scoring
from da_cycler.cycle.graph import Graph, Place
from da_cycler.cycle.kinds import Kind
from da_cycler.cycle.stored_observations import StoredObservations
from da_cycler.models.interface import ForecastSpec, Model
from da_cycler.store.run_directory import RunDirectory

ByMember = dict[int, Path]  # without the members that are lost


class StepBuilder:
    graph: Graph  # to which the steps are added

    def __init__(self, run: RunDirectory, model: Model, stored: StoredObservations | None) -> None:
        self.run, self.config, self.model, self.stored = run, run.config, model, stored
        self._departures = cache(self.config.departures)

    def initial(self, member: int | None) -> Path:
        """Add the step for a member's initial state, or for the truth's if `member` is None."""
        path = self.run.truth(0) if member is None else self.run.initial(member)
        place = Place(Kind.INITIALISE, "truth" if member is None else None, 0, member)
        work = partial(self.model.initialise, member)
        self.graph.add(place, self.model.origin(member), [], [path], work)
        return path

    def forecast(self, arm: str, cycle: int, member: int | None, start: Path) -> Path:
        spec = forecast_spec(self.run, arm, cycle, member)
        if member is None:
            files, lookback = {spec.until: self.run.truth(cycle)}, 0.0
        else:
            files = {spec.until: self.run.member(arm, cycle, "forecast", member)}
            if lookback := self.config.balancing(arm).lookback:
                files[spec.until - lookback] = self.run.member(arm, cycle, "earlier", member)
        recipe = [spec.until, lookback, self.model.settings(spec), spec.limits, *spec.stops]
        paths = [*files.values()]
        work = partial(forecasting.forecast, self.model, spec, start, [*files])
        self.graph.add(Place(Kind.FORECAST, arm, cycle, member), recipe, [start], paths, work)
        return paths[0]

    def observe(self, cycle: int, truth: Path | None) -> Path:
        place, path = Place(Kind.OBSERVE, None, cycle), self.run.observations(cycle)
        if self.stored and (kept := self.stored.kept(cycle)):
            work = partial(observing.restore, self.stored.folder / kept.copy)
            self.graph.add(place, [], [], [path], work, kept.fingerprint)
        elif self.stored:
            rows, fingerprint, is_network = self.stored.of_cycle(cycle)
            recipe: list[object] = [fingerprint]
            if truth and is_network:
                errors = self.config.observations.model_dump(include={"noise", "error_std"})
                recipe += [self.config.seed, errors, self.config.analysis.operator]
                work = partial(observing.observe_network, self.model, cycle, rows, truth)
                self.graph.add(place, recipe, [truth], [path], work)
            else:
                work = partial(observing.select, self.model, cycle, rows)
                self.graph.add(place, recipe, [], [path], work)
        elif truth:
            recipe = [self.config.seed, self._departures("observations")]
            work = partial(observing.observe, self.model, cycle, truth)
            self.graph.add(place, recipe, [truth], [path], work)
        return path

    def analyse(
        self, arm: str, cycle: int, forecasts: ByMember, observed: Path
    ) -> tuple[ByMember, Path]:
        """Add the analysis, and return the paths of its members and of its feedback table."""
        members = {m: self.run.member(arm, cycle, "analysis", m) for m in forecasts}
        feedback, recipe = self.run.feedback(arm, cycle), [self._departures("analysis")]
        old, new = self._factors(arm, cycle - 1), self._factors(arm, cycle)
        work = partial(analysing.analyse, self.model, [*forecasts.values()], observed, old)
        inputs = [*forecasts.values(), observed, *filter(None, [old])]
        paths = [*members.values(), *filter(None, [new]), feedback]
        self.graph.add(Place(Kind.ANALYSE, arm, cycle), recipe, inputs, paths, work)
        return members, feedback

    def redraw_lost(self, arm: str, cycle: int, others: ByMember) -> list[Path]:
        """Add a draw for each lost member, and return the paths of all members' states."""
        stage, states = "analysis" if ARMS[arm].assimilates else "redrawn", dict(others)
        inputs = [*others.values()]
        for member in sorted(set(range(self.config.ensemble_size)) - set(others)):
            states[member] = path = self.run.member(arm, cycle, stage, member)
            donor = [*others].index(self._donor(arm, cycle, member))
            work = partial(analysing.redraw, self.model, cycle, member, inputs, donor)
            place = Place(Kind.REDRAW, arm, cycle, member)
            self.graph.add(place, [self.config.seed], inputs, [path], work)
        return [states[member] for member in sorted(states)]

    def balance(self, arm: str, cycle: int, member: int, analysis: Path) -> Path:
        """Add the arm's balancing, if it has any, and return the next forecast's start."""
        inputs = self._balancing_inputs(arm, cycle, member)
        if not inputs or self.run.is_lost(arm, cycle + 1, member):
            return analysis
        # Balancing opens the next forecast, and so takes that forecast's step size.
        spec, section = forecast_spec(self.run, arm, cycle + 1, member), str(ARMS[arm].balancing)
        recipe = [section, spec.until, self._departures(section), spec.limits]
        path = self.run.member(arm, cycle, "balanced", member)
        work = partial(self.model.balance, spec, inputs)
        self.graph.add(Place(Kind.BALANCE, arm, cycle, member), recipe, inputs, [path], work)
        return path

    def score(
        self,
        arm: str,
        cycle: int,
        truth: Path | None,
        observed: Path,
        forecasts: ByMember,
        analyses: ByMember,
    ) -> None:
        priors, posteriors = [*forecasts.values()], [*analyses.values()]
        factors = self._factors(arm, cycle)
        inputs = [*filter(None, [truth]), observed, *priors, *posteriors, *filter(None, [factors])]
        recipe, path = [self.config.analysis.outlier_threshold], self.run.scores(arm, cycle)
        work = partial(scoring.score, self.model, truth, observed, priors, posteriors, factors)
        self.graph.add(Place(Kind.SCORE, arm, cycle), recipe, inputs, [path], work)

    def score_between(self, arm: str, cycle: int, starts: ByMember) -> None:
        """Add a step that scores at the multiples of `scores.every` within this cycle, if any."""
        if not (every := self.config.scores.every):
            return
        begin, until = self.config.cycling.time(cycle - 1), self.config.cycling.time(cycle)
        multiples = range(math.floor(begin / every + 1e-6) + 1, math.ceil(until / every - 1e-6))
        if not (times := [multiple * every for multiple in multiples]):
            return
        repeats = [
            scoring.RepeatedForecast(
                forecast_spec(self.run, arm, cycle, m),
                start,
                self._balancing_inputs(arm, cycle - 1, m),
            )
            for m, start in starts.items()
        ]
        if self.config.truth:
            repeats.append(
                scoring.RepeatedForecast(
                    forecast_spec(self.run, "truth", cycle, None), self.run.truth(cycle - 1), []
                )
            )
        inputs = [path for repeat in repeats for path in (repeat.start, *repeat.balancing_inputs)]
        recipe = [
            times,
            until,
            self._departures("model", "blending"),
            [repeat.spec.limits for repeat in repeats],
        ]
        work = partial(scoring.score_between, self.model, times, repeats)
        path = self.run.between(arm, cycle)
        self.graph.add(Place(Kind.BETWEEN, arm, cycle), recipe, inputs, [path], work)

    def _factors(self, arm: str, cycle: int) -> Path | None:
        """Return the file of this analysis's inflation factors, or None unless they adapt."""
        adapts = cycle and ARMS[arm].assimilates and self.config.analysis.adaptive_inflation
        return self.run.inflation(arm, cycle) if adapts else None

    def _balancing_inputs(self, arm: str, cycle: int, member: int) -> list[Path]:
        """Return the files that balancing reads for a member, or [] if the arm does not balance."""
        method = self.config.balancing(arm)
        if not cycle or not method.changes_state:
            return []
        stages = ["forecast"] + ["earlier"] * bool(method.lookback)
        donor = self._donor(arm, cycle, member)
        before = [self.run.member(arm, cycle, stage, donor) for stage in stages]
        return [self.run.member(arm, cycle, "analysis", member), *before]

    def _donor(self, arm: str, cycle: int, member: int) -> int:
        """Return the member itself or, if it is lost, a random one whose forecast stands in."""
        if not self.run.is_lost(arm, cycle, member):
            return member
        others = [
            m for m in range(self.config.ensemble_size) if not self.run.is_lost(arm, cycle, m)
        ]
        return int(generator(self.config, f"donor of {member}", cycle).choice(others))


def forecast_spec(run: RunDirectory, arm: str, cycle: int, member: int | None) -> ForecastSpec:
    return ForecastSpec(
        arm, cycle, member, run.config.cycling.time(cycle), run.override(arm, cycle, member)
    )
