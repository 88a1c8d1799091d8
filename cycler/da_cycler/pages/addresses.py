"""The address of each report, in every runs folder that `cycler serve` has ever served.

The first runs folder lies directly under /reports/, and each later one under a label of its own.
An address therefore keeps its meaning when two runs folders hold a run of the same name.
"""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote


def address_of(folder: Path, served: Sequence[Path]) -> str | None:
    """The part after /reports/, or None if the folder lies in none of these runs folders."""
    for runs in served:
        if runs in folder.parents:
            prefix = "" if runs == served[0] else f"{label_of(runs)}/"
            return f"{prefix}{quote(os.fsencode(folder.relative_to(runs)))}/"
    return None


def label_of(runs: Path) -> str:
    """Return the label that stands for a runs folder in an address.

    It starts with @, so it cannot be a run's name, in which an address has %40 for an @.
    """
    return f"@{hashlib.sha256(os.fsencode(runs)).hexdigest()[:8]}"
