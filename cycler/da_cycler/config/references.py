"""How a config names a user's Python code."""

import re


def is_function(text: str) -> bool:
    """Whether the text has the form file.py:name or package.module:name, unlike a command."""
    return bool(re.fullmatch(r"(.+\.py|[\w.]+):[^\W\d]\w*", text.strip()))
