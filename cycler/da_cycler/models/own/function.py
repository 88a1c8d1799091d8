"""A model that is a Python function on xarray states."""

import inspect
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, cast

import xarray as xr

from da_cycler.models.interface import ModelFailed
from da_cycler.models.own.call import INPUT, OUTPUT, Call
from da_cycler.store import inputs
from da_letkf import InputError, load_function, netcdf_path

PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


@dataclass(frozen=True)
class Function:
    key: str  # in the config
    reference: str
    times: tuple[str, ...]  # those of the call's that it takes

    def check(self, sample: Call) -> None:
        try:
            function = load_function(self.reference)
        except InputError as error:
            frames = traceback.extract_tb(getattr(error.__cause__, "__traceback__", None))
            lines = [f.lineno for f in frames if self.reference.startswith(f"{f.filename}:")]
            raise InputError(
                f"{self.key}: {error}" + (f" (line {lines[-1]})" if lines else "")
            ) from None
        positions, keywords = self._arguments(sample)
        try:
            inspect.signature(function).bind(None, *positions, **keywords)
        except TypeError as error:
            called = ", ".join(["state", *self.times, *(f"{name}=…" for name in keywords)])
            raise InputError(
                f"{self.key} = {self.reference}: cannot take ({called}): {error}"
            ) from None

    def digest(self) -> str:
        source, _, name = self.reference.rpartition(":")
        load_function(self.reference)
        file = source if source.endswith(".py") else getattr(sys.modules[source], "__file__", None)
        return f"{name} {inputs.short_digest(Path(file)) if file else source}"

    def run(self, call: Call) -> None:
        with netcdf_path(call.folder / INPUT) as name:
            state = xr.load_dataset(
                name, engine="netcdf4", decode_times=False, decode_timedelta=False
            )
        with _printing_to(call.log):
            try:
                positions, keywords = self._arguments(call)
                result = load_function(self.reference)(
                    state.copy(deep=True), *positions, **keywords
                )
            except (Exception, SystemExit) as error:
                theirs = error.__traceback__ and error.__traceback__.tb_next
                traceback.print_exception(type(error), error, theirs)
                raise ModelFailed(f"the function raised {type(error).__name__}: {error}") from None
        if not isinstance(result, xr.Dataset):
            raise ModelFailed(
                f"the function returned {type(result).__name__}, not an xarray Dataset"
            )
        try:
            result = _completed(result, state).compute()
            kind = _format(result, state, call.folder / INPUT)
            with netcdf_path(call.folder / OUTPUT) as name:
                result.to_netcdf(name, format=kind, engine="netcdf4")
        except (ValueError, TypeError, RuntimeError) as error:  # NetCDF's, also for a full disk
            raise ModelFailed(f"the function's result cannot be saved: {error}") from None

    def _arguments(self, call: Call) -> tuple[list[Any], dict[str, Any]]:
        named = inspect.signature(load_function(self.reference)).parameters
        labels = {name: value for name, value in call.labels.items() if name in named}
        return [call.times[name] for name in self.times], deepcopy(call.parameters) | labels


def _completed(result: xr.Dataset, given: xr.Dataset) -> xr.Dataset:
    """Working in xarray loses attributes, coordinates and the order of the dimensions."""
    variables = {name: each.copy(deep=False) for name, each in result.variables.items()}
    for name, old in given.variables.items():
        if name not in variables and (name in given.coords or old.size == 1):
            variables[name] = old
        elif name in variables:
            variables[name] = _like(variables[name], old)
    coordinates = [name for name in variables if name in given.coords or name in result.coords]
    completed = xr.Dataset(variables, attrs=given.attrs | result.attrs).set_coords(coordinates)
    completed.encoding["unlimited_dims"] = given.encoding.get("unlimited_dims", set()) & {
        *completed.dims
    }
    return completed


def _format(
    result: xr.Dataset, given: xr.Dataset, source: Path
) -> Literal["NETCDF3_64BIT", "NETCDF4"]:
    """NetCDF-3 opens five times as fast. It holds a result that has only new values in place."""

    def alike(new: Mapping[Any, Any], old: Mapping[Any, Any]) -> bool:
        return all(key in old and repr(value) == repr(old[key]) for key, value in new.items())

    def fits(new: xr.Variable, old: xr.Variable | None) -> bool:
        return (
            old is not None
            and (new.dims, new.shape, new.dtype) == (old.dims, old.shape, old.dtype)
            and new.dtype.kind in "fi"
            and alike(new.attrs, old.attrs)
            and alike(new.encoding, old.encoding)
        )

    with source.open("rb") as file:
        is_small_classic = file.read(4) in (b"CDF\x01", b"CDF\x02") and result.nbytes < 2**30
    fitting = (fits(new, given.variables.get(name)) for name, new in result.variables.items())
    is_held = is_small_classic and alike(result.attrs, given.attrs) and all(fitting)
    return "NETCDF3_64BIT" if is_held else "NETCDF4"


def _like(new: xr.Variable, old: xr.Variable) -> xr.Variable:
    if new.dims != old.dims and {d for d in old.dims if old.sizes[d] > 1} <= {*new.dims} <= {
        *old.dims
    }:
        new = cast(Any, new.to_base_variable()).set_dims(old.dims)
    attrs, encoding = old.attrs | new.attrs, dict(new.encoding)
    if new.dtype.kind in "MO" and " since " in str(attrs.get("units")):  # it was given a date
        encoding = {key: attrs.pop(key) for key in ("units", "calendar") if key in attrs}
        encoding["dtype"] = "float64"
    if "_FillValue" in encoding:
        encoding.pop("missing_value", None)
    if "scale_factor" in old.encoding or "add_offset" in old.encoding:
        # The old packing may not span the new values, and xarray would let them wrap round.
        encoding = {key: value for key, value in encoding.items() if key not in PACKING}
        attrs = {key: value for key, value in attrs.items() if not key.startswith("valid_")}
    return xr.Variable(new.dims, new.data, attrs, encoding)


@contextmanager
def _printing_to(log: Path) -> Iterator[None]:
    """Python's streams, and those of compiled libraries. A worker does one step at a time."""
    with log.open("a", buffering=1, errors="backslashreplace") as file, ExitStack() as undo:
        for stream in 1, 2:
            saved = os.dup(stream)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, stream)
            os.dup2(file.fileno(), stream)
        with redirect_stdout(file), redirect_stderr(file):
            yield
