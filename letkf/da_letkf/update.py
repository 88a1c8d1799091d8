"""The update of an ensemble's fields in place, tile by tile, in memory or on the disk."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.factors import Factors
from da_letkf.filter.inflation import adapted, terms
from da_letkf.filter.lanes import WIDTH
from da_letkf.filter.transform import condense
from da_letkf.geometry.field import EnsembleField, FieldGrid
from da_letkf.group import FieldGroup, TileResult
from da_letkf.localisation.columns import localiser_for, weighed_on
from da_letkf.localisation.tiles import MAX_PAIRS, Tile
from da_letkf.observations.innovations import Innovations
from da_letkf.scratch.pieces import Part, change_in_pieces
from da_letkf.scratch.spilled import Spilled
from da_letkf.scratch.workers import Workers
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
    factors: Factors | None = None,
) -> list[str]:
    """Analyse the ensemble that `innovations` was made from, and note there which observations
    reach a point. A `dry` run does only the latter. Returns the fields that took part.

    `factors` are those of adaptive inflation, and are brought up to date too.
    """
    if threads < 1:
        raise InputError(f"threads is {threads}; it must be at least 1.")
    bounds = innovations.ensemble.bounds()
    grids: dict[FieldGrid, list[EnsembleField]] = {}
    for field in innovations.changing:
        if settings.update == "all" or len(innovations.used_of([field.name])):
            grids.setdefault(field.grid, []).append(field)
    if grids:
        _check_vertical(innovations, list(grids), settings)

    # Fields whose points have the same observations and weights share one transform at each.
    groups: dict[FieldGrid, list[EnsembleField]] = {}
    for grid, fields in grids.items():
        shared = weighed_on(grid, settings.localisation) if settings.update == "all" else grid
        groups.setdefault(shared, []).extend(fields)

    scaled = innovations.scaled(1.0)
    jobs: list[tuple[FieldGroup, list[Tile], Floats | None]] = []
    for grid, fields in groups.items():
        localiser = localiser_for(fields[0], innovations.positions, settings.localisation)
        used = innovations.used if settings.update == "all" else innovations.used_on(grid)
        if not len(used):
            continue
        rows, near = scaled, used
        if localiser.is_global:
            innovations.reached[used] = True
            rows = condense(scaled[used])
            near = np.arange(len(rows))
        group = FieldGroup(fields, localiser, rows, innovations.reached, settings, bounds)
        tiles, inflation = [tile for tile in _tiles(group, near) if len(tile.near)], None
        if factors and (sigma := settings.adaptive_inflation):
            inflation = factors.shared_by(fields, group.shape)
            tiles = [replace(tile, inflation=inflation[tile.box].copy()) for tile in tiles]
            if localiser.is_global:  # whose tiles see only the condensed observations
                inflation = adapted(inflation, terms(scaled[used]).sum(axis=1), sigma)
        jobs.append((group, tiles, inflation))

    done, total = 0, sum(_points(group) for group, *_ in jobs)
    for group, tiles, inflation in jobs:
        for n, result in enumerate(_analyse(group, tiles, threads, dry), 1):
            innovations.reached[result.reached] = True
            if inflation is not None and result.inflation is not None:
                inflation[result.box] = result.inflation
            if progress and n < len(tiles):
                progress(done + _points(group) * n // len(tiles), total)
        if factors and inflation is not None:
            factors.keep(group.fields, inflation)
        done += _points(group)
        if progress:
            progress(done, total)
    updated = {field for group, *_ in jobs for field in group.fields}
    return [field.name for fields in grids.values() for field in fields if field in updated]


def _workers(group: FieldGroup) -> Workers | None:
    """The workers of the group's fields that are on the disk, or None if all are in memory."""
    return next((f.values.workers for f in group.fields if isinstance(f.values, Spilled)), None)


def _tiles(group: FieldGroup, used: Indices) -> Iterator[Tile]:
    workers = _workers(group)
    share = min(max(workers.portion / (8 * _TILE_VALUES), 1 / 64), 1) if workers else 1
    per_point = sum(group.layers) * len(group.fields[0].values)
    points = min(_TILE_POINTS, _TILE_VALUES // per_point)
    return group.localiser.tiles(used, max(WIDTH, int(share * points)), int(share * MAX_PAIRS))


def _points(group: FieldGroup) -> int:
    return sum({f.grid: math.prod(f.values.shape[1:]) for f in group.fields}.values())


def _analyse(group: FieldGroup, tiles: list[Tile], threads: int, dry: bool) -> Iterator[TileResult]:
    if dry:
        return (group.analyse(tile, []) for tile in tiles)
    if workers := _workers(group):
        parts = [Part(tile, group.boxes(tile), group.shapes(tile)) for tile in tiles]
        return change_in_pieces([f.values for f in group.fields], parts, group.analyse, workers)
    return Workers(count=threads).map(partial(_in_memory, group), tiles)


def _in_memory(group: FieldGroup, tile: Tile) -> TileResult:
    placed = list(zip(group.fields, group.boxes(tile), strict=True))
    views = [field.values[:, *box] for field, box in placed]
    result = group.analyse(tile, views)
    if not isinstance(tile.box[-1], slice):  # the points of a surface were copied
        for (field, box), view in zip(placed, views, strict=True):
            field.values[:, *box] = view
    return result


def _check_vertical(innovations: Innovations, grids: list[FieldGrid], settings: Settings) -> None:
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
