"""The factors of adaptive inflation, as a dataset with a variable for each field."""

from pathlib import Path

import numpy as np
import xarray as xr

from da_letkf.arrays import Floats
from da_letkf.errors import InputError
from da_letkf.filter.inflation import LARGEST
from da_letkf.formats.netcdf import netcdf_path, open_netcdf
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.geometry.field import EnsembleField
from da_letkf.settings import Settings

_LABELS = ("units", "long_name", "standard_name", "axis", "positive")


class Factors:
    """The factors of adaptive inflation: it gives out the last cycle's, and collects the next's."""

    def __init__(self, ensemble: Ensemble, settings: Settings, given: xr.Dataset | None) -> None:
        self._ensemble, self._start = ensemble, settings.inflation
        self._variables: dict[str, xr.Variable] = {}
        self.warnings: list[str] = []
        if given is None or not given.data_vars:
            return
        self._source = given.encoding.get("source", "the inflation")
        for name in set(ensemble.names).intersection(given.data_vars):
            self._variables[name] = self._checked(name, given)
        if not self._variables:
            raise InputError(
                f"{self._source}: has {', '.join(map(str, given.data_vars))}, and no factors for "
                f"any of the fields {', '.join(ensemble.names)}."
            )

    def shared_by(self, fields: list[EnsembleField], shape: tuple[int, ...]) -> Floats:
        """One factor for each point of these fields that has a transform, laid out like them."""
        low, high = np.full(shape, np.nan), np.full(shape, np.nan)
        for field in fields:
            if (variable := self._variables.get(field.name)) is not None:
                values = self._ensemble.laid_out(field.name, variable)
                for layers in np.split(values, len(values) // shape[0]):
                    low, high = np.fmin(low, layers), np.fmax(high, layers)
        if (high > low).any():
            self.warnings.append(
                f"The factors of {', '.join(field.name for field in fields)} differ where these "
                "settings give them one transform, so the largest was taken."
            )
        return np.where(np.isnan(high), self._start, high)

    def keep(self, fields: list[EnsembleField], factors: Floats) -> None:
        """Record these fields' factors for the next analysis."""
        made: dict[tuple[str, ...], xr.Variable] = {}
        for field in fields:
            if (dims := tuple(self._ensemble.spaces[field.name])) not in made:
                made[dims] = xr.Variable(dims, np.empty(self._sizes(field.name)))
                self._ensemble.laid_out(field.name, made[dims])[...] = factors
            self._variables[field.name] = made[dims]

    def dataset(self) -> xr.Dataset:
        found = self._ensemble.variables
        variables = {
            name: (kept.dims, kept.data, {"units": "1", "long_name": f"inflation of {name}"})
            for name in self._ensemble.names
            if (kept := self._variables.get(name)) is not None
        }
        coordinates = {
            dim: (dim, own.values, {key: own.attrs[key] for key in _LABELS if key in own.attrs})
            for dims, *_ in variables.values()
            for dim in map(str, dims)
            if (own := found.get(dim)) is not None and own.dims == (dim,)
        }
        title = "The factors on the forecast's covariance, for the next analysis"
        return xr.Dataset(variables, coordinates, {"Conventions": "CF-1.10", "title": title})

    def _sizes(self, name: str) -> list[int]:
        return [self._ensemble.dimensions.sizes[dim] for dim in self._ensemble.spaces[name]]

    def _checked(self, name: str, given: xr.Dataset) -> xr.Variable:
        variable, dims = given.variables[name], self._ensemble.spaces[name]
        where = f"{self._source}: {name}"
        if (units := str(variable.attrs.get("units", "")).strip()) not in ("", "1"):
            raise InputError(f"{where} is in {units}, and factors of inflation have no unit.")
        variable = variable.squeeze(
            [d for d, n in variable.sizes.items() if n == 1 and d not in dims]
        )
        if variable.sizes != (sizes := dict(zip(dims, self._sizes(name), strict=True))):
            raise InputError(f"{where} lies on {dict(variable.sizes)}, and its field on {sizes}.")
        for dim in dims:
            ours, theirs = self._ensemble.variables.get(dim), given.variables.get(dim)
            if ours is not None and theirs is not None and not _same(ours, theirs):
                raise InputError(f"{where} has another coordinate {dim} than its field.")
        values = variable.transpose(*dims).values
        if values.dtype.kind not in "fiu" or ((values < 1) | (values > LARGEST)).any():
            raise InputError(f"{where} should have factors from 1 to {LARGEST:g}.")
        return xr.Variable(dims, values.astype(np.float64))


def _same(ours: xr.Variable, theirs: xr.Variable) -> bool:
    """Whether two coordinates agree. Those that cannot be compared count as agreeing."""
    if ours.shape != theirs.shape or not {ours.dtype.kind, theirs.dtype.kind} <= set("fiu"):
        return True  # they are no positions
    return np.allclose(ours.values, theirs.values, rtol=1e-6, atol=0, equal_nan=True)


def read_factors(path: Path) -> xr.Dataset:
    with open_netcdf(path) as file:
        store = xr.backends.NetCDF4DataStore(file)
        factors = xr.open_dataset(store, decode_times=False, decode_timedelta=False).load()
    factors.encoding["source"] = str(path)
    return factors


def write_factors(factors: xr.Dataset, path: Path) -> None:
    with netcdf_path(path) as target:
        factors.to_netcdf(
            target, encoding={name: {"_FillValue": None} for name in factors.variables}
        )
