"""What quality flags say of each value. Where a value has several, the worst counts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_letkf.arrays import Floats, Indices
from da_letkf.errors import InputError
from da_letkf.formats.units import spelt
from da_letkf.names import plain, spellings
from da_letkf.observations.table import FLAG, FLAGGED, LEFT_OUT, Table

GOOD, FAIR, UNJUDGED, SUSPECT, MISSING, BAD = range(6)
Graded = tuple[Floats, Indices]  # flags, and how bad each is

# Argo's scheme, with which those of OceanSITES, QARTOD and WOCE agree on what is bad.
_USUAL = {1: GOOD, 2: FAIR, 3: SUSPECT, 4: BAD, 9: MISSING}
# Files often describe GHRSST's levels wrongly, so they are known by their variable's name.
_SCHEMES = {"quality_level": {0: MISSING, 1: BAD, 2: SUSPECT, 3: SUSPECT, 4: FAIR, 5: GOOD}}
FLAG_ENDINGS = ("qc", "qc_agg", "qartod", "flag", "qc_flag", "quality_control")
_NAME = re.compile(rf"quality_level|.+_({'|'.join(FLAG_ENDINGS)})")
_UNCHECKED = r"(no|not)_?(qc|quality|eval|test|check|assess|appl|flag)"
# A word of `flag_meanings` gets the first grade that it matches, so bad_estimate is bad.
_MEANINGS = {
    SUSPECT: r"probably_bad|correctable|suspect|question|doubt|dubious|poor|(low|worst)_quality",
    BAD: rf"^(?!{_UNCHECKED}).*((?<!not_)(?<!no_)(bad|fail|error|reject)|invalid|nonfunc"
    r"|out(side|_of)|(not_|no_|un)(good|valid|accept))",
    UNJUDGED: rf"{_UNCHECKED}|unknown|not?_?used|nominal|interpol|chang|estimat|adjust|replicate"
    r"|despiked",
    MISSING: r"missing|no_data|not_(sampled|reported)",
    FAIR: r"probably_good",
    GOOD: r"good|pass|best|excellent|accept|valid|high_quality|no_(problem|error)|(^|_)ok",
}


def is_flag(table: Table, column: str) -> bool:
    attrs = table.attrs.get(column, {})
    stated = "flag_meanings" in attrs or str(attrs.get("standard_name")).endswith("_flag")
    return stated or bool(_NAME.fullmatch(plain(column)))


def flag_columns(table: Table, name: str, variables: Iterable[str]) -> dict[str, NDArray[Any]]:
    """The worst flag of each value in a column, and whether it leaves the value out.
    `variables` are the values' names in `analysis.variables`."""
    own = _flags_of(table, name)
    if not own and (table.attrs or re.search("sst|sea_surface", plain(name))):
        own = [column for column in table.names if plain(column) in _SCHEMES]
    # A pressure in another unit than a float's may be a station's own measurement.
    level = "pressure" * (spelt(table.unit("pressure")) == "dbar")
    level = "depth" if table.has("depth") else level
    places = filter(None, ("position", "lon", "lat", "longitude", "latitude", "time", level))
    others = [column for place in places for column in _flags_of(table, place)]
    found, unknown, lettered = {}, "", ""
    for column in own + others:
        try:
            flags = table.station_numbers(column)
        except InputError:  # letters follow no scheme that we know
            flags = pd.to_numeric(table.texts(column), errors="coerce").astype(np.float64)
            lettered = column
        attrs = table.attrs.get(column, {})
        scheme = _SCHEMES.get(plain(column)) or _stated_scheme(flags, attrs)
        if not scheme and "flag_meanings" in attrs:  # such as day or night
            scheme = {0: UNJUDGED}
        found[column] = graded(flags, scheme)
        seen = set(pd.unique(flags[np.isfinite(flags)]))
        if column in own and not scheme and len(seen) > 1 and seen - set(_USUAL):
            unknown = column
    if not found:
        return {}
    basis = table.basis_of_link(name, next(iter(found)))
    for variable in variables:
        doubt = unknown and (
            f"{table.source} does not say what the flags in {unknown} mean, so only 3, 4 and 9 "
            f"were taken for bad. List the good ones in analysis.variables.{variable}.flags."
        )
        if lettered:
            doubt += " " * bool(doubt) + (
                f"{table.source} has letters among the flags in {lettered}, and those leave no "
                "value out. Remove the bad rows, in the file or with an analysis.reader."
            )
        table.bases[f"{FLAG} of {variable}"] = replace(basis, doubt=doubt)
    return worst([found[column] for column in own], [found[column] for column in others])


def _flags_of(table: Table, name: str) -> list[str]:
    """The columns that a column's attributes name as its flags, or else those named after it."""
    stem = plain(table.attrs.get(name, {}).get("name", name))
    named = [f"{stem}_{ending}" for ending in FLAG_ENDINGS]
    named = [spellings(each, table.names)[0] for each in named if table.has(each)]
    stated = [column for column in table.ancillaries(name) if is_flag(table, column)]
    return stated if any(map(table.is_numeric, stated)) else stated + named


def graded(flags: Floats, scheme: Mapping[int, int] | None = None) -> Graded:
    """The flags with how bad each is, by this scheme or else by Argo's."""
    scheme = scheme or _USUAL
    return flags, np.select([flags == flag for flag in scheme], [*scheme.values()], UNJUDGED)


def _stated_scheme(flags: Floats, attrs: Mapping[str, Any]) -> dict[int, int]:
    """Each flag's grade by CF's attributes, or nothing if they speak of no quality."""
    grades = [
        next((grade for grade, form in _MEANINGS.items() if re.search(form, word)), None)
        for word in " ".join(np.ravel(attrs.get("flag_meanings", "")).astype(str)).lower().split()
    ]
    values, masks = (
        [int(n) for n in re.findall(r"(?<![.\d])-?\d+", str(np.ravel(attrs.get(key, [])).tolist()))]
        for key in ("flag_values", "flag_masks")
    )
    if len(grades) != len(values or masks) or not any(grade is not None for grade in grades):
        return {}
    if len(masks) != len(grades):  # beside a flag for good data, any other names a fault
        other = SUSPECT if GOOD in grades else UNJUDGED
        return {v: other if g is None else g for v, g in zip(values, grades, strict=False)}
    bits = list(zip(masks, values or masks, grades, strict=True))
    return {
        flag: max(grade or GOOD if flag & mask == value else GOOD for mask, value, grade in bits)
        for flag in map(int, np.unique(flags[np.isfinite(flags)]))
    }


def worst(own: Sequence[Graded], of_place: Sequence[Graded]) -> dict[str, NDArray[Any]]:
    """A table's columns of flags, from those of the values and of their positions and times.

    A position that is nominal, interpolated or unchecked says nothing against a value.
    """
    flags, grades = np.array(np.nan), np.array(-1)
    for number, (others, theirs) in enumerate([*own, *of_place]):
        counts = np.isfinite(others) & (number < len(own) or ~np.isin(theirs, (GOOD, UNJUDGED)))
        worse = counts & (theirs > grades)
        flags, grades = np.where(worse, others, flags), np.where(worse, theirs, grades)
    return {FLAG: flags, LEFT_OUT: np.where(grades >= SUSPECT, FLAGGED, "")}
