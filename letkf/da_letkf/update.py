"""The update of an ensemble's fields in place, tile by tile, on any number of threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from da_letkf.arrays import Floats
from da_letkf.errors import InputError
from da_letkf.filter.block import analyse_block
from da_letkf.filter.lanes import WIDTH
from da_letkf.filter.relaxation import relax
from da_letkf.filter.transform import condense
from da_letkf.geometry.fields import Field, Grid
from da_letkf.localisation.columns import localiser_for, weighed_on
from da_letkf.localisation.tiles import MAX_PAIRS, Localiser, Pairs, Tile
from da_letkf.observations.innovations import Innovations
from da_letkf.settings import Settings

Progress = Callable[[int, int], object]

_TILE_POINTS = 4096
_TILE_VALUES = 2_000_000


def update(
    innovations: Innovations,
    settings: Settings,
    threads: int,
    progress: Progress | None,
    dry: bool = False,
) -> list[str]:
    """Analyse the ensemble that `innovations` was made from, and note there which observations
    reach a point. A `dry` run does only the latter. Returns the fields that took part."""
    if threads < 1:
        raise InputError(f"threads is {threads}; it must be at least 1.")
    bounds = innovations.ensemble.bounds()
    grids: dict[Grid, list[Field]] = {}
    for field in innovations.changing:
        if settings.update == "all" or len(innovations.used_of([field.name])):
            grids.setdefault(field.grid, []).append(field)
    if grids:
        _check_vertical(innovations, list(grids), settings)

    # Fields whose points have the same observations and weights share one transform at each.
    groups: dict[Grid, list[Field]] = {}
    for grid, fields in grids.items():
        shared = weighed_on(grid, settings.localisation) if settings.update == "all" else grid
        groups.setdefault(shared, []).extend(fields)

    scaled = innovations.scaled(1.0)
    jobs = []
    for grid, fields in list(groups.items()):
        localiser = localiser_for(fields[0], innovations.positions, settings.localisation)
        used = innovations.used if settings.update == "all" else innovations.used_on(grid)
        if not len(used):
            del groups[grid]
            continue
        rows = scaled
        if localiser.is_global:
            innovations.reached[used] = True
            rows = condense(scaled[used])
            used = np.arange(len(rows))
        per_point = sum(_layers(field, settings) for field in fields) * innovations.ensemble.size
        points = min(_TILE_POINTS, max(WIDTH, _TILE_VALUES // per_point))
        jobs += [
            (fields, localiser, tile, rows) for tile in localiser.tiles(used, points, MAX_PAIRS)
        ]

    def run(job: tuple[list[Field], Localiser, Tile, Floats]) -> int:
        fields, localiser, tile, rows = job
        if len(tile.near):
            starts, local, _ = pairs = localiser.weights(tile)
            if not (localiser.is_global or innovations.reached[tile.near].all()):
                reached = np.bincount(local[: starts[-1]], minlength=len(tile.near)) > 0
                innovations.reached[tile.near[reached]] = True
            if not dry:
                _update_tile(fields, pairs, tile, rows[tile.near], settings, bounds)
        return _points(fields, tile, settings)

    done, total = 0, sum(_points(fields, tile, settings) for fields, _, tile, _ in jobs)
    # The pool starts no thread until it is given work.
    pool = ThreadPoolExecutor(threads)
    try:
        for points in pool.map(run, jobs) if threads > 1 else map(run, jobs):
            done += points
            if progress:
                progress(done, total)
    finally:
        pool.shutdown(cancel_futures=True)
    updated = {field for fields in groups.values() for field in fields}
    return [field.name for fields in grids.values() for field in fields if field in updated]


def _layers(field: Field, settings: Settings) -> int:
    """How many of a member's values share each transform: one, or a whole column."""
    return 1 if weighed_on(field.grid, settings.localisation).axes[0] else field.values.shape[1]


def _box(field: Field, tile: Tile, settings: Settings) -> tuple[Any, ...]:
    """The index of a tile's values in one member of a field."""
    layers = _layers(field, settings)
    return tile.box if layers == 1 else (slice(0, layers), *tile.box[1:])


def _points(fields: list[Field], tile: Tile, settings: Settings) -> int:
    """The grid points that a tile stands for."""
    return tile.size * sum({field.grid: _layers(field, settings) for field in fields}.values())


def _check_vertical(innovations: Innovations, grids: list[Grid], settings: Settings) -> None:
    ensemble, localisation = innovations.ensemble, settings.localisation
    levelled = any(grid.levels for grid in grids)
    if localisation.vertical_radius and not (levelled or ensemble.dimensions.has_vertical()):
        raise InputError(
            "analysis.localisation.vertical_radius is given, but no coordinate is known to be "
            "vertical. Give that coordinate the attribute axis = 'Z'."
        )
    if not localisation.log_pressure or not len(innovations.used):
        return
    upright = [(grid.axes[0], grid.levels) for grid in grids if grid.axes[0]]
    pressures = [z.logarithmic or (true and true.quantity == "pressure") for z, true in upright]
    placed = [true or not np.isnan(innovations.positions[z]).all() for z, true in upright]
    if any(placed) and not any(pressures):
        raise InputError(
            "analysis.localisation.log_pressure is set, but the levels are not known as pressures. "
            "Give the observations a column pressure, and name a field of pressures in "
            "analysis.grid.vertical if the files do not say it."
        )


def _update_tile(
    fields: list[Field],
    pairs: Pairs,
    tile: Tile,
    scaled: Floats,
    settings: Settings,
    bounds: dict[str, tuple[float, float]],
) -> None:
    boxes = [_box(field, tile, settings) for field in fields]
    views = [field.values[:, *box] for field, box in zip(fields, boxes, strict=True)]
    masks = [None if f.mask is None else f.mask[box] for f, box in zip(fields, boxes, strict=True)]
    analyses = analyse_block(views, masks, pairs, scaled, np.full(tile.size, settings.inflation))

    relaxation = settings.relaxation
    for field, box, view, (result, changed) in zip(fields, boxes, views, analyses, strict=True):
        if relaxation.rtpp or relaxation.rtps:
            forecast = view if view.dtype == np.float64 else view.astype(np.float64)
            with np.errstate(invalid="ignore"):  # masked points
                result = relax(forecast, result, relaxation.rtpp, relaxation.rtps)
        if view.dtype.kind != "f":
            limits = np.iinfo(view.dtype)
            result = np.clip(np.rint(result), limits.min, limits.max)
        if field.name in bounds:
            low, high = bounds[field.name]
            result = np.clip(result, _within(low, +1, view.dtype), _within(high, -1, view.dtype))
        where = True if changed.all() else changed  # a mask is slow
        try:
            with np.errstate(over="raise"):
                np.copyto(view, result, where=where, casting="unsafe")
        except FloatingPointError:
            raise InputError(
                f"the analysis of {field.name} is too large for its type, {view.dtype}. Some "
                "observation is far from its forecast; analysis.outlier_threshold leaves such out."
            ) from None
        if not isinstance(tile.box[-1], slice):  # the points of a surface were copied
            field.values[:, *box] = view


def _within(bound: float, inwards: int, dtype: np.dtype[Any]) -> float:
    """The nearest number of this type that is not beyond a lower (+1) or an upper (−1) bound."""
    if dtype.kind != "f":
        return float(inwards * np.ceil(inwards * bound))
    with np.errstate(over="ignore"):
        nearest = dtype.type(bound)
    if inwards * float(nearest) >= inwards * bound:
        return float(nearest)
    return float(np.nextafter(nearest, dtype.type(inwards * np.inf)))
