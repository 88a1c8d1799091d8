"""The paper's model, as a cycle sees it.

A member's files carry `model_steps`, the count of all steps spent on it so far.
"""

import math
import threading
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

import da_model
from da_cycler.balancing.method import Member
from da_cycler.config.by_model import BlendedConfig
from da_cycler.config.seeds import generator
from da_cycler.metrics import rms
from da_cycler.models import starts, trajectory
from da_cycler.models.coarsening import coarsened
from da_cycler.models.interface import Array, BlewUp, Clock, FieldInfo, ForecastSpec, Model, State
from da_cycler.store.records import Output, Record, Variables, read_record, write_record
from da_letkf import InputError, Members, read_observations
from da_model import FIELDS

SYMBOLS = {"rho": "ρ", "rho_u": "ρu", "rho_w": "ρw", "rho_v": "ρv", "P": "P", "pi_prime": "π′"}
KEPT_BYTES = 2**20  # a worker reuses its model only for states smaller than this


@contextmanager
def _blow_ups(where: str = "") -> Iterator[None]:
    try:
        yield
    except da_model.ModelError as error:
        raise BlewUp(f"{where}{error}") from None


class BlendedModel(Model):
    config: BlendedConfig
    cost_follows_size = can_halve_step = needs_kernels = True
    is_judged_by_analyses = False  # since imbalance shows only in the forecasts
    states_in_memory = 20  # its workspace, and the states of a step

    @property
    def description(self) -> str:
        case = self.config.case
        return f"the {case.name.replace('_', ' ')} on {case.nx} × {case.nz} cells"

    @property
    def clock(self) -> Clock:
        return Clock("s")

    @cached_property
    def fields(self) -> Mapping[str, FieldInfo]:
        grid = self._resting.grid
        shapes = {("z", "x"): grid.cell_shape, ("z_node", "x_node"): grid.node_shape}
        return {
            name: FieldInfo(
                field.dims, shapes[field.dims], field.units, field.long_name, SYMBOLS[name]
            )
            for name, field in FIELDS.items()
            if name in self.config.fields
        }

    @cached_property
    def coordinates(self) -> Variables:
        return self._resting.grid.coordinates()

    def locate(self, name: str, points: NDArray[np.int64]) -> dict[str, Array]:
        field = self.fields[name]
        z, x = (self.coordinates[dim][1] for dim in field.dims)
        rows, columns = np.unravel_index(points, field.shape)
        return {"x": x[columns], "z": z[rows]}

    def read_observations(self, path: Path, network: bool) -> pd.DataFrame:
        plain = None
        if not (network or self.analysis.variables or self.analysis.reader):
            known = None if self.analysis.operator else self.fields
            plain = read_observations(path, require_time=True, variables=known)
            if not plain.attrs.get("units"):
                return plain
        with TemporaryDirectory() as folder:  # the LETKF learns grids and units from a state's file
            fields = {name: np.ones(field.shape) for name, field in self.fields.items()}
            blank = Output(Path(folder, "state.nc"), "")
            write_state(blank, da_model.State(**fields, time=0.0, step=0), self._resting.grid)
            table = Members(blank.path, self.analysis).observations(path, network)
        if plain is not None:  # keep its times and columns, and take only the converted numbers
            converted = plain.assign(
                **{name: table[name] for name in ("x", "z", "value", "error_std")}
            )
            converted.attrs = {}
            return converted
        if "time" in table and table["time"].dtype.kind != "f":
            raise InputError(f"{path}: its times should be the model's seconds, and not dates")
        return table

    def read(self, path: Path) -> State:
        record = read_record(path)
        state = state_in(record)
        fields = coarsened(state.fields, self.config.case.nx)
        record = replace(record, arrays=record.arrays | fields)
        return State(fields, state.time, record.attributes["made_from"], record)

    def with_fields(self, state: State, fields: Mapping[str, Array]) -> State:
        arrays: Any = ChainMap({"time": state.native.arrays["time"]}, cast(Any, fields))
        return replace(state, fields=fields, native=replace(state.native, arrays=arrays))

    def origin(self, member: int | None) -> list[Any]:
        case, seed = self.config.case, {"seed": self.config.seed}
        origin = [case.identity, self._departures["case"], self._given_perturbation(member) or seed]
        if self._case.random:
            origin.append(seed)
        if (refine := self._refinement(member)) > 1:
            origin.append({"refine": refine})
        return origin

    def settings(self, spec: ForecastSpec) -> Any:
        # Blending counts for the first forecast, since every run starts with a blending step.
        blending = self._departures["blending"] if spec.cycle == 1 else {}
        return self._departures["model"] | blending

    def perturbation(self, member: int | None) -> tuple[float, ...]:
        random = generator(self.config, "truth" if member is None else "member", member or 0)
        drawn = (random.uniform(*ends) for ends in self._case.perturbation_ranges)
        return tuple(self._given_perturbation(member) or drawn)

    @_blow_ups()
    def initialise(self, member: int | None, out: Output) -> None:
        config = self.config
        model = config.case.build(config.model, refine=self._refinement(member))
        state = starts.initial_state(config, model, self.perturbation(member), member)
        code = {"code": digest} if (digest := starts.code_digest(config)) else {}
        write_state(out, state, model.grid, model_steps=0, **code)

    def check_code(self) -> None:
        super().check_code()
        starts.check_case(self.config)

    def forecast(
        self, spec: ForecastSpec, start: Path, times: Sequence[float], files: Mapping[float, Output]
    ) -> Iterator[State]:
        config, model, record = self.config, self._build(spec), read_record(start)
        state, cost, imbalance = state_in(record), _cost(record), math.nan
        with _blow_ups():
            steps = trajectory.steps_from(config, model, state, [*spec.stops, spec.until])
            following = next(steps, None)
            for time in times:
                stop = spec.stop_at(time)
                while following and (stop == spec.until or following.time <= (stop or time)):
                    if math.isnan(imbalance) and trajectory.regime_from(state) == "compressible":
                        imbalance = trajectory.imbalance(model, state, following)
                    cost += following.step - state.step
                    state, following = following, next(steps, None)
                seen = state if stop else trajectory.side_trip(config, model, state, time)
                if time in files and time == spec.until - self._lookback(spec):
                    cost += seen.step - state.step  # unlike other side trips, the arm needs it
                notes = {"model_steps": cost, "imbalance": imbalance} if stop else {}
                if time in files:
                    write_state(files[time], seen, model.grid, **notes)
                fields = coarsened(seen.fields, config.case.nx)
                arrays, attributes = fields | {"time": np.array(seen.time)}, seen.attributes()
                native = replace(record, arrays=arrays, attributes=attributes | notes)
                yield State(fields, seen.time, native=native)

    def _lookback(self, spec: ForecastSpec) -> float:
        return 0.0 if spec.member is None else self.config.balancing(spec.arm).lookback

    def as_ensemble(self, states: Sequence[State]) -> xr.Dataset:
        fields = {
            name: (("member", *field.dims), np.stack([state.fields[name] for state in states]))
            for name, field in self.fields.items()
        }
        return xr.Dataset(fields, coords=self._labels)

    def write_analysis(
        self, analysis: xr.Dataset, forecasts: Sequence[State], outputs: Sequence[Output]
    ) -> list[str]:
        fields = {name: analysis.variables[name].data for name in self.fields}

        def states() -> Iterator[da_model.State]:
            for k, prior in enumerate(forecasts):
                yield replace(state_in(prior.native), **{n: q[k] for n, q in fields.items()})

        for member, state in enumerate(states()):
            with _blow_ups(f"in the analysis of member {member}, "):
                state.check()
        for output, state, prior in zip(outputs, states(), forecasts, strict=True):
            write_state(output, state, self._resting.grid, model_steps=_cost(prior.native))
        return []

    @_blow_ups()
    def balance(
        self, spec: ForecastSpec, inputs: Sequence[Path], out: Output | None = None
    ) -> State:
        model, (member, cost) = self._build(spec), _read_member(inputs)
        balanced = self.config.balancing(spec.arm).balance(model, member, spec.until)
        if out:
            balanced.state.check()
            write_state(out, balanced.state, model.grid, model_steps=cost + balanced.cost)
        return State(balanced.state.fields, balanced.state.time)

    def halved(self, spec: ForecastSpec) -> dict[str, float]:
        stepping = self.config.model.limited(spec.limits)
        span = spec.until - self.config.cycling.time(spec.cycle - 1)  # no step is longer than this
        return {
            "cfl": stepping.cfl / 2,
            "max_dt": min(stepping.max_dt or span, span) / 2,
            "halvings": spec.limits.get("halvings", 0) + 1,
        }

    @property
    def warnings(self) -> list[str]:
        warnings = starts.changed_file_warnings(self.config, self.root)
        if (cfl := self.config.model.cfl) > 1:
            warnings.append(
                f"model.cfl = {cfl:g} is above 1, where the advection is unstable. A forecast may "
                "blow up, or finish with a wrong result."
            )
        return warnings

    @property
    def truth_bytes(self) -> int:
        return self.state_bytes * self._refinement(None) ** 2

    @property
    def derived(self) -> Mapping[str, FieldInfo]:
        cells = self.fields["P"]
        return {"p_prime": FieldInfo(cells.dims, cells.shape, "Pa", "pressure perturbation", "p′")}

    def values(self, state: State, name: str) -> Array:
        if name != "p_prime":
            return state.fields[name]
        return self._resting.pressure_perturbation(state_in(state.native))

    def diagnose(
        self, forecasts: Sequence[State], analyses: Sequence[State]
    ) -> dict[str, dict[str, float]]:
        records = [state.native for state in forecasts]
        scores = {
            "model_steps": sum(map(_cost, records)),
            "imbalance": rms([record.attributes["imbalance"] for record in records]),
        }
        if not analyses:
            return {"forecast": scores}
        model = self._stepper({}, 1)
        after, before = (
            trajectory.imbalance_ahead(model, (state_in(state.native) for state in states))
            for states in (analyses, forecasts)
        )
        analysed = scores | {"imbalance": after, "imbalance_before": before}
        return {"forecast": scores, "analysis": analysed}

    @cached_property
    def _resting(self) -> da_model.Model:
        """A model for grids and diagnostics. Never step it, since threads share it."""
        return self.config.build_model()

    @cached_property
    def _labels(self) -> xr.Coordinates:
        return xr.Coordinates(self.coordinates)

    @cached_property
    def _case(self) -> da_model.Case:
        return self.config.case.described

    @cached_property
    def _departures(self) -> dict[str, dict[str, Any]]:
        return {name: self.config.departures(name) for name in ("case", "model", "blending")}

    def _build(self, spec: ForecastSpec) -> da_model.Model:
        return self._stepper(spec.limits, self._refinement(spec.member))

    def _stepper(self, limits: Mapping[str, float], refine: int) -> da_model.Model:
        """Return a model that only this thread steps.

        On a small grid, making its work arrays costs as much as a step, so it is reused.
        """
        kept = self._of_thread.__dict__ if self.truth_bytes < KEPT_BYTES and not limits else {}
        if (key := f"refined {refine}") not in kept:
            kept[key] = self.config.case.build(self.config.model.limited(limits), refine=refine)
        model: da_model.Model = kept[key]
        return model

    @cached_property
    def _of_thread(self) -> threading.local:
        return threading.local()

    def _refinement(self, member: int | None) -> int:
        return self.config.truth.refine if self.config.truth and member is None else 1

    def _given_perturbation(self, member: int | None) -> list[float]:
        """Return the config's perturbation of a member or the truth, or [] if it is drawn."""
        truth, members = self.config.truth, self.config.ensemble.perturbations
        if member is None:
            return truth.perturbation if truth else []
        return members[member] if members else []


def state_in(record: Record) -> da_model.State:
    fields = {name: record.arrays[name] for name in FIELDS if name in record.arrays}
    time, step = float(record.arrays["time"]), int(record.attributes["step"])
    return da_model.State(**fields, time=time, step=step)


def write_state(out: Output, state: da_model.State, grid: da_model.Grid, **notes: Any) -> None:
    write_record(out, state.variables(grid), state.attributes() | notes)


def _cost(record: Record) -> int:
    return int(record.attributes["model_steps"])


def _read_member(paths: Sequence[Path]) -> tuple[Member, int]:
    records = [read_record(path) for path in paths]
    states = [state_in(record) for record in records]
    return Member(analysis=states[0], forecast=states[1], earlier=states[-1]), _cost(records[0])
