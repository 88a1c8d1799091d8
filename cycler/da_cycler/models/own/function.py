"""A model that is a Python function on xarray states."""

import inspect
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from da_cycler.models.interface import ModelFailed
from da_cycler.models.own.call import INPUT, OUTPUT, Call
from da_cycler.store import inputs
from da_letkf import NETCDF_LOCK, InputError, load_function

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
            raise InputError(f"{self.key}: {error}") from None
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
        with NETCDF_LOCK:
            state = xr.load_dataset(
                call.folder / INPUT, engine="netcdf4", decode_times=False, decode_timedelta=False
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
            with NETCDF_LOCK:
                result.to_netcdf(call.folder / OUTPUT, engine="netcdf4")
        except (ValueError, TypeError) as error:
            raise ModelFailed(f"the function's result cannot be saved: {error}") from None

    def _arguments(self, call: Call) -> tuple[list[Any], dict[str, Any]]:
        named = inspect.signature(load_function(self.reference)).parameters
        labels = {name: value for name, value in call.labels.items() if name in named}
        return [call.times[name] for name in self.times], deepcopy(call.parameters) | labels


def _completed(result: xr.Dataset, given: xr.Dataset) -> xr.Dataset:
    """Arithmetic in xarray loses attributes and reorders dimensions, which the grid depends on."""
    lacking = {
        name: each.variable for name, each in given.coords.items() if name not in result.variables
    }
    result = result.copy().assign_coords(lacking)
    result.attrs = given.attrs | result.attrs
    for name, old in given.variables.items():
        if name not in result.variables:
            continue
        if set(result[name].dims) == set(old.dims) and result[name].dims != old.dims:
            result[name] = result[name].transpose(*old.dims)
        new = result.variables[name]
        new.attrs = old.attrs | new.attrs
        if "scale_factor" in old.encoding or "add_offset" in old.encoding:
            # The old packing may not span the new values, and xarray would let them wrap round.
            new.encoding = {k: v for k, v in new.encoding.items() if k not in PACKING}
            new.attrs = {k: v for k, v in new.attrs.items() if not k.startswith("valid_")}
    return result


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
