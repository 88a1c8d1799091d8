"""What the facts that an analysis uses rest on, and the doubts among them."""

import re
from collections.abc import Iterator

import numpy as np

from da_letkf.basis import Basis
from da_letkf.formats.corrections import Corrections
from da_letkf.geometry.dimensions import VERTICALS
from da_letkf.names import spellings
from da_letkf.observations.innovations import FATES, Innovations
from da_letkf.settings import Settings

# A wrong guess may be the very reason for these fates.
_PLACED = ("used", "other vertical", "outside domain", "masked", "outlier")


def doubts(innovations: Innovations, settings: Settings) -> Iterator[str]:
    """The warnings of those guesses on which an observation's use or effect depends."""
    ensemble, bases = innovations.ensemble, []
    placed = np.isin(innovations.fates, [FATES.index(fate) for fate in _PLACED])
    for name in (f.name for f in innovations.observed if placed[innovations.rows_of(f.name)].any()):
        bases += [ensemble.position_basis(name), ensemble.level_basis(name)]
        bases += [ensemble.mask_basis(name)]
    # The other fields take their weights from their distances to the observations.
    others = {field.grid: field.name for field in innovations.changing}
    for name in others.values() if len(innovations.used) else ():
        bases.append(ensemble.position_basis(name))
        if settings.localisation.vertical_radius:
            bases.append(ensemble.level_basis(name))
    if innovations.times is not None and settings.window:
        bases.append(ensemble.clock.basis)
    read = {column.name for each in innovations.positions.columns.values() for column in each}
    unread = {*VERTICALS} - read | (set() if settings.window else {"time"})
    for column, basis in innovations.table.bases.items():
        variable = column.partition(" of ")[2]  # as in "quality_flag of TEMP"
        if basis.doubt and column not in unread and not _is_unmapped(variable, settings):
            bases.append(basis)
    return (basis.doubt for basis in bases if basis and basis.doubt)


def _is_unmapped(variable: str, settings: Settings) -> bool:
    return bool(variable and settings.variables and not spellings(variable, settings.variables))


def told(basis: Basis, corrections: Corrections) -> str:
    """A basis in words. An attribute that `analysis.attributes` gave is named as that key."""

    def named(match: re.Match[str]) -> str:
        keys = [key for key in spellings(match[1], corrections) if match[2] in corrections[key]]
        return f"analysis.attributes.{keys[0]}.{match[2]}" if keys else match[0]

    return re.sub(r"([^\s:,(]+):(\w+)", named, str(basis))
