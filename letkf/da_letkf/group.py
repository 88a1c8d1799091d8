"""The analysis of one tile of the fields that share their transforms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from da_letkf.arrays import Flags, Floats, Indices
from da_letkf.errors import InputError
from da_letkf.filter.block import analyse_block
from da_letkf.filter.inflation import adapted, local_sums
from da_letkf.filter.relaxation import relax
from da_letkf.geometry.field import EnsembleField
from da_letkf.localisation.columns import weighed_on
from da_letkf.localisation.tiles import Localiser, Tile
from da_letkf.scratch.spilled import Array
from da_letkf.settings import Settings


class TileResult(NamedTuple):
    reached: Indices  # the observations that reach the tile; may be empty if all were known to
    box: tuple[Any, ...]
    inflation: Floats | None  # for the next cycle, if it adapts to local observations


@dataclass(frozen=True)
class FieldGroup:
    """Fields whose points share their observations and weights, with all that a worker needs."""

    fields: list[EnsembleField]
    localiser: Localiser
    scaled: Floats  # each observation's row of [S d]
    reached: Flags  # the observations that are known to reach a point
    settings: Settings
    bounds: dict[str, tuple[float, float]]

    @cached_property
    def layers(self) -> list[int]:
        """How many of each field's values share a transform: one, or a whole column."""
        shared = [weighed_on(field.grid, self.settings.localisation) for field in self.fields]
        pairs = zip(self.fields, shared, strict=True)
        return [1 if grid.axes[0] else field.values.shape[1] for field, grid in pairs]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the points that have a transform each, which the tiles cover."""
        levels, *across = self.fields[0].values.shape[1:]
        return levels // self.layers[0], *across

    def boxes(self, tile: Tile) -> list[tuple[Any, ...]]:
        """The index of a tile's values in one member of each field."""
        return [tile.box if n == 1 else (slice(0, n), *tile.box[1:]) for n in self.layers]

    def shapes(self, tile: Tile) -> list[tuple[int, ...]]:
        return [tile.shape if n == 1 else (n, *tile.shape[1:]) for n in self.layers]

    def analyse(self, tile: Tile, views: list[Array]) -> TileResult:
        """Analyse a tile in place. `views` has each field's values there, as (member, ...), and is
        empty in a dry run."""
        starts, local, _ = pairs = self.localiser.weights(tile)
        learnt, sigma = None, self.settings.adaptive_inflation
        if views:
            placed = zip(self.fields, self.boxes(tile), strict=True)
            masks = [None if field.mask is None else field.mask[box] for field, box in placed]
            scaled, inflation = self.scaled[tile.near], np.full(tile.size, self.settings.inflation)
            if tile.inflation is not None:
                inflation[:] = tile.inflation.ravel()
            forecasts = [
                field.circle.together(view) if field.circle else view
                for field, view in zip(self.fields, views, strict=True)
            ]
            analyses = analyse_block(forecasts, masks, pairs, scaled, inflation)
            for field, view, forecast, (result, changed) in zip(
                self.fields, views, forecasts, analyses, strict=True
            ):
                self._store(field, view, forecast, result, changed)
            if sigma and not self.localiser.is_global:
                learnt = adapted(inflation, local_sums(scaled, pairs), sigma).reshape(tile.shape)
        reached = tile.near[:0]
        if not (self.localiser.is_global or self.reached[tile.near].all()):
            reached = tile.near[np.bincount(local[: starts[-1]], minlength=len(tile.near)) > 0]
        return TileResult(reached, tile.box, learnt)

    def _store(
        self, field: EnsembleField, view: Array, forecast: Array, result: Floats, changed: Flags
    ) -> None:
        """Write the analysis into `view`, after relaxing, wrapping, rounding and bounding it."""
        name, relaxation = field.name, self.settings.relaxation
        if relaxation.rtpp or relaxation.rtps:
            forecast = forecast.astype(np.float64, copy=False)
            with np.errstate(invalid="ignore"):  # masked points
                result = relax(forecast, result, relaxation.rtpp, relaxation.rtps)
        if field.circle:
            result = field.circle.wrapped(result)
        if view.dtype.kind != "f":
            limits = np.iinfo(view.dtype)
            result = np.clip(np.rint(result), limits.min, limits.max)
        if name in self.bounds:
            low, high = self.bounds[name]
            result = np.clip(result, _within(low, +1, view.dtype), _within(high, -1, view.dtype))
        where = True if changed.all() else changed  # a mask is slow
        try:
            with np.errstate(over="raise"):
                np.copyto(view, result, where=where, casting="unsafe")
        except FloatingPointError:
            raise InputError(
                f"the analysis of {name} is too large for its type, {view.dtype}. Some "
                "observation is far from its forecast; analysis.outlier_threshold leaves such out."
            ) from None


def _within(bound: float, inwards: int, dtype: np.dtype[Any]) -> float:
    """The nearest number of this type that is not beyond a lower (+1) or an upper (−1) bound."""
    if dtype.kind != "f":
        return float(inwards * np.ceil(inwards * bound))
    with np.errstate(over="ignore"):
        nearest = dtype.type(bound)
    if inwards * float(nearest) >= inwards * bound:
        return float(nearest)
    return float(np.nextafter(nearest, dtype.type(inwards * np.inf)))
