"""Which field each row observes: by its own name, or through `analysis.variables`."""

import json
import re

import numpy as np

from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.units import conversion, spelt
from da_letkf.geometry.ensemble import Ensemble
from da_letkf.geometry.masks import is_salinity
from da_letkf.names import match_name, spellings
from da_letkf.observations.readers.wide import without_unit
from da_letkf.observations.table import FLAG, FLAGGED, LEFT_OUT, UNMAPPED, Table
from da_letkf.settings import Settings, Variable

_MAX_LISTED = 40
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


class Mapped:
    """For each row: its variable's name in the file, its field, why it is left out or "", and the
    error and the unit that the settings give it."""

    def __init__(
        self, table: Table, ensemble: Ensemble, settings: Settings, operator: bool
    ) -> None:
        codes, names = table.variables(None, keep=[*ensemble.names, *settings.variables])
        entries: list[Variable | None] = [Variable()] * len(names)
        if settings.variables:
            keys = [spellings(name, settings.variables) for name in names]
            entries = [settings.variables[key[0]] if len(key) == 1 else None for key in keys]
        self.left_out = table.texts(LEFT_OUT)
        if table.has(LEFT_OUT):
            self.left_out[~np.isin(self.left_out, ["", UNMAPPED])] = FLAGGED
        unmapped = self.left_out == UNMAPPED

        fields = list(names)
        for code, (name, entry) in enumerate(zip(names, entries, strict=True)):
            mine = codes == code
            if not name or unmapped[mine].all():
                continue
            if entry is None:
                self.left_out[mine] = UNMAPPED
                continue
            fields[code] = entry.field or name
            # A user's own operator may observe something that is no field.
            if not operator or spellings(fields[code], ensemble.names):
                where = (
                    f"analysis.variables.{name}"
                    if settings.variables
                    else table.where(mine.argmax())
                )
                try:
                    fields[code] = match_name(fields[code], ensemble.names, where)
                except InputError as error:
                    hint = "" if settings.variables else mapping_to_start_from(table, ensemble)
                    raise InputError(f"{error}{hint}") from None
            if entry.flags is not None and table.has(FLAG):
                flags = table.numbers([FLAG])[FLAG][mine]
                accepted = np.isin(flags, entry.flags) | np.isnan(flags)
                self.left_out[mine] = np.where(accepted, "", FLAGGED)
                if np.isfinite(flags).any():
                    key = f"analysis.variables.{name}.flags"
                    table.bases[f"{FLAG} of {name}"] = Basis("key", key)

        known = [entry or Variable() for entry in entries]
        self.names, self.fields = (np.array(each, dtype=object)[codes] for each in (names, fields))
        self.error = np.array([entry.error_std or np.nan for entry in known])[codes]
        self.vertical = np.array([entry.vertical or "" for entry in known], dtype=object)[codes]
        self.units = np.array([entry.units or "" for entry in known], dtype=object)[codes]


def mapping_to_start_from(table: Table, ensemble: Ensemble) -> str:
    """A suggested `analysis.variables` in YAML, to end a refusal, with ? for what to fill in."""
    codes, names = table.variables(None, keep=ensemble.names)
    errors = table.measurements([], ignored=np.ones(len(table), bool), optional=True)["error_std"]
    lines, units = [], table.texts("units")
    for code, name in enumerate(names[:_MAX_LISTED]):
        if name:
            lacking = "" if np.isfinite(errors[codes == code]).any() else ", error_std: ?"
            key = name if re.fullmatch(r"[A-Za-z]\w*", name) else json.dumps(name[:80])
            unit = max(units[codes == code]) or table.unit("value")
            lines.append(f"    {key}: {{field: {_likeliest(name, unit, ensemble)}{lacking}}}")
    return (
        "\nTo say what the variables are, put these lines in a file for --config, or in the run's "
        "config. Check each field, fill in each ?, and drop the variables that you do not want."
        "\nanalysis:\n  variables:\n" + "\n".join(lines)
    )


def _likeliest(name: str, unit: str, ensemble: Ensemble) -> str:
    """The field of that name, or the only one whose names agree best with it and whose unit fits.

    Names agree if one has all the words of the other. A single word among a field's many, as in
    "height of wind waves", counts only as the last of them, or if both state a unit.
    """

    def words(text: str) -> list[str]:
        found = (word.lower()[:4] for word in _WORD.findall(text))
        return [word for word in found if word not in ("sea", "air", "wate", "comp")]

    if exact := spellings(name, ensemble.names):
        return exact[0]
    bare = without_unit(name)[0]
    ours, scores = words(bare), {"?": 0}
    initials = "".join(word[0].lower() for word in _WORD.findall(bare))
    for field in ensemble.names:
        attrs, target = ensemble.variables[field].attrs, ensemble.units(field)
        if conversion(unit, target, is_salinity(field, attrs)) is None:
            continue
        if len(initials) > 2 and field.lower() == initials:  # as sst for sea_surface_temperature
            scores[field] = len(ours)
        for label in field, attrs.get("standard_name", ""), attrs.get("long_name", ""):
            shared = set(ours) & set(theirs := words(str(label)))
            telling = len(shared) > 1 or ours[-1:] == theirs[-1:] or (spelt(unit) and spelt(target))
            if shared == set(theirs) or (shared == set(ours) and telling):
                scores[field] = max(scores.get(field, 0), len(shared))
    best = [field for field, score in scores.items() if score == max(scores.values())]
    return best[0] if len(best) == 1 else "?"
