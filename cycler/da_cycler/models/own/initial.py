"""The initial states of a user's model: a file each, one file for all, or one state to perturb."""

import shutil
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from da_cycler.config.by_model import OwnConfig
from da_cycler.config.seeds import generator
from da_cycler.store import atomic, inputs, own_states
from da_cycler.store.run_directory import INPUTS
from da_letkf import NETCDF_LOCK, InputError, Members, NoFieldError, netcdf_path

CONVERTER = (
    "If the model's restarts are not plain NetCDF with the fields at the top level, its command "
    "needs a converter, to such a file and back."
)


class InitialStates:
    """The user's own files, or a run's copies of them."""

    def __init__(self, config: OwnConfig, root: Path) -> None:
        self._config, self._root = config, root.absolute()
        self._settings = config.analysis.anchored(self._root)

    @cached_property
    def files(self) -> list[Path]:
        found = inputs.matches(self._root / self._config.ensemble.files, "ensemble.files")
        carried = {Path(name).name for name in self._config.model.carry}
        found = [path for path in found if path.name not in carried] or found
        return found[: self._config.ensemble.size]

    @property
    def truth(self) -> Path:
        assert self._config.truth
        if not (path := self._root / self._config.truth.file).is_file():
            raise InputError(f"truth.file = {path}: no such file")
        return path

    def open(self, paths: list[Path]) -> Members:
        try:
            return Members(paths, self._settings)
        except NoFieldError as error:
            raise InputError(f"{error} A field needs a dimension. {CONVERTER}") from None

    def first(self) -> xr.Dataset:
        """The first member alone, since a file with all of them may be beyond memory."""
        source = self.files[0]
        if (held := len((members := self.open([source])).labels)) == 1:
            return members.read()
        with TemporaryDirectory(prefix="da-cycler-") as folder:
            target = Path(folder, source.name)
            _extract(source, self._member_dimension(source, held), 0, target)
            return self.open([target]).read()

    def count(self) -> int:
        """How many members the run has. Raises InputError if the files cannot give that many."""
        ensemble, held = self._config.ensemble, len(self.open(self.files).labels)
        if len(self.files) > 1 and held > len(self.files):
            raise InputError(
                f"ensemble.files: give one file with all members or a file for each, but these "
                f"{len(self.files)} files hold {held}"
            )
        if held == 1 and not (ensemble.size and ensemble.perturb):
            raise InputError(
                f"ensemble.files = {self.files[0]}: is a single state. To make members of it, give "
                "ensemble.size and ensemble.perturb"
            )
        if 1 < held < (ensemble.size or 0):
            raise InputError(f"ensemble.size = {ensemble.size}: ensemble.files has {held} members")
        return ensemble.size or held

    def carried(self, state: Path) -> dict[str, Path]:
        """The files of model.carry for a first forecast, from beside its state or the config."""
        model, found = self._config.model, {}
        folders = [own_states.carry_folder(state)]
        if not self._is_copy(state):
            folders += [state.parent, Path(model.here)]
        for name in model.carry:
            if there := [folder / name for folder in folders if (folder / name).is_file()]:
                found[name] = there[0]
        return found

    def copies(self) -> tuple[dict[str, Path], dict[str, str]]:
        """The files that a run copies, by their names in it, and the keys that then name them."""
        members: dict[str, Path] = {}
        for number, path in enumerate(self.files):
            members |= self._with_carried(path, f"{number:03d}_{inputs.short_digest(path)}.nc")
        contents = [(name, inputs.short_digest(path)) for name, path in members.items()]
        folder = f"{INPUTS}/members_{inputs.digest_of(repr(contents).encode())}"
        files = {f"{folder}/{name}": path for name, path in members.items()}
        keys = {"ensemble.files": f"{folder}/*.nc"}
        if self._config.truth:
            kind = "_".join(["truth", *map(inputs.short_digest, self.carried(self.truth).values())])
            keys["truth.file"] = inputs.name_of(kind, self.truth)
            files |= self._with_carried(self.truth, keys["truth.file"])
        return files, keys

    def _with_carried(self, state: Path, name: str) -> dict[str, Path]:
        folder, carried = own_states.carry_folder(Path(name)), self.carried(state)
        return {name: state} | {str(folder / each): path for each, path in carried.items()}

    def make(self, member: int | None, target: Path) -> Path:
        """Write a member's state, or the truth's. Returns the file that it came from."""
        source = self.truth if member is None else self.files[member % len(self.files)]
        if self._is_copy(source):
            inputs.require_whole(source)
        if (held := len(self.open([source]).labels)) > 1:
            _extract(source, self._member_dimension(source, held), member or 0, target)
        else:
            atomic.copy(source, target)
        if member is not None and self._config.ensemble.perturb:
            plain = self.open([target.replace(target.with_stem("unperturbed"))])
            state = plain.read().astype(np.float64)
            for name, deviation in self._config.ensemble.perturb.items():
                random = generator(self._config, f"perturbation of {name}", member)
                state[name].values += random.normal(0, deviation, state[name].shape)
            plain.write(state[list(self._config.ensemble.perturb)], [target])
        return source

    def can_be_changed(self) -> bool:
        """The library reads plain HDF5 files too, but an analysis cannot be written into one."""
        with netcdf_path(self.files[0]) as path, netCDF4.Dataset(path) as file:
            if not any(name.startswith("phony_dim") for name in file.dimensions):
                return True
        with TemporaryDirectory() as folder, NETCDF_LOCK:
            try:
                netCDF4.Dataset(
                    shutil.copyfile(self.files[0], Path(folder, "copy.nc")), "r+"
                ).close()
            except OSError:
                return False
        return True

    def _is_copy(self, path: Path) -> bool:
        is_stored = self._config.ensemble.files.startswith(f"{INPUTS}/members_")
        return is_stored and path.is_relative_to(self._root / INPUTS)

    def _member_dimension(self, path: Path, size: int) -> str:
        """The file's one dimension of this size that a single member's fields lack."""
        own = self.open([path]).outline().drop_vars("member", errors="ignore").isel(member=0).dims
        with netcdf_path(path) as opened, netCDF4.Dataset(opened) as file:
            found = [n for n, dim in file.dimensions.items() if len(dim) == size and n not in own]
        return min(found, key=lambda name: not name.lower().startswith(("mem", "ens", "real")))


def _extract(source: Path, dimension: str, index: int, target: Path) -> None:
    """A copy with one index of a dimension, and with the same format, types and attributes."""

    def copy(old: Any, new: Any) -> None:
        new.setncatts(old.__dict__)
        for name, dim in old.dimensions.items():
            if name != dimension:
                new.createDimension(name, None if dim.isunlimited() else len(dim))
        for name, variable in old.variables.items():
            if name == dimension:
                continue
            attributes, dims = variable.__dict__, variable.dimensions
            kept = [dim for dim in dims if dim != dimension]
            fill = attributes.pop("_FillValue", None)
            made = new.createVariable(name, variable.datatype, kept, fill_value=fill)
            made.setncatts(attributes)
            for each in variable, made:
                each.set_auto_maskandscale(False)
                each.set_auto_chartostring(False)
            made[...] = variable[tuple(index if d == dimension else slice(None) for d in dims)]
        for name, group in old.groups.items():
            copy(group, new.createGroup(name))

    with (
        netcdf_path(source) as to_read,
        netcdf_path(target) as to_write,
        netCDF4.Dataset(to_read) as old,
        netCDF4.Dataset(to_write, "w", format=old.data_model) as new,
    ):
        copy(old, new)
