"""The NetCDF files of a run, each with what it was made from and a checksum of its values.

They are NetCDF-3, and SciPy reads them: unlike the netCDF library that is safe in threads, and on
files this small it is several times faster.
"""

import hashlib
import io
import json
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.io import netcdf_file

from da_cycler.store import netcdf3, own_states
from da_cycler.store.atomic import write_bytes

FORMAT_VERSION = 1
REMEMBERED_FILES, REMEMBERED_BYTES = 64, 2**19  # how many, and the size of the largest
RENAMED = "original_names"  # the attribute with the names that NetCDF does not allow, as JSON

Variables = netcdf3.Variables
Condition = Literal["done", "missing", "damaged", "outdated"]


class DamagedError(Exception):
    """A file of a run is not as it was written."""


@dataclass(frozen=True)
class Output:
    """A file to make, and the fingerprint of all that goes into it."""

    path: Path
    made_from: str
    sync: bool = True  # whether its step waits until it is on the disk

    def condition(self) -> Condition:
        if not self.path.exists():
            return "missing"
        if sidecar := own_states.read_sidecar(self.path):
            if not sidecar.fits(self.path):
                return "damaged"
            return "done" if sidecar.made_from == self.made_from else "outdated"
        try:
            record = read_record(self.path)
        except (DamagedError, OSError):
            return "damaged"
        return "done" if record.attributes["made_from"] == self.made_from else "outdated"

    def read(self) -> "Record | None":
        """Read the file, or return None if it is missing, damaged or outdated."""
        try:
            record = read_record(self.path)
        except (DamagedError, OSError):
            return None
        return record if record.attributes["made_from"] == self.made_from else None


@dataclass(frozen=True)
class Record:
    arrays: dict[str, NDArray[Any]]
    dimensions: dict[str, tuple[str, ...]]
    attributes: dict[str, Any]

    def columns(self, dimension: str) -> dict[str, NDArray[Any]]:
        rows = slice(self.attributes.get("rows"))
        names = [name for name, dims in self.dimensions.items() if dims[:1] == (dimension,)]
        return {name: _from_characters(self.arrays[name])[rows] for name in names}

    def rows(self, dimension: str) -> list[dict[str, Any]]:
        columns = self.columns(dimension)
        values = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in values]

    def table(self, dimension: str) -> pd.DataFrame:
        return pd.DataFrame(self.columns(dimension))

    def copy(self) -> "Record":
        arrays = {name: values.copy() for name, values in self.arrays.items()}
        return Record(arrays, dict(self.dimensions), dict(self.attributes))


# A step mostly reads what its worker has just read or written. The file is read all the same, and
# only if it has the very same bytes are they not parsed and hashed again.
_recent: dict[Path, tuple[bytes, Record]] = {}
_recent_lock = threading.Lock()


def _remember(path: Path, data: bytes, record: Record) -> None:
    if len(data) <= REMEMBERED_BYTES:
        with _recent_lock:
            _recent[path] = data, record.copy()
            if len(_recent) > REMEMBERED_FILES:
                del _recent[next(iter(_recent))]


def write_record(output: Output, variables: Variables, attributes: Mapping[str, Any]) -> None:
    if output.condition() == "done":  # a step remakes only those of its files that need it
        return
    attributes = dict({"format_version": FORMAT_VERSION, **attributes}, made_from=output.made_from)
    arrays = {name: np.asarray(values) for name, (_, values, _) in variables.items()}
    attributes["checksum"] = _checksum(arrays, attributes)
    given = {name: (dims, arrays[name], labels) for name, (dims, _, labels) in variables.items()}
    write_bytes(output.path, data := _encode(given, attributes), output.sync)
    dimensions = {name: dims for name, (dims, _, _) in netcdf3.in_order(given).items()}
    _remember(output.path, data, Record({n: arrays[n] for n in dimensions}, dimensions, attributes))


def _encode(variables: Variables, attributes: Mapping[str, Any]) -> bytes:
    """Encode a record, replacing names that NetCDF forbids. `read_record` restores them."""
    names = dict.fromkeys([*variables, *(dim for dims, _, _ in variables.values() for dim in dims)])
    if legal := netcdf3.legal_names(names):
        variables = {
            legal.get(name, name): (tuple(legal.get(dim, dim) for dim in dims), values, labels)
            for name, (dims, values, labels) in variables.items()
        }
        attributes = {**attributes, RENAMED: json.dumps({new: old for old, new in legal.items()})}
    return netcdf3.encode(variables, attributes)


def read_record(path: Path) -> Record:
    data = path.read_bytes()
    if (known := _recent.get(path)) and known[0] == data:
        return known[1].copy()
    try:
        with netcdf_file(io.BytesIO(data)) as file:
            labels = {
                k: v.decode() if isinstance(v, bytes) else v for k, v in file._attributes.items()
            }
            named = partial(_original_name, json.loads(labels.pop(RENAMED, "{}")))
            arrays = {
                named(n): v.data.astype(v.data.dtype.newbyteorder("="))
                for n, v in file.variables.items()
            }
            dimensions = {
                named(name): tuple(map(named, v.dimensions)) for name, v in file.variables.items()
            }
        whole = labels["checksum"] == _checksum(arrays, labels)
    except Exception as error:  # broken bytes can upset the parser in any way
        raise DamagedError(f"{path} is damaged: it cannot be read as NetCDF") from error
    if not whole:
        raise DamagedError(f"{path} is damaged: its values have changed")
    _remember(path, data, record := Record(arrays, dimensions, labels))
    return record


def write_table(
    output: Output,
    table: pd.DataFrame,
    dimension: str,
    labels: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Write a table. `labels` maps each column to its attributes, and "" to those of the file."""
    # NetCDF-3 has no fixed dimension of length zero, so an empty table gets one blank row.
    padded = table if len(table) else table.reindex([0])
    variables, labels = table_variables(padded, dimension), labels or {}
    for name, (_, _, attributes) in variables.items():
        attributes.update(labels.get(name, {}))
    write_record(output, variables, {**labels.get("", {}), **({} if len(table) else {"rows": 0})})


def table_variables(table: pd.DataFrame, dimension: str) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            variables[str(name)] = ((dimension,), column.to_numpy(np.float64), {})
        else:
            text = np.char.encode(column.to_numpy(object, na_value="").astype(str))
            letters = text.view("S1").reshape(len(text), -1)
            variables[str(name)] = ((dimension, f"{name}_length"), letters, {"_Encoding": "utf-8"})
    return variables


def _original_name(renamed: Mapping[str, str], name: str) -> str:
    """Return a name as it was given to us. SciPy reads NetCDF's UTF-8 names as Latin-1."""
    stored = name.encode("latin1").decode()
    return renamed.get(stored, stored)


def _from_characters(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind != "S":
        return values
    return np.char.decode(values.view(f"S{values.shape[1]}")[:, 0])


def _checksum(arrays: Mapping[str, NDArray[Any]], attributes: Mapping[str, Any]) -> str:
    """Hash the values and numeric attributes. Text is left out, so a user may add a comment."""
    numbers = {k: float(v) for k, v in attributes.items() if not isinstance(v, str)}
    digest = hashlib.sha256(repr((attributes["made_from"], sorted(numbers.items()))).encode())
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.shape}".encode())
        digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
    return digest.hexdigest()[:32]
