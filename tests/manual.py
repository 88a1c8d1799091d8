"""The code blocks of the manual, for tests that run them."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page, language=r"\w+"):
    text = (ROOT / page).read_text(encoding="utf-8")
    return list(map(textwrap.dedent, re.findall(rf"```{language}\n(.*?) *```", text, re.S)))


def apply(block, source):
    """Make or change the file that the block's first line names."""
    head, _, body = block.partition("\n")
    mark, name = head.split()
    if mark == "#":
        (source / name).write_text(body, encoding="utf-8")
        return
    text = (source / name).read_text(encoding="utf-8")
    for hunk in body.split("@@\n"):
        old, new = (
            "".join(line[1:] for line in hunk.splitlines(keepends=True) if line[0] != other)
            for other in "+-"
        )
        assert text.count(old) == 1, f"{name} should have these lines once:\n{old}"
        text = text.replace(old, new)
    (source / name).write_text(text, encoding="utf-8")
