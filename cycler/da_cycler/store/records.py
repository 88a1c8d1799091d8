"""The NetCDF files of a run, each with what it was made from and a checksum of its values.

They are NetCDF-3, through SciPy: unlike the netCDF library that is safe in threads, and on files
this small it is several times faster.
"""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.io import netcdf_file

from da_cycler.store import foreign
from da_cycler.store.atomic import write_bytes

FORMAT_VERSION = 1

Variables = Mapping[str, tuple[tuple[str, ...], Any, Mapping[str, Any]]]
Condition = Literal["done", "missing", "damaged", "outdated"]


class DamagedError(Exception):
    """A file of a run is not as it was written."""


@dataclass(frozen=True)
class Output:
    """A file to make, and the fingerprint of all that goes into it."""

    path: Path
    made_from: str

    def condition(self) -> Condition:
        if not self.path.exists():
            return "missing"
        if note := foreign.read_note(self.path):
            if not note.fits(self.path):
                return "damaged"
            return "done" if note.made_from == self.made_from else "outdated"
        try:
            record = read_record(self.path)
        except (DamagedError, OSError):
            return "damaged"
        return "done" if record.attributes["made_from"] == self.made_from else "outdated"

    def read(self) -> "Record | None":
        """The file, if it is whole and current."""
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

    def table(self, dimension: str) -> pd.DataFrame:
        names = [name for name, dims in self.dimensions.items() if dims[:1] == (dimension,)]
        table = pd.DataFrame({name: _from_characters(self.arrays[name]) for name in names})
        return table.head(int(self.attributes.get("rows", len(table))))


def write_record(output: Output, variables: Variables, attributes: Mapping[str, Any]) -> None:
    if output.condition() == "done":  # a step remakes only those of its files that need it
        return
    attributes = {"format_version": FORMAT_VERSION, **attributes, "made_from": output.made_from}
    arrays = {name: np.asarray(values) for name, (_, values, _) in variables.items()}
    buffer = io.BytesIO()
    with netcdf_file(buffer, "w", version=2) as file:
        for name, (dims, _, labels) in variables.items():
            dimensions = tuple(map(_for_scipy, dims))
            for dimension, size in zip(dimensions, arrays[name].shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(_for_scipy(name), arrays[name].dtype, dimensions)
            variable.data[...] = arrays[name]
            _label(variable, labels)
        _label(file, {**attributes, "checksum": _checksum(arrays, attributes)})
        file.flush()
        data = buffer.getvalue()
        buffer.close()  # or closing the file would encode it all again
    write_bytes(output.path, data)


def read_record(path: Path) -> Record:
    data = path.read_bytes()
    try:
        with netcdf_file(io.BytesIO(data)) as file:
            arrays = {
                _from_scipy(n): v.data.astype(v.data.dtype.newbyteorder("="))
                for n, v in file.variables.items()
            }
            dimensions = {
                _from_scipy(name): tuple(map(_from_scipy, v.dimensions))
                for name, v in file.variables.items()
            }
            labels = {
                k: v.decode() if isinstance(v, bytes) else v for k, v in file._attributes.items()
            }
        whole = labels["checksum"] == _checksum(arrays, labels)
    except Exception as error:  # broken bytes can upset the parser in any way
        raise DamagedError(f"{path} is damaged: it cannot be read as NetCDF") from error
    if not whole:
        raise DamagedError(f"{path} is damaged: its values have changed")
    return Record(arrays, dimensions, labels)


def write_table(
    output: Output,
    table: pd.DataFrame,
    dimension: str,
    labels: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """`labels` has the attributes of columns by their name, and those of the file under ""."""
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
            text = np.char.encode(column.fillna("").to_numpy(str))
            letters = text.view("S1").reshape(len(text), -1)
            variables[str(name)] = ((dimension, f"{name}_length"), letters, {"_Encoding": "utf-8"})
    return variables


def _for_scipy(name: str) -> str:
    """NetCDF's names are in UTF-8, and SciPy takes them for Latin-1."""
    return name.encode().decode("latin1")


def _from_scipy(name: str) -> str:
    return name.encode("latin1").decode()


def _from_characters(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind != "S":
        return values
    return np.char.decode(values.view(f"S{values.shape[1]}")[:, 0])


def _label(target: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        if isinstance(value, float):
            value = np.float64(value)  # SciPy would store a Python float in single precision
        setattr(target, name, value.encode() if isinstance(value, str) else value)


def _checksum(arrays: Mapping[str, NDArray[Any]], attributes: Mapping[str, Any]) -> str:
    """Covers the values and the numeric attributes, so that a user may add a comment."""
    numbers = {k: float(v) for k, v in attributes.items() if not isinstance(v, str)}
    digest = hashlib.sha256(repr((attributes["made_from"], sorted(numbers.items()))).encode())
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.shape}".encode())
        digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
    return digest.hexdigest()[:32]
