"""Which page an address under /reports/ stands for."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

from da_cycler.pages.addresses import label_of
from da_cycler.pages.folder_page import folder_page, folder_table
from da_cycler.pages.listing import find_folder, list_page
from da_cycler.sweep.comparison import REPORT, TABLE


class ServedPage(NamedTuple):
    make: Callable[[], bytes | None]  # it returns None if there is nothing to show
    media_type: str = "text/html"
    is_slow: bool = True  # making it may take seconds


def page_at(path: bytes, runs: Path, served: Sequence[Path]) -> ServedPage | str | None:
    """The page at this undecoded path, a relative address to redirect to, or None."""
    # Split before decoding, so that an encoded slash is no separator.
    parts = path.split(b"/")[2:]
    names = [os.fsdecode(unquote_to_bytes(part)) for part in parts]
    if not names:
        return "reports/"
    if names == [""]:
        return ServedPage(partial(list_page, runs, served), is_slow=False)
    *parents, last = names
    labelled = [each for each in served if label_of(each).encode() == parts[0]]

    def search(names: list[str]) -> Path | None:
        if labelled:
            return find_folder(labelled[0], names[1:])
        return next(filter(None, (find_folder(each, names) for each in served)), None)

    if search(names):
        return f"./{quote(os.fsencode(last))}/"  # relative links need the final slash
    folder = search(parents)
    if folder and last in ("", REPORT):
        return ServedPage(partial(folder_page, folder, served))
    return (
        ServedPage(partial(folder_table, folder), "text/csv") if folder and last == TABLE else None
    )
