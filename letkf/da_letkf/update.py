"""The update of an ensemble's fields in place, tile by tile, on any number of threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.filter.lanes import WIDTH
from da_letkf.filter.relaxation import relax
from da_letkf.filter.transform import condense, transform, workspace
from da_letkf.geometry.fields import Field, Grid
from da_letkf.geometry.localisation import Localiser, Tile
from da_letkf.observations.innovations import Innovations
from da_letkf.settings import Settings

Progress = Callable[[int, int], object]

_TILE_POINTS = 4096
_TILE_VALUES = 2_000_000


def update(
    innovations: Innovations, settings: Settings, threads: int, progress: Progress | None
) -> list[str]:
    """Analyse the ensemble that `innovations` was made from. Returns the fields that took part."""
    if threads < 1:
        raise InputError(f"threads is {threads}; it must be at least 1.")
    bounds = innovations.ensemble.lower_bounds(settings)
    # Fields on the same points share one transform at each.
    grids: dict[Grid, list[Field]] = {}
    for field in innovations.changing:
        if settings.update == "all" or len(innovations.used_of([field.name])):
            grids.setdefault(field.grid, []).append(field)
    if settings.localisation.vertical_radius and grids and not innovations.ensemble.has_vertical():
        raise InputError(
            "analysis.localisation.vertical_radius is given, but no coordinate is known to be "
            "vertical. Give that coordinate the attribute axis = 'Z'."
        )

    scaled = innovations.scaled(settings.inflation)
    jobs = []
    for grid, fields in list(grids.items()):
        localiser = Localiser(grid, innovations.positions, settings.localisation)
        used = innovations.used if settings.update == "all" else innovations.used_on(grid)
        if not len(used):
            del grids[grid]
            continue
        rows = scaled
        if localiser.is_global:
            rows, used = _condensed(scaled, used)
        per_point = len(fields) * innovations.ensemble.size
        points = min(_TILE_POINTS, max(WIDTH, _TILE_VALUES // per_point))
        jobs += [(fields, localiser, tile, rows) for tile in localiser.tiles(used, points)]

    def run(job: tuple[list[Field], Localiser, Tile, Floats]) -> int:
        fields, localiser, tile, rows = job
        if len(tile.near):
            _update_tile(fields, localiser, tile, rows[tile.near], settings, bounds)
        return tile.size

    done, total = 0, sum(tile.size for _, _, tile, _ in jobs)
    # The pool starts no thread until it is given work.
    pool = ThreadPoolExecutor(threads)
    try:
        for points in pool.map(run, jobs) if threads > 1 else map(run, jobs):
            done += points
            if progress:
                progress(done, total)
    finally:
        pool.shutdown(cancel_futures=True)
    return [field.name for fields in grids.values() for field in fields]


def _condensed(scaled: Floats, used: Indices) -> tuple[Floats, Indices]:
    """Where all points weigh the observations alike, a few rows can stand for them all."""
    rows = workspace(scaled.shape[1] - 1)
    count = condense(scaled[used], rows)
    return rows[:count, :, 0].copy(), np.arange(count)


def _update_tile(
    fields: list[Field],
    localiser: Localiser,
    tile: Tile,
    scaled: Floats,
    settings: Settings,
    bounds: dict[str, float],
) -> None:
    views = [field.values[:, *tile.box] for field in fields]
    members = len(views[0])
    block = np.array(views, dtype=np.float64, order="C").reshape(len(fields), members, tile.size)
    starts, local, weights = localiser.weights(tile)
    counts = np.diff(starts)

    # All else stays the same to the bit: points out of reach, masked, or with no spread.
    spread = block[:, 0] != block[:, 1]
    if not spread.all():
        spread = (block != block[:, :1]).any(axis=1)
    changes = (counts > 0) & np.isfinite(block[:, 0]) & spread
    points = np.flatnonzero(changes.any(axis=0))
    # Points that share a vector should have about the same number of observations.
    points = points[np.argsort(-counts[points], kind="stable")]
    transform(block, points, starts, local, weights, scaled, settings.inflation, workspace(members))

    relaxation = settings.relaxation
    for field, view, analysis, changed in zip(fields, views, block, changes, strict=True):
        with np.errstate(invalid="ignore"):  # masked points
            result = relax(view, analysis.reshape(view.shape), relaxation.rtpp, relaxation.rtps)
        if view.dtype.kind != "f":
            limits = np.iinfo(view.dtype)
            result = np.clip(np.rint(result), limits.min, limits.max)
        if field.name in bounds:
            result = np.maximum(result, _at_least(bounds[field.name], view.dtype))
        where = True if changed.all() else changed.reshape(tile.shape)  # a mask is slow
        np.copyto(view, result, where=where, casting="unsafe")


def _at_least(bound: float, dtype: np.dtype[Any]) -> float:
    """The least number of this type that is not below `bound`."""
    if dtype.kind != "f":
        return float(np.ceil(bound))
    nearest = dtype.type(bound)
    return float(nearest if float(nearest) >= bound else np.nextafter(nearest, dtype.type(np.inf)))
