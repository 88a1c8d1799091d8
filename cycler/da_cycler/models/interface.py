"""What a cycle needs of a model. Outside this folder, a state is only named fields."""

import pickle
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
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
    """The model could not go on, and given the same again it would fail again."""


class BlewUp(ModelFailed):
    """It ran as it should, but its state is no longer finite, or no longer physical."""


@dataclass(frozen=True)
class FieldInfo:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    units: str
    long_name: str
    symbol: str  # its short name in figures
    period: float | None = None  # a whole turn, if it is a direction


def named(fields: Mapping[str, FieldInfo], name: str) -> FieldInfo:
    """The field, or a stand-in for something else that a user's operator observes."""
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
    date: Callable[[float], Any] | None = None  # of a time, if the run has dates

    def label(self, time: float) -> str:
        if self.date:
            return str(self.date(time)).removesuffix(":00")
        return f"{time:g} {self.unit}" if self.unit else f"time {time:g}"


@dataclass(frozen=True)
class ForecastSpec:
    """One member's way from an analysis to the time of the next."""

    arm: str  # or "truth"
    cycle: int  # the one that it leads to
    member: int | None  # None for the truth
    until: float
    limits: Mapping[str, float]  # its own step size, if it has one
    # The times on the way at which the model is stopped and started again. That changes the
    # result, so they belong in the forecast's fingerprint.
    stops: Sequence[float] = ()


@dataclass(frozen=True)
class Model(ABC):
    """It travels to the workers with each step, and so holds no more than these two."""

    config: Config
    root: Path  # of the run

    # How the rest of the code should treat it. Nothing outside this folder asks for its kind.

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

    # What its states are. None of this may run the model, or import a user's code.

    @property
    @abstractmethod
    def description(self) -> str:
        """Such as "the vortex on 64 × 64 cells"."""

    @property
    @abstractmethod
    def fields(self) -> Mapping[str, FieldInfo]: ...

    @property
    @abstractmethod
    def coordinates(self) -> Variables: ...

    @cached_property
    def analysis(self) -> Settings:
        """The filter's settings, but for the window, which the cycle itself applies."""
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
        """These points of a flattened field, as the position columns of a table of observations."""

    @abstractmethod
    def read_observations(self, path: Path, network: bool) -> "pd.DataFrame":
        """With `time` in model time. A `network` may lack times, values and errors."""

    @abstractmethod
    def read(self, path: Path) -> State:
        """Raises DamagedError if the file is not as it was written."""

    def read_all(self, paths: Sequence[Path]) -> list[State]:
        return [self.read(path) for path in paths]

    def with_fields(self, state: State, fields: Mapping[str, Array]) -> State:
        """The state with its values kept elsewhere, so that it holds none itself."""
        return replace(state, fields=fields)

    # What its files are made from, beside their inputs. This goes into their fingerprints.

    @abstractmethod
    def origin(self, member: int | None) -> list[Any]:
        """All that decides a member's initial state, or the truth's."""

    @abstractmethod
    def settings(self, spec: ForecastSpec) -> Any:
        """All that decides a forecast."""

    # Its steps, from files to files. Each raises ModelFailed if the model cannot go on.

    @abstractmethod
    def initialise(self, member: int | None, out: Output) -> None: ...

    @abstractmethod
    def forecast(
        self, spec: ForecastSpec, start: Path, times: Sequence[float], files: Mapping[float, Output]
    ) -> Iterator[State]:
        """Yield the spec's state at each of these rising times, and write those that have a file.

        Looking never changes the spec: a time that is none of its stops is reached by a side trip,
        which is thrown away. The model runs only as far as the caller reads, and a state without
        a file may be read only until the iterator ends.
        """

    @abstractmethod
    def as_ensemble(self, states: Sequence[State]) -> "xr.Dataset":
        """In the form that the LETKF takes."""

    @abstractmethod
    def write_analysis(
        self, analysis: "xr.Dataset", forecasts: Sequence[State], outputs: Sequence[Output]
    ) -> list[str]:
        """Returns warnings."""

    # What a model may do without.

    def sized_config(self) -> Config:
        """The config with its ensemble's size filled in, if that depends on the user's files."""
        return self.config

    def input_files(self) -> tuple[dict[str, Path], dict[str, str]]:
        """The files that a run copies, by their names in it, and the keys that then name them."""
        return {}, {}

    def for_filter(self, observations: "pd.DataFrame") -> "pd.DataFrame":
        """One cycle's observations, as the LETKF should get them with this model's states."""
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
        """Changes when a user's code does."""
        return ""

    def report_killed(self, out: Output) -> str:
        """After the step for this file was killed: keep its traces, and say what they show."""
        return ""

    def balance(
        self, spec: ForecastSpec, inputs: Sequence[Path], out: Output | None = None
    ) -> State:
        """Open the spec in the arm's way, from a member's analysis, forecast and earlier state.

        A method that can stop early does not pass the spec's end.
        """
        raise NotImplementedError

    def halved(self, spec: ForecastSpec) -> dict[str, float] | None:
        """The spec's limits for half its present time step. None if the step is not ours to set."""
        return None

    def warm_up(self) -> None:  # noqa: B027
        """Do in a worker, once, what should not count toward a step's time limit."""

    @property
    def warnings(self) -> list[str]:
        """Settings that are allowed, but are likely to spoil the result."""
        return []

    @property
    def derived(self) -> Mapping[str, FieldInfo]:
        """Fields that follow from a state, such as p′. The report maps these, or else all."""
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
    """A worker keeps the model from step to step, with all that it has worked out."""
    kind, config, root, _ = pickle.loads(packed)
    model: Model = kind(config, root)
    return model
