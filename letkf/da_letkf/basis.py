"""What each fact about a file rests on: an attribute, a key of the config, or a guess."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Basis:
    kind: Literal["attribute", "key", "guess"]
    what: str  # such as "lev:formula_terms", "analysis.grid.lon" or "the name pfull"
    # For a guess that could be wrong: what was assumed, and which key settles it.
    doubt: str = ""

    def __str__(self) -> str:
        return f"guessed from {self.what}" if self.kind == "guess" else f"from {self.what}"
