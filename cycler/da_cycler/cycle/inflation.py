"""The factors of adaptive inflation, which each analysis hands to the next in a file."""

from pathlib import Path

import numpy as np
import xarray as xr

from da_cycler.store.records import Output, Variables, read_record, write_record


def write_factors(out: Output, factors: xr.Dataset) -> None:
    variables: Variables = {
        str(name): (tuple(map(str, each.dims)), each.values.astype(np.float64), each.attrs)
        for name, each in factors.variables.items()
        if each.dtype.kind in "fiu"
    }
    write_record(out, variables, factors.attrs)


def read_factors(path: Path) -> xr.Dataset:
    record = read_record(path)
    return xr.Dataset({name: (record.dimensions[name], q) for name, q in record.arrays.items()})
