"""Between the numbers in a NetCDF variable and the values that they stand for (CF's rules)."""

import copy
from collections.abc import Mapping
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from da_letkf.arrays import Floats
from da_letkf.errors import InputError


class Packing:
    """A variable's type, scale, offset, fill values and valid range."""

    def __init__(self, dtype: np.dtype[Any], attrs: Mapping[str, Any], where: str) -> None:
        self._stored = dtype = dtype.newbyteorder("=")
        unsigned = dtype.kind == "i" and str(attrs.get("_Unsigned", "")).lower() == "true"
        self._meant = np.dtype(f"u{dtype.itemsize}") if unsigned else dtype
        self.packed = "scale_factor" in attrs or "add_offset" in attrs
        try:
            self._scale = float(np.asarray(attrs.get("scale_factor", 1.0)).item())
            self._offset = float(np.asarray(attrs.get("add_offset", 0.0)).item())
        except ValueError:
            self._scale = self._offset = np.nan
        if not (self._scale and np.isfinite([self._scale, self._offset]).all()):
            raise InputError(f"{where}: scale_factor and add_offset must be usable numbers.")

        # Without a _FillValue, what was never written holds the library's own. Bytes have none.
        default: Any = netCDF4.default_fillvals[dtype.str[1:]] if dtype.itemsize > 1 else []
        self._fills = np.concatenate(
            [
                self._numbers(attrs.get("_FillValue", default)),
                self._numbers(attrs.get("missing_value", [])),
            ]
        )
        limits = np.finfo(self._meant) if dtype.kind == "f" else np.iinfo(self._meant)
        self._low, self._high = limits.min, limits.max
        # CF gives a valid range in the stored type. One in another type may mean anything.
        valid = {k: v for k, v in attrs.items() if k.startswith("valid_")}
        valid = {
            k: self._numbers(v)
            for k, v in valid.items()
            if not self.packed or np.asarray(v).dtype == dtype
        }
        self._ranged = bool(valid)
        if len(valid.get("valid_range", ())) == 2:
            self._low, self._high = valid["valid_range"]
        self._low = next(iter(valid.get("valid_min", ())), self._low)
        self._high = next(iter(valid.get("valid_max", ())), self._high)
        # Some files give the ends in reverse, as a negative scale_factor invites.
        self._low, self._high = sorted([self._low, self._high])

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the unpacked values. float32 stays, to spare memory."""
        single = self._stored == np.float32 and not self.packed
        return np.dtype(np.float32 if single else np.float64)

    @property
    def is_float(self) -> bool:
        """Whether the values are stored as floats, without a scale or an offset."""
        return self._stored.kind == "f" and (self._scale, self._offset) == (1, 0)

    def loosened(self, values: NDArray[Any] | None = None) -> "Packing":
        """A copy whose valid range holds `values` and leaves out only what is far beyond it. It is
        for a range that only describes some earlier data."""
        low, high = float(self._low), float(self._high)
        margin = 100 * max(high - low, abs(low), abs(high))
        ends = [low - margin, high + margin]
        if values is not None:
            ends += [np.nanmin(values), np.nanmax(values)]
        return self._within(min(ends), max(ends))

    def unlimited(self) -> "Packing":
        return self._within(-np.inf, np.inf)

    def _within(self, low: float, high: float) -> "Packing":
        other, largest = copy.copy(self), float(np.finfo(self._meant).max)
        other._low, other._high = max(low, -largest), min(high, largest)
        return other

    @property
    def encoding(self) -> dict[str, Any]:
        """How the values are stored, as xarray would note it."""
        scaling = {"scale_factor": self._scale, "add_offset": self._offset} if self.packed else {}
        return {"dtype": self._stored, **scaling}

    def unpack(self, stored: NDArray[Any]) -> NDArray[Any]:
        """The values, with NaN where they are missing."""
        numbers = np.asarray(stored, dtype=self._stored).view(self._meant)
        values = numbers.astype(self.dtype)
        if self.packed:
            values *= self._scale
            values += self._offset
        for fill in self._fills:
            values[numbers == fill] = np.nan
        if self._ranged:
            values[(numbers < self._low) | (numbers > self._high)] = np.nan
        return values

    def pack(
        self, values: Floats, lower_bound: float = -np.inf, upper_bound: float = np.inf
    ) -> tuple[NDArray[Any], int]:
        """The numbers to store for these values, and how many had to be clipped to fit."""
        exact = values.astype(np.float64)
        if self.packed:
            exact = (exact - self._offset) / self._scale
        numbers = exact
        if self._meant.kind != "f":
            numbers = np.rint(exact)
            numbers += np.sign(self._scale) * (numbers * self._scale + self._offset < lower_bound)
            numbers -= np.sign(self._scale) * (numbers * self._scale + self._offset > upper_bound)
        low, high = self._free(self._low, +1), self._free(self._high, -1)
        beyond = int(np.count_nonzero((numbers < low) | (numbers > high)))
        result = np.clip(numbers, low, high).astype(self._meant)
        for fill in self._fills:
            if (hit := result == fill).any():
                # Next to a bound, only the side away from it will do.
                up = exact[hit] >= fill
                if np.isfinite([lower_bound, upper_bound]).any():
                    value = float(fill) * self._scale + self._offset
                    up = (value - lower_bound < upper_bound - value) == (self._scale > 0)
                result[hit] = np.where(up, self._free(fill, +1), self._free(fill, -1))
        return result.view(self._stored), beyond

    def _free(self, number: Any, direction: int) -> Any:
        """The first number from this one on that is no fill value."""
        number = self._meant.type(number)
        if self._meant.kind == "f":
            while number in self._fills:
                number = np.nextafter(number, self._meant.type(direction * np.inf))
            return number
        # Beyond 2⁵³ a float64 would round the limit up, and the cast would wrap round.
        number = max(-(2**53), min(int(number), 2**53))
        while number in self._fills.tolist():
            number += direction
        return number

    def _numbers(self, attribute: Any) -> NDArray[Any]:
        """An attribute's numbers in the variable's type, leaving out what that cannot hold."""
        given = np.atleast_1d(attribute)
        if given.dtype.kind not in "fiu":
            return np.empty(0, self._meant)
        with np.errstate(all="ignore"):
            numbers: NDArray[Any] = given.astype(self._meant)
        if self._meant.kind == "f":
            return np.extract(~np.isnan(numbers), numbers)
        return np.extract((numbers == given) | (numbers.view(self._stored) == given), numbers)
