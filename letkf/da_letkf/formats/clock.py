"""The times that a state holds, and the choice of one."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from da_letkf.arrays import Floats
from da_letkf.basis import Basis
from da_letkf.errors import InputError
from da_letkf.formats.dates import (
    EPOCH,
    SINCE,
    calendar_name,
    iso,
    parse_time_units,
    to_dates,
    to_seconds,
)
from da_letkf.formats.durations import seconds_in

_NAMES = re.compile(r"(.*_)?times?(_.*)?|t|xtime")
# Times that are not the one at which the state holds.
_OTHER_TIMES = re.compile(r"ref(erence)?_?time|advance|start|init|base|period|step|bnds|bounds")


@dataclass(frozen=True, eq=False)
class Clock:
    dim: str | None  # along which the records lie
    name: str | None  # of the variable that states their times
    values: Floats  # (member or 1, record); NaN where no time is stated
    units: str = ""
    calendar: str = "standard"
    states_calendar: bool = False
    basis: Basis | None = None

    @property
    def records(self) -> int:
        return int(self.values.shape[1])

    @property
    def stated(self) -> bool:
        return self.name is not None and bool(np.isfinite(self.values).any())

    def dates(self, member: int = 0) -> list[str] | None:
        return to_dates(self.values[member], self.units, self.calendar) if self.stated else None

    def texts(self, member: int = 0) -> list[str]:
        numbers = [f"{value:.12g} {self.units}".strip() for value in self.values[member]]
        return self.dates(member) or numbers

    def differences(self, labels: list[str]) -> list[str]:
        """A list with a warning if the members are not all of one time."""
        return time_warnings([self.texts(k)[0] for k in range(len(self.values))], labels)

    def lacking_days(self, times: NDArray[Any], left_out: bool) -> list[str]:
        """Warn of observations on a day that the members' calendar lacks, such as 29 February."""
        if self.calendar == "standard" or times.dtype.kind == "f":
            return []
        offsets = self.offsets(times)
        if offsets is None or not (lacking := times[np.isinf(offsets)]).size:
            return []
        fate = "They are outside the window." if left_out else "analysis.window leaves them out."
        return [
            f"The members' calendar, {self.calendar}, lacks the day of {len(lacking)} of the "
            f"observations, such as {lacking[0][:10]}. {fate}"
        ]

    def at(self, record: int) -> "Clock":
        return replace(self, values=self.values[:, [record]])

    def offsets(self, times: NDArray[Any], record: int = 0) -> Floats | None:
        """How much later than a record these times are: dates in seconds, and numbers in the
        clock's own unit. None if one is a date and the other is not."""
        if times.dtype.kind in "fiu":
            return times - self.values[0, record] if self.stated else None
        if not (dates := self.dates()):
            return None
        seconds = to_seconds([dates[record], *map(str, times)], self.calendar)
        return np.asarray(seconds[1:] - seconds[0])

    def choose(self, time: float | str | None, where: str) -> int | None:
        """The record that `analysis.time` names; None if there are several and it is not given."""
        if not self.records:
            raise InputError(f"{where} holds no record along {self.dim!r}.")
        if time is None:
            return 0 if self.records == 1 else None
        if isinstance(time, int):
            if self.dim is None or -self.records <= time < self.records:
                return time % self.records
        elif self.records == 1 and not self.stated:
            return 0
        elif (gaps := self._gaps(np.array([time]))) is not None:
            # float32 keeps seven digits of a time, which may be less than the seconds.
            slack = 1.0 if isinstance(time, str) else 2e-7 * abs(time)
            if gaps.min() <= slack:
                return int(gaps.argmin())
        raise InputError(f"analysis.time is {time}, but {where} holds {self.listing()}.")

    def nearest(self, times: NDArray[Any]) -> int | None:
        """The one record that all these times of observations lie nearest to, if any."""
        if self.records > 1 and self.stated and (gaps := self._gaps(times)) is not None:
            own = self.dates() if times.dtype.kind not in "fiu" else None
            steps = np.diff(np.sort(to_seconds(own, self.calendar) if own else self.values[0]))
            near = np.flatnonzero((gaps <= steps.min() / 2).all(axis=1))
            if len(near) == 1:
                return int(near[0])
        return None

    def undecided(self, what: str) -> InputError:
        """The error for a state with several times, of which none was chosen."""
        return InputError(
            f"{what} holds {self.listing()}, and an analysis is of one time. The observations' "
            "times do not point to one, so name it with analysis.time: a date, or an index such "
            "as -1 for the last."
        )

    def listing(self) -> str:
        """The records and their times, in words for a message."""
        texts = self.texts() if self.stated else []
        shown = ", ".join(texts if len(texts) < 6 else [*texts[:3], "…", texts[-1]])
        if self.records == 1:
            return f"one time ({shown or 'not stated'})"
        return f"{self.records} times along {self.dim!r}" + (f" ({shown})" if shown else "")

    def _gaps(self, times: NDArray[Any]) -> Floats | None:
        """How far each record is from each distinct time, or None if they cannot be compared."""
        if (offsets := self.offsets(times)) is None:
            return None
        own = self.values[0] if times.dtype.kind in "fiu" else np.array(self.dates())
        records = self.offsets(own)
        assert records is not None
        gaps = np.abs(records[:, None] - np.unique(offsets[np.isfinite(offsets)]))
        return np.nan_to_num(gaps, nan=np.inf) if gaps.size else None


def time_warnings(times: list[str], labels: list[str]) -> list[str]:
    """A warning if the members, with these times and labels, are not all of one time."""
    (usual, _), *others = Counter(times).most_common()
    if not others:
        return []
    odd = next(k for k, time in enumerate(times) if time != usual)
    return [
        f"The members are of different times: {labels[odd]} is at {times[odd]}, but "
        f"{labels[times.index(usual)]} at {usual}. They were analysed as if of one."
    ]


def tells_time(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable's attributes or name suggest that it holds times."""
    units, axis = str(attrs.get("units", "")), attrs.get("axis", attrs.get("cartesian_axis", ""))
    labels = name.lower(), str(attrs.get("standard_name", ""))
    if stated := str(axis).strip().upper():
        return stated == "T"
    return is_dated(attrs) or units.startswith("day as") or any(map(_NAMES.fullmatch, labels))


def is_dated(attrs: Mapping[Any, Any]) -> bool:
    """Whether the units count from a date, as in 'hours since 2001-01-01'."""
    units = str(attrs.get("units", ""))
    return " since " in units or bool(SINCE.search(units) and seconds_in(units))


def find_clock(
    variables: Mapping[str, xr.Variable],
    sizes: Mapping[str, int],
    member_dim: str | None,
    unlimited: Collection[str] = (),
) -> Clock:
    """The clock of a state. Values are read only from variables that may hold times.

    A dimension in `unlimited` counts as time if nothing else does.
    """
    tellers = {
        name: _as_numbers(variable)
        for name, variable in variables.items()
        if (variable.dtype.kind == "M" or tells_time(name, variable.attrs))
        and len(set(variable.dims) - {member_dim}) <= 1 + (variable.dtype == "S1")
    }

    def is_time(dim: str) -> bool:
        if dim in variables:
            return dim in tellers or variables[dim].dtype.kind == "m"
        if tells_time(dim, {}) or dim.lower() in ("record", "records", "rec", "nt"):
            return True
        # t(x) is a temperature, and time(cell) belongs to a swath.
        along = [v for v in tellers.values() if v is not None and v.dims == (dim,)]
        return any(is_dated(v.attrs) for v in along) and (sizes[dim] == 1 or dim in unlimited)

    def uses(dim: str) -> int:
        return sum(variable.size for variable in variables.values() if dim in variable.dims)

    others = [dim for dim in sizes if dim != member_dim]
    dims = [dim for dim in others if is_time(dim)] or [d for d in others if d in unlimited]
    dim = max(dims, key=uses, default=None)
    records = sizes[dim] if dim else 1

    def rank(name: str) -> tuple[bool, ...]:
        variable = tellers[name]
        assert variable is not None
        label = f"{name} {variable.attrs.get('standard_name', '')}".lower()
        dated = is_dated(variable.attrs)
        return bool(_OTHER_TIMES.search(label)), dim not in variable.dims, not dated, name != dim

    usable = [
        name
        for name, variable in tellers.items()
        if variable is not None
        and set(variable.dims) <= {member_dim, dim}
        and (records == 1 or dim in variable.dims)
        # Alone, t and T may be anything.
        and (name.lower() != "t" or dim in variable.dims or {"axis", "units"} & set(variable.attrs))
    ]
    if not usable:
        return Clock(dim, None, np.broadcast_to(np.nan, (1, records)))
    name = min(usable, key=rank)
    chosen = tellers[name]
    assert chosen is not None
    order = [d for d in (member_dim, dim) if d in chosen.dims]
    values = chosen.transpose(*order).values.astype(np.float64)
    stated = chosen.attrs.get("calendar", chosen.attrs.get("calendar_type"))
    units, calendar = str(chosen.attrs.get("units", "")).strip(), calendar_name(stated)
    basis = variables[name].encoding.get("basis") or _basis(name, variables[name], calendar)
    if is_dated(chosen.attrs) and (origin := parse_time_units(units, calendar)[1]):
        calendar = origin.calendar if calendar == "standard" else calendar
    values = values.reshape(-1 if records else 1, records)
    return Clock(dim, name, values, units, calendar, bool(stated), basis)


def _basis(name: str, variable: xr.Variable, calendar: str) -> Basis:
    units, key = str(variable.attrs.get("units", "")), f"analysis.attributes.{name}"
    if variable.dtype.kind not in "fiu" or units.startswith("day as"):
        return Basis("attribute", f"the dates in {name}")
    if not is_dated(variable.attrs):
        stated = {"axis", "cartesian_axis", "standard_name"} & variable.attrs.keys()
        if stated:
            return Basis("attribute", f"{name}:{min(stated)}")
        return Basis("guess", f"the name {name}")
    origin = parse_time_units(units, calendar)[1]
    if origin is not None and calendar == "standard" != origin.calendar:
        doubt = (
            f"{name} counts from the year 0, which the standard calendar lacks, so ISO 8601's was "
            f"assumed. To settle it, set {key}.calendar=proleptic_gregorian, or the model's own."
        )
        return Basis("guess", f"the year 0 in {name}:units", doubt)
    return Basis("attribute", f"{name}:units")


def _as_numbers(variable: xr.Variable) -> xr.Variable | None:
    """Times as numbers with CF's units, however they are held; None if they are no times."""
    values, dims = variable.values, variable.dims
    calendar = variable.attrs.get("calendar", variable.attrs.get("calendar_type"))
    if values.dtype.kind in "fiu":
        units = str(variable.attrs.get("units", ""))
        if units.strip() in ("K", "degC"):
            return None
        if not units.startswith("day as %Y%m%d"):
            return variable
        days = np.nan_to_num(values).astype(np.int64).ravel()
        texts = [f"{day:08}T00" for day in days]
        extra = np.round(values.ravel() % 1 * 86400)
    elif values.dtype.kind in "SUOM" and values.size:
        if values.dtype == "S1" and values.ndim:
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
            dims = dims[:-1]
        calendar = getattr(values.flat[0], "calendar", calendar)
        texts = [
            v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.flat
        ]
        extra = np.zeros(1)
    else:
        return None
    if not any(map(iso, texts)):
        return None
    if calendar_name(calendar) == "standard" and any(text.startswith("0000") for text in texts):
        calendar = "proleptic_gregorian"
    seconds = (to_seconds(texts, calendar_name(calendar)) + extra).reshape(values.shape)
    seconds[np.isinf(seconds)] = np.nan
    return xr.Variable(dims, seconds, {"units": EPOCH, "calendar": calendar})
