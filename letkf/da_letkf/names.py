"""Names as people type them: in any letter case, and with stray spaces."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from da_letkf.errors import InputError


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """The form in which two spellings of a name are equal: " Error Std" is "error_std"."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\u200b", "").strip()
    return re.sub(r"[\s_-]+", "_", text.casefold())


def spellings(name: str, known: Collection[str]) -> list[str]:
    """Those of `known` that `name` may mean. An exact match rules out the others."""
    if name.strip() in known:
        return [name.strip()]
    return [other for other in known if plain(other) == plain(name)]


def match_name(name: str, known: Collection[str], where: str) -> str:
    """The one field among `known` that `name` means."""
    found = spellings(name, known)
    if len(found) > 1:
        raise InputError(f"{where}: the variable {name!r} could be any of {', '.join(found)}.")
    if not found:
        raise InputError(
            f"{where}: unknown variable {name[:80]!r}; the fields are {', '.join(known) or 'none'}."
        )
    return found[0]
