"""Arrays as the bytes of a NetCDF-3 file with 64-bit offsets.

SciPy writes the very same bytes, but takes longer over a small state than the model over its steps.
"""

import re
import struct
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

Variables = Mapping[str, tuple[tuple[str, ...], Any, Mapping[str, Any]]]

DIMENSIONS, VARIABLES, ATTRIBUTES = 10, 11, 12  # the tags of the header's lists
TYPES = {"S1": 2, "i4": 4, "f4": 5, "f8": 6}

# A name starts with a letter, a digit or "_", and has no slash, control character or last space.
_ILLEGAL = re.compile(r"^(?=\W)[ -~]|[\x00-\x1f/\x7f]| \Z|^\Z")
_LONGEST = 255  # bytes

_number = struct.Struct(">I").pack


def legal_names(names: Collection[str]) -> dict[str, str]:
    """Map each name that NetCDF does not allow to a substitute that no other name has."""
    substitutes: dict[str, str] = {}
    for name in names:
        legal = _ILLEGAL.sub("_", unicodedata.normalize("NFC", name))
        if legal == name and len(name.encode()) <= _LONGEST:
            continue
        stem = legal.encode()[: _LONGEST - 10].decode(errors="ignore").rstrip(" ")
        legal, number = stem, 1
        while legal in names or legal in substitutes.values():
            legal = f"{stem}_{(number := number + 1)}"
        substitutes[name] = legal
    return substitutes


def in_order(variables: Variables) -> Variables:
    """Sort variables by falling shape, which is the order in which they are stored and read."""
    return dict(sorted(variables.items(), key=lambda item: item[1][1].shape, reverse=True))


def encode(variables: Variables, attributes: Mapping[str, Any]) -> bytes:
    sizes: dict[str, int] = {}
    for name, (dims, values, _) in variables.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if not size or sizes.setdefault(dim, size) != size:
                raise ValueError(f"{name} cannot have {size} values along {dim}")
    entries, blocks = [], []
    for name, (dims, values, labels) in in_order(variables).items():
        blocks.append(_padded(values.astype(values.dtype.newbyteorder(">")).tobytes()))
        shape = b"".join(map(_number, [len(dims), *map([*sizes].index, dims)]))
        storage = _number(TYPES[values.dtype.str[1:]]) + _number(len(blocks[-1]))
        entries.append(_text(name) + shape + _labels(**labels) + storage)
    dimensions = _list(DIMENSIONS, [_text(dim) + _number(size) for dim, size in sizes.items()])
    head = b"CDF\x02" + _number(0) + dimensions + _attributes(attributes)
    first = len(head) + 8 + sum(len(entry) + 8 for entry in entries)
    offsets = accumulate(map(len, blocks), initial=first)
    placed = [entry + at.to_bytes(8) for entry, at in zip(entries, offsets, strict=False)]
    return b"".join([head, _list(VARIABLES, placed), *blocks])


@lru_cache(256, typed=True)  # every state has the same labels
def _labels(**labels: str | float) -> bytes:
    return _attributes(labels)


def _attributes(attributes: Mapping[str, Any]) -> bytes:
    return _list(ATTRIBUTES, [_text(name) + _value(value) for name, value in attributes.items()])


def _value(value: str | float) -> bytes:
    if isinstance(value, str):
        return _number(TYPES["S1"]) + _text(value or "\0")
    if isinstance(value, int | np.integer):
        return struct.pack(">IIi", TYPES["i4"], 1, value)
    return struct.pack(">IId", TYPES["f8"], 1, value)


def _list(tag: int, items: list[bytes]) -> bytes:
    return _number(tag if items else 0) + _number(len(items)) + b"".join(items)


@lru_cache(1024)  # and the same names
def _text(text: str) -> bytes:
    return _number(len(data := text.encode())) + _padded(data)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
