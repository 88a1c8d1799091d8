"""What a cycle needs of a model. Outside this folder, a state is only named fields."""

import math
import pickle
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from da_cycler.config.base import Config
from da_cycler.store import limits
from da_cycler.store.records import Output, Variables
from da_letkf import Settings, load_function

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Array = NDArray[np.float64]
NO_SUCH_DAY = -np.inf  # the time of an observation whose day the run's calendar lacks


class ModelFailed(Exception):
    """The model could not go on, and would fail again with the same input."""


class BlewUp(ModelFailed):
    """The model ran, but its state is no longer finite or no longer physical."""


@dataclass(frozen=True)
class FieldInfo:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    units: str
    long_name: str
    symbol: str  # its short name in figures
    period: float | None = None  # a whole turn, if it is a direction


def named(fields: Mapping[str, FieldInfo], name: str) -> FieldInfo:
    """Look up a field, or return a blank one for another quantity that an operator observes."""
    return fields.get(name) or FieldInfo((), (), "", "", name)


@dataclass(frozen=True)
class State:
    fields: Mapping[str, Array]  # NaN where a point is masked
    time: float
    made_from: str = ""  # the fingerprint of its file
    native: Any = None  # for the model's own use


@dataclass(frozen=True)
class Clock:
    """What the model's time means."""

    unit: str = ""  # such as "s", or "seconds since 2001-01-01"
    date: Callable[[float], Any] | None = None  # turns a time into a date, if the run has dates

    def label(self, time: float) -> str:
        if self.date:
            return str(self.date(time)).removesuffix(":00")
        return f"{time:g} {self.unit}" if self.unit else f"time {time:g}"


@dataclass(frozen=True)
class ForecastSpec:
    """Which forecast to run, of one member or the truth, from one analysis time to the next."""

    arm: str  # or "truth"
    cycle: int  # the cycle whose analysis time it ends at
    member: int | None  # None for the truth
    until: float
    limits: Mapping[str, float]  # its own step size, if it has one
    # The times on the way at which the model is stopped and started again. That changes the
    # result, so they belong in the forecast's fingerprint.
    stops: Sequence[float] = ()

    def __post_init__(self) -> None:
        if any(a >= b for a, b in pairwise([*self.stops, self.until])):
            raise ValueError(f"the stops {self.stops} should rise, and come before {self.until}")

    def stop_at(self, time: float) -> float | None:
        """Return the stop or the end that this time is, but for rounding, or else None."""
        stops = (*self.stops, self.until)
        return next((stop for stop in stops if math.isclose(stop, time, rel_tol=1e-13)), None)


@dataclass(frozen=True)
class Model(ABC):
    """A model is pickled to the workers with each step, so it holds only a config and a path."""

    config: Config
    root: Path  # of the run

    # These flags tell the rest of the code how to treat a model, so it never checks the class.

    # Its code may be edited between two attempts, so the same step can give another result.
    code_may_change: ClassVar[bool] = False
    # It may crash or hang the process that calls it, and so needs a process of its own.
    may_crash: ClassVar[bool] = False
    # A full disk or a busy machine can look like its own failure, so a second try may succeed.
    may_fail_by_chance: ClassVar[bool] = False
    # The size of its state says roughly how long a forecast takes.
    cost_follows_size: ClassVar[bool] = False
    # A forecast that blows up can be tried again with the limits from `halved`.
    can_halve_step: ClassVar[bool] = False
    # A worker must load the compiled kernels of `da_model` before the first step.
    needs_kernels: ClassVar[bool] = False
    # Its files may hold scalars beside the fields, which `open_run` then shows.
    has_scalars: ClassVar[bool] = False
    # The error of its analyses is a main result, which the report shows unfolded.
    is_judged_by_analyses: ClassVar[bool] = True
    # How many states' worth of memory one forecast takes, as far as we can know.
    states_in_memory: ClassVar[int] = 6

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        # A Dask worker outlives a run, and the next may have other files under the same names.
        return pickle.dumps((type(self), self.config, self.root, uuid.uuid4()))

    # The next methods describe and read states. None may run the model or import a user's code.

    @property
    @abstractmethod
    def description(self) -> str:
        """A phrase for messages, such as "the vortex on 64 × 64 cells"."""

    @property
    @abstractmethod
    def fields(self) -> Mapping[str, FieldInfo]: ...

    @property
    @abstractmethod
    def coordinates(self) -> Variables: ...

    @cached_property
    def analysis(self) -> Settings:
        """The filter's settings without `window`, which the cycle itself applies."""
        return self.config.analysis.anchored(self.root).model_copy(update={"window": None})

    @property
    def clock(self) -> Clock:
        return Clock()

    @cached_property
    def state_bytes(self) -> int:
        return sum(8 * int(np.prod(field.shape, dtype=object)) for field in self.fields.values())

    @property
    def truth_bytes(self) -> int:
        return self.state_bytes

    @cached_property
    def is_large(self) -> bool:
        """Whether its ensemble is analysed and scored in pieces, which changes no result."""
        return limits.is_large(self.config, self.state_bytes)

    @abstractmethod
    def locate(self, name: str, points: NDArray[np.int64]) -> dict[str, Array]:
        """Return the position columns for observations at these indices of a flattened field."""

    @abstractmethod
    def read_observations(self, path: Path, network: bool) -> "pd.DataFrame":
        """Read a file into a table whose `time` is in model time.

        With `network`, the file only says where to observe, and may lack times, values and errors.
        """

    @abstractmethod
    def read(self, path: Path) -> State:
        """Read a state. Raise DamagedError if the file is not as it was written."""

    def read_all(self, paths: Sequence[Path]) -> list[State]:
        return [self.read(path) for path in paths]

    def with_fields(self, state: State, fields: Mapping[str, Array]) -> State:
        """Return the state with `fields` in place of its arrays, so their memory can be freed."""
        return replace(state, fields=fields)

    # The next methods give what goes into a file's fingerprint, beside the step's inputs.

    @abstractmethod
    def origin(self, member: int | None) -> list[Any]:
        """Return all that decides a member's initial state, or the truth's for None."""

    @abstractmethod
    def settings(self, spec: ForecastSpec) -> Any:
        """Return all the model's settings that decide this forecast's result."""

    # The next methods are the steps. Each raises ModelFailed if the model cannot go on.

    @abstractmethod
    def initialise(self, member: int | None, out: Output) -> None: ...

    @abstractmethod
    def forecast(
        self, spec: ForecastSpec, start: Path, times: Sequence[float], files: Mapping[float, Output]
    ) -> Iterator[State]:
        """Yield the state at each of these rising times, and write those that have a file.

        Asking for a time never changes the forecast. One that is not among `spec.stops` is reached
        by a side trip, which is thrown away. The model runs only as far as the caller reads, and a
        state without a file may be read only until the next is asked for.
        """

    @abstractmethod
    def as_ensemble(self, states: Sequence[State]) -> "xr.Dataset":
        """Combine the states into the dataset that the LETKF takes."""

    @abstractmethod
    def write_analysis(
        self, analysis: "xr.Dataset", forecasts: Sequence[State], outputs: Sequence[Output]
    ) -> list[str]:
        """Write each member of the LETKF's analysis to its output, and return any warnings."""

    # The remaining methods are optional.

    def sized_config(self) -> Config:
        """Return the config with the ensemble's size, if that depends on the user's files."""
        return self.config

    def input_files(self) -> tuple[dict[str, Path], dict[str, str]]:
        """Return the files to copy into a run, and the config keys to point at the copies.

        The first maps a name in the run to its source, and the second a key to its new value.
        """
        return {}, {}

    def for_filter(self, observations: "pd.DataFrame") -> "pd.DataFrame":
        """Adapt one cycle's observations for the LETKF, if this model's states need that."""
        return observations

    @property
    def has_balancing_to_try(self) -> bool:
        """Whether `cycler check` should try the balancing of the arm dab on a single state."""
        return False

    def check(self) -> None:  # noqa: B027
        """Before any work, raise InputError if the config does not fit the model's files."""

    def check_code(self) -> None:
        """Before any work, raise InputError if code that the config names cannot be run."""
        if self.analysis.operator:
            load_function(self.analysis.operator)

    def code_digest(self) -> str:
        """Return a digest of the user's model code, or "" if there is none."""
        return ""

    def report_killed(self, out: Output) -> str:
        """Save what the killed step for `out` left behind, and return text for its error."""
        return ""

    def balance(
        self, spec: ForecastSpec, inputs: Sequence[Path], out: Output | None = None
    ) -> State:
        """Balance a member's analysis by the arm's method, as the start of this forecast.

        `inputs` are the analysis, the forecast before it and, if the method looks back, the earlier
        state. A method that can stop early does not pass `spec.until`.
        """
        raise NotImplementedError

    def halved(self, spec: ForecastSpec) -> dict[str, float] | None:
        """Return the limits that halve this forecast's time step, or None if we cannot set it."""
        return None

    def warm_up(self) -> None:  # noqa: B027
        """Do a worker's one-time setup, so that it does not count toward a step's time limit."""

    @property
    def warnings(self) -> list[str]:
        """Warnings of settings that are allowed, but are likely to spoil the result."""
        return []

    @property
    def derived(self) -> Mapping[str, FieldInfo]:
        """Fields computed from a state, such as p′. If there are any, the report maps only them."""
        return {}

    def values(self, state: State, name: str) -> Array:
        """A field of the state, or a derived one."""
        return state.fields[name]

    def diagnose(
        self, forecasts: Sequence[State], analyses: Sequence[State]
    ) -> dict[str, dict[str, float]]:
        """Scores of the whole state, such as the imbalance, by stage."""
        return {}


@lru_cache(maxsize=4)
def _unpickle(packed: bytes) -> Model:
    """Rebuild a model in a worker. The cache keeps its cached properties from step to step."""
    kind, config, root, _ = pickle.loads(packed)
    model: Model = kind(config, root)
    return model
