"""Which field each row observes: by its own name, or through `analysis.variables`."""

import json
import re

import numpy as np

from da_letkf.errors import InputError
from da_letkf.geometry.fields import Ensemble
from da_letkf.names import match_name, spellings
from da_letkf.observations.table import FLAG, FLAGGED, LEFT_OUT, UNMAPPED, Table
from da_letkf.settings import Settings, Variable

_MAX_LISTED = 40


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
                self.left_out[mine] = np.where(
                    np.isin(flags, entry.flags) | np.isnan(flags), "", FLAGGED
                )

        known = [entry or Variable() for entry in entries]
        self.names, self.fields = (np.array(each, dtype=object)[codes] for each in (names, fields))
        self.error = np.array([entry.error_std or np.nan for entry in known])[codes]
        self.vertical = np.array([entry.vertical or "" for entry in known], dtype=object)[codes]
        self.units = np.array([entry.units or "" for entry in known], dtype=object)[codes]


def mapping_to_start_from(table: Table, ensemble: Ensemble) -> str:
    """The end of a refusal: YAML for each of the table's variables, with ? for what to fill in."""
    codes, names = table.variables(None, keep=ensemble.names)
    errors = table.measurements([], ignored=np.ones(len(table), bool), optional=True)["error_std"]
    lines = []
    for code, name in enumerate(names[:_MAX_LISTED]):
        if name:
            lacking = "" if np.isfinite(errors[codes == code]).any() else ", error_std: ?"
            key = name if re.fullmatch(r"[A-Za-z]\w*", name) else json.dumps(name[:80])
            lines.append(f"    {key}: {{field: {_likeliest(name, ensemble)}{lacking}}}")
    return (
        "\nTo say what the variables are, put these lines in a file for --config, or in the run's "
        "config. Check each field, fill in each ?, and drop the variables that you do not want."
        "\nanalysis:\n  variables:\n" + "\n".join(lines)
    )


def _likeliest(name: str, ensemble: Ensemble) -> str:
    """The field of that name, or the only one whose description shares the most words with it."""

    def words(text: str) -> set[str]:
        found = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)
        return {word.lower()[:4] for word in found} - {"sea", "air", "wate", "comp"}

    if exact := spellings(name, ensemble.names):
        return exact[0]
    scores = {}
    for field in ensemble.names:
        attrs = ensemble.variables[field].attrs
        label = f"{field} {attrs.get('standard_name', '')} {attrs.get('long_name', '')}"
        scores[field] = len(words(name) & words(label))
    best = [field for field, score in scores.items() if score == max(scores.values()) > 0]
    return best[0] if len(best) == 1 else "?"
