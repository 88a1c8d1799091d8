"""The text of a dry run, which says how the members and the observations were understood."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.units import in_si
from da_letkf.geometry.axes import Axis
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.geometry.field import EnsembleField
from da_letkf.members.files import Members
from da_letkf.names import spellings
from da_letkf.observations.bases import told
from da_letkf.observations.innovations import FATES, Innovations
from da_letkf.settings import Settings


def describe_time(files: Members, chosen: bool) -> str:
    """Describe the analysed record's time. `chosen` says that the observations' times picked it."""
    record, records = files.record
    if record is None:
        return ""
    time = files.clock.texts()[0] if files.clock.stated else ""
    if records == 1:
        return time
    why = ", nearest to the observations" if chosen else ""
    return f"{time} (index {record} of {records} records{why})".strip()


def describe(
    innovations: Innovations,
    settings: Settings,
    names: list[str],
    feedback: pd.DataFrame,
    time: str,
) -> str:
    """Return the text of a dry run. `names` are all the files' fields, including unread ones."""
    ensemble = innovations.ensemble

    def source(basis: Basis | None) -> str:
        return f" ({told(basis, settings.attributes)})" if basis else ""

    when = time + source(ensemble.clock.basis) if time else "not stated"
    lines = [f"Members: {ensemble.size}", f"Time: {when}", ""]
    changing = [field.name for field in innovations.changing]
    shown = dict.fromkeys(changing + [field.name for field in innovations.observed])
    for name in shown if ensemble.size > 1 else ensemble.selected():
        with suppress(InputError):  # of a single state, a variable that would take no part
            field = ensemble.field(name)
            part = "changes" if name in changing or ensemble.size == 1 else "only observed"
            unit = ensemble.units(name)
            lines += [
                f"{name} ({unit or 'no unit'}; {part})",
                f"  unit: {unit or 'none'}{source(ensemble.unit_basis(name))}",
                f"  grid: {_grid(field, innovations)}{source(ensemble.position_basis(name))}",
                f"  levels: {_levels(field, innovations)}{source(ensemble.level_basis(name))}",
                f"  mask: {_mask(field, source(ensemble.mask_basis(name)))}",
            ]
            if circle := field.circle:
                lines += [f"  direction: {circle.start:g} to {circle.start + circle.period:g}"]
            shown[name] = None
    if rest := [name for name in names if name not in shown]:
        lines += [f"Left as they are: {', '.join(rest)}"]

    lines += ["", f"Observations: {len(feedback)}"]
    lines += [f"  {name}: {basis}" for name, basis in _columns(innovations).items()]
    for row in by_variable(feedback, ensemble):
        lines += [f"{row['name']}: {row['fates']}"]
        if row["used"]:
            lines += [
                f"  observed minus forecast: mean {row['bias']:.4g}, rms {row['before']:.4g}, "
                f"where spread and error_std would give {row['expected']:.4g}"
            ]
    return "\n".join(lines)


def by_variable(feedback: pd.DataFrame, ensemble: Ensemble) -> list[dict[str, Any]]:
    """Return a row for each observed variable, with its counts of fates and its departures."""
    rows = []
    names = feedback["observed_as"] if "observed_as" in feedback else feedback["variable"]
    names = names.where(names != "", feedback["variable"])
    for _, own in feedback.groupby([names.rename("name"), "variable"], sort=False):
        name, field = names[own.index[0]], own["variable"].iloc[0]
        counts, used = own["fate"].value_counts(), own[own["fate"] == "used"]
        before, after = used["value"] - used["forecast"], used["value"] - used["analysis"]
        if field in ensemble.names and (circle := ensemble.circle(field)):
            before, after = (pd.Series(circle.near(d.to_numpy(), 0.0)) for d in (before, after))
        rows.append(
            {
                "name": (name or "no variable") if name == field else f"{name} as {field}",
                "fates": ", ".join(f"{counts[fate]} {fate}" for fate in FATES if fate in counts),
                "units": ensemble.units(field) if field in ensemble.names else "",
                "used": len(used),
                "bias": before.mean(),
                "before": np.sqrt((before**2).mean()),
                "after": np.sqrt((after**2).mean()),
                "expected": np.sqrt((used["forecast_spread"] ** 2 + used["error_std"] ** 2).mean()),
                "departures": (before.to_numpy(), after.to_numpy()),
            }
        )
    return rows


def _columns(innovations: Innovations) -> dict[str, Basis]:
    """Return, for each observation column that is read, how its meaning was found out."""
    table, placing = innovations.table, innovations.positions.columns.values()
    read = ["variable", *(c.name for each in placing for c in each), "time", "value", "error_std"]
    own = [n for n in dict.fromkeys(read) if spellings(n, table.header) and n not in table.bases]
    named = {", ".join(own): Basis("attribute", "the columns of those names")} if own else {}
    return named | table.bases


def _grid(field: EnsembleField, innovations: Innovations) -> str:
    if not (surface := field.grid.surface):
        axes = [
            _axis(axis, innovations) for axis in field.grid.axes if axis and axis.direction != "Z"
        ]
        return "; ".join(axes) or "one column"
    kind, (x, y) = "a mesh" if surface.is_mesh else "curvilinear", surface.directions
    kind += f" of {len(surface.faces.corners)} faces" if surface.faces else ""
    return (
        f"{kind}, {' × '.join(map(str, surface.shape))} points at {surface.origin}, about "
        f"{surface.spacing:.3g} {surface.unit or 'units'} apart; {x} {_span(surface.lon)}, "
        f"{y} {_span(surface.lat)}"
    )


def _levels(field: EnsembleField, innovations: Innovations) -> str:
    axis, levels = field.grid.axes[0] or field.level, field.grid.levels
    if not axis or axis.direction != "Z":
        return "none"
    if not levels:
        return _axis(axis, innovations)
    span = _span(levels.positions[levels.quantity] / in_si(levels.units))
    scale = "log pressure" if levels.logarithmic and levels.quantity == "pressure" else levels.units
    return (
        f"{len(axis.points)} along {axis.name}, with {levels.quantity} {span} {levels.units} from "
        f"{levels.origin}; vertical_radius is in {scale}"
    )


def _axis(axis: Axis, innovations: Innovations) -> str:
    known = innovations.ensemble.dimensions
    columns = [column.name for column in innovations.positions.columns.get(axis, [])]
    span = _span(axis.value(slice(None)))
    parts = [
        f"{len(axis.points)} along {axis.name}",
        f"{known.quantity(axis.dim)} {span} {known.unit(axis.dim) or axis.units}".strip(),
        "periodic" * axis.closed,
        f"by the column {columns[0]}" if columns else "",
    ]
    return ", ".join(filter(None, parts))


def _mask(field: EnsembleField, source: str) -> str:
    count = np.count_nonzero(~field.valid((...,)))
    source = source or " (from missing values)"
    return f"{count} of {field.values[0].size} points{source}" if count else "none"


def _span(values: Any) -> str:
    return f"{np.nanmin(values):.5g} to {np.nanmax(values):.5g}"
