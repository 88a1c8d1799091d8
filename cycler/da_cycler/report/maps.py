"""Maps through the cycles, and rank counts, from the cycles' score files.

A map is a palette PNG with a pixel for each point; the page scales it up and labels it. A field
with one dimension is mapped against time, and one with three at a few of its levels.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from da_cycler.cycle.plan import Plan
from da_cycler.cycle.scoring import inflation_map_name, mapped_levels
from da_cycler.metrics import Array
from da_cycler.models.interface import FieldInfo, Model
from da_cycler.report import style
from da_cycler.report.style import tick
from da_cycler.store.records import DamagedError, read_record

# These bound the page's size, whatever the run's.
MOST_FRAMES = 24
MOST_POINTS_EACH_WAY = 300
MOST_POINTS_A_MAP = 16_000
MOST_PIXELS = 5_000_000
MOST_LAYERS = 60
MOST_RANKED_CYCLES = 50

# Cynthia Brewer's scale from blue to red, which suits the colour-blind, in 31 steps.
_BREWER = "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f"
_CHANNELS = np.frombuffer(bytes.fromhex(_BREWER), np.uint8).reshape(-1, 3).T
COLOURS = np.stack([np.interp(np.arange(31) / 3, range(11), c) for c in _CHANNELS], 1).astype("u1")

Frames = dict[int, Array]  # by cycle


def evenly(cycles: Sequence[int], most: int) -> list[int]:
    """Pick at most `most` evenly spaced cycles, always including the last."""
    picks = np.linspace(len(cycles) - 1, 0, min(len(cycles), most)).round().astype(int)
    return [cycles[pick] for pick in picks[::-1]]


def rank_counts(plan: Plan, cycles: dict[str, list[int]]) -> dict[FieldInfo, dict[str, Array]]:
    """Return how often each rank occurred, by field and arm, in a sample of these cycles."""
    counts: dict[FieldInfo, dict[str, Array]] = defaultdict(dict)
    for arm, own in cycles.items():
        for _, arrays in _arrays(plan, arm, evenly(own, MOST_RANKED_CYCLES)):
            for name, field in plan.model.fields.items():
                ranks = arrays.get(f"ranks_{name}", np.empty(0))
                if len(ranks) == plan.config.ensemble_size + 1:  # no member was lost
                    counts[field][arm] = counts[field].get(arm, 0) + ranks
    return counts


@dataclass(frozen=True)
class Layer:
    """One entry of the viewer's menu."""

    title: str
    field: FieldInfo
    level: int | None  # an index into the mapped levels, if the field has three dimensions
    stored: str  # its name in the score files
    stored_truth: str | None  # None for an error, or for the inflation
    centre: float = 0.0  # the value that is drawn white, unless a truth sets the scale

    def cut(self, values: Array) -> Array:
        values = values if self.level is None else values[self.level]
        down, across = _strides(*np.atleast_2d(values).shape)
        return np.atleast_2d(values)[::down, ::across].astype(float)


def viewer(plan: Plan, scored: dict[str, list[int]]) -> dict[str, Any]:
    """Return all the data that the page's script needs to show the maps."""
    model, layers = plan.model, list(_layers(plan.model))
    thinned, layers = len(layers) > MOST_LAYERS, layers[:MOST_LAYERS]
    planes = [layer.field.shape[-2:] for layer in layers if len(layer.field.dims) > 1]
    pixels = sum(math.prod(plane) // math.prod(_strides(*plane)) for plane in planes)
    every_cycle = sorted(set().union(*scored.values()))
    most = MOST_PIXELS // max(pixels * len(scored), 1)
    cycles = evenly(every_cycle, max(2, min(MOST_FRAMES, most)))
    rows = evenly(every_cycle, MOST_POINTS_EACH_WAY) if len(planes) < len(layers) else []
    thinned |= len(cycles if planes else rows) < len(every_cycle)
    thinned |= any(_strides(*plane) != (1, 1) for plane in planes)

    found: dict[Layer, dict[str, Frames]] = {layer: defaultdict(dict) for layer in layers}
    for arm, own in scored.items():
        for cycle, arrays in _arrays(plan, arm, sorted({*cycles, *rows} & {*own})):
            for layer, frames in found.items():
                shown = cycles if len(layer.field.dims) > 1 else rows
                if cycle in shown and layer.stored in arrays:
                    frames[arm][cycle] = layer.cut(arrays[layer.stored])
                    if layer.stored_truth in arrays:
                        frames["truth"][cycle] = layer.cut(arrays[layer.stored_truth])
    drawn = [_draw(model, layer, frames, cycles, rows) for layer, frames in found.items() if frames]
    return {
        "cycles": [
            f"cycle {cycle}, {model.clock.label(plan.config.cycling.time(cycle))}"
            for cycle in cycles
        ],
        "layers": drawn,
        "owners": ["truth"] * bool(plan.config.truth) + list(scored),
        "stretched": any(layer["stretched"] for layer in drawn),
        "thinned": thinned,
        "colours": [f"#{colour.tobytes().hex()}" for colour in COLOURS],
    }


def picture(values: Array, limit: float) -> str:
    """Return a map as a data URL, coloured from blue at −limit to red at +limit.

    The first row is at the bottom, and masked points are grey.
    """
    levels = np.clip((values[::-1] / limit + 1) / 2 * len(COLOURS), 0, len(COLOURS) - 1)
    image = Image.fromarray(np.nan_to_num(levels, nan=len(COLOURS)).astype(np.uint8))
    image.putpalette(COLOURS.tobytes() + bytes.fromhex("999999"))
    return style.data_url(style.encode(image))


def _layers(model: Model) -> Iterator[Layer]:
    def levels(field: FieldInfo) -> list[tuple[int | None, str]]:
        if len(field.dims) != 3:
            return [(None, "")] if len(field.dims) < 3 else []
        name, values = _axis(model, field, 0)
        return [(n, f", at {name} = {tick(values[k])}") for n, k in enumerate(mapped_levels(field))]

    for name, field in (model.derived or model.fields).items():
        for kind, words in ("member", "member 0"), ("mean", "ensemble mean"):
            for level, where in levels(field):
                title = f"{field.symbol}, {words}{where}"
                yield Layer(title, field, level, f"{name}_{kind}", f"{name}_truth")
    for name, field in model.fields.items() if model.config.truth else ():
        for level, where in levels(field):
            title = f"ensemble mean − truth, in {field.symbol}{where}"
            yield Layer(title, field, level, f"error_{name}", None)
    grids = {inflation_map_name(field): field for field in model.fields.values()}
    for stored, field in grids.items() if model.config.analysis.adaptive_inflation else ():
        on = f" on {', '.join(field.dims)}" * (len(grids) > 1)
        for level, where in levels(field):
            title, start = f"inflation factor{on}{where}", model.config.analysis.inflation
            yield Layer(title, replace(field, units=""), level, stored, None, start)


def _draw(
    model: Model, layer: Layer, found: dict[str, Frames], cycles: list[int], rows: list[int]
) -> dict[str, Any]:
    centre, limit = _scale(layer, found)

    def frame(values: Array) -> list[str]:
        ends = (tick(float(f"{end:.3g}")) for end in _range(values))
        return [picture(values - centre, limit), " to ".join(ends)]

    maps: dict[str, list[list[str] | None]] = {}
    if still := len(layer.field.dims) == 1:
        for owner, frames in found.items():
            blank = np.full_like(next(iter(frames.values())), np.nan)
            maps[owner] = [frame(np.concatenate([frames.get(cycle, blank) for cycle in rows]))]
    else:
        for owner, frames in found.items():
            maps[owner] = [frame(frames[cycle]) if cycle in frames else None for cycle in cycles]
    (x, width), (y, height) = _edges(model, layer.field, -1), _edges(model, layer.field, -2)
    if still:
        y, width, height = [str(rows[0]), "cycle", str(rows[-1])], 1.5, 1
    elif x[1].partition(" ")[2] != y[1].partition(" ")[2]:  # the axes have different units
        height, width = layer.field.shape[-2:]
    return {
        "name": layer.title,
        "label": style.with_units(layer.title, layer.field.units),
        "ticks": [tick(centre + part * limit) for part in (-1, -0.5, 0, 0.5, 1)],
        "maps": maps,
        "still": still,
        "x": x,
        "y": y,
        "aspect": float(np.clip(width / height, 0.75, 3)),
        "stretched": not 0.75 <= width / height <= 3,
    }


def _scale(layer: Layer, found: dict[str, Frames]) -> tuple[float, float]:
    """Return the value that is drawn white, and the distance from it to the end colours."""
    stacks = {owner: np.array(list(frames.values())) for owner, frames in found.items()}
    centre = layer.centre
    if layer.stored_truth is None:
        sizes = [np.abs(values[np.isfinite(values)] - centre) for values in stacks.values()]
        limit = max((float(np.percentile(size, 99.5)) for size in sizes if size.size), default=0)
    else:
        # The sound in an unbalanced arm can be ten times the flow's pressure, and would hide it.
        ranges = [_range(stacks["truth"])] if "truth" in stacks else map(_range, stacks.values())
        low, high = min(ranges, key=lambda ends: ends[1] - ends[0])
        limit = max(-low, high)
        if low * high > 0 and high > low:  # such as a temperature in K
            limit = (high - low) / 2
            centre = round(low + limit, 1 - math.floor(math.log10(limit)))
    return centre, float(f"{limit:.2g}") or 1.0


def _range(values: Array) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)


def _axis(model: Model, field: FieldInfo, index: int) -> tuple[str, Array]:
    """Return the label and the points of a field's dimension. Long axes in m are given in km."""
    dim = field.dims[index]
    dims, values, attributes = model.coordinates.get(dim, ((), None, {}))
    if dims != (dim,) or values.dtype.kind not in "fiu":
        return dim, np.arange(field.shape[index], dtype=float)
    units = str(attributes.get("units", ""))
    if units == "m" and np.abs(values).max() > 2500:
        units, values = "km", values / 1e3
    return style.with_units(dim, units), values.astype(float)


def _edges(model: Model, field: FieldInfo, index: int) -> tuple[list[str], float]:
    """Return an axis's first edge, label and last edge as texts, and then its length."""
    label, points = _axis(model, field, max(index, -len(field.dims)))
    first, last = np.diff(points)[[0, -1]] / 2 if len(points) > 1 else (0.5, 0.5)
    ends = np.round([points[0] - first, points[-1] + last], 9)
    return [tick(float(f"{ends[0]:.4g}")), label, tick(float(f"{ends[1]:.4g}"))], np.ptp(ends)


def _strides(rows: int, columns: int) -> tuple[int, int]:
    """Return the steps between the rows and between the columns that a map shows.

    Points are skipped, since averaging them would smooth away the noise that the maps should show.
    """
    down, across = (math.ceil(size / MOST_POINTS_EACH_WAY) for size in (rows, columns))
    further = math.ceil(math.sqrt(rows / down * columns / across / MOST_POINTS_A_MAP))
    return down * further, across * further


def _arrays(plan: Plan, arm: str, cycles: list[int]) -> Iterator[tuple[int, dict[str, Array]]]:
    for cycle in cycles:
        try:
            yield cycle, read_record(plan.run.scores(arm, cycle)).arrays
        except (OSError, DamagedError):  # a rerun has deleted it since the scores were gathered
            continue
