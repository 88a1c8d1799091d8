"""Reading the members' values: into memory or onto the disk."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from da_letkf.arrays import Flags
from da_letkf.formats.clock import tells_time
from da_letkf.formats.netcdf import open_netcdf
from da_letkf.members.layout import FileLayout
from da_letkf.resources import require_disk, require_memory
from da_letkf.scratch.spilled import Spilled, Values, some_members
from da_letkf.scratch.workers import Workers

Report = Callable[[float], None]
File = tuple[FileLayout, slice]  # with the numbers of its members

_WORKING = 150e6  # bytes for tiles, blocks and the libraries that load later


def memory_needed(files: Sequence[File], names: Sequence[str]) -> float:
    """Return the bytes needed to analyse these fields in memory, apart from the observations."""
    points, size = _sizes(files, names)
    # A few copies of one member's fields: masks, levels and means.
    return size + 8 * sum(points) + 24 * max(points, default=0) + min(_WORKING, 4 * size)


def read_fields(
    files: Sequence[File],
    names: Sequence[str],
    descriptive: Collection[str],
    workers: Workers,
    progress: Report | None,
) -> dict[str, Values]:
    """Read each field as (member, ...), into the workers' folder if they have one, or memory."""
    first, count = files[0][0], files[-1][1].stop
    shapes = {name: (count, *first.shape(name).values()) for name in names}
    dtypes = {name: _dtype(files, name) for name in names}
    spilled = [name for name in names if workers.folder and _may_spill(first, name)]
    points, size = _sizes(files, names)
    if workers.folder:
        require_memory(16 * max(points, default=0), f"a single member of {first.path}")
        # The fields, their analysed pieces, and the drafts of the tasks that are out at once.
        largest = max((math.prod(shapes[n]) * dtypes[n].itemsize for n in spilled), default=0)
        drafts = largest * min(2 * workers.count, count) // count if workers.executor else 0
        require_disk(2 * size + drafts, workers.folder, workers.folder)
    else:
        require_memory(size + 24 * max(points, default=0), f"the ensemble of {first.path}")
    values: dict[str, Values] = {
        name: Spilled.empty(shapes[name], dtypes[name], workers)
        if name in spilled
        else np.empty(shapes[name], dtypes[name])
        for name in names
    }

    portion = workers.portion if spilled else 2**23
    held = {name: values[name] for name in names if name not in spilled}
    for done, file in enumerate(files if held else [], 1):
        _read(held, descriptive, portion, (file, list(held)))
        if progress and not spilled:
            progress(done / len(files))
    tasks = [(bare(file), [name]) for file in files for name in spilled]
    read = partial(_read, {name: values[name] for name in spilled}, descriptive, portion)
    for done, _ in enumerate(workers.map(read, tasks) if tasks else [], 1):
        if progress:
            progress(done / len(tasks))
    return values


def bare(file: File) -> File:
    """Return the file as it is sent to a worker: with an absolute path, and no coordinates."""
    return replace(file[0], path=file[0].path.absolute(), coordinates={}), file[1]


def blank(values: Values, where: Flags) -> None:
    """Set these points to NaN in every member."""
    if isinstance(values, Spilled):
        list(values.workers.map(partial(_blank, values, where), range(len(values))))
    else:
        np.copyto(values, np.nan, where=where)


def _dtype(files: Sequence[File], name: str) -> np.dtype[Any]:
    return np.result_type(*{layout.fields[name].packing.dtype for layout, _ in files})


def _sizes(files: Sequence[File], names: Sequence[str]) -> tuple[list[int], int]:
    """Return each field's number of points, and the bytes that all fields of all members take."""
    points = {name: math.prod(files[0][0].shape(name).values()) for name in names}
    member = sum(count * _dtype(files, name).itemsize for name, count in points.items())
    return list(points.values()), member * files[-1][1].stop


def _blank(values: Spilled, where: Flags, member: int) -> None:
    np.copyto(values.edit(member), np.nan, where=where)


def _may_spill(layout: FileLayout, name: str) -> bool:
    """Return whether a field may stay on the disk. Scalars and times are needed in memory."""
    sizes = list(layout.shape(name).values())
    may_be_time = len(sizes) == 1 and tells_time(name, layout.fields[name].attrs)
    return math.prod(sizes) > 1 and not may_be_time


def _read(
    values: Mapping[str, Values],
    descriptive: Collection[str],
    portion: int,
    task: tuple[File, list[str]],
) -> None:
    (layout, members), names = task
    with open_netcdf(layout.path) as file:
        for name in names:
            packing, own = layout.fields[name].packing, some_members(values[name], members)
            packing = packing.loosened() if name in descriptive else packing
            for block in layout.blocks(file[name], portion):
                stored = block.by_member(np.asarray(file[name][block.index]))
                own[block.members, *block.box] = packing.unpack(stored)
