"""How a config names a user's Python code."""

import re


def is_function(text: str) -> bool:
    """Whether it reads file.py:name or package.module:name, and so is no command."""
    return bool(re.fullmatch(r"(.+\.py|[\w.]+):[^\W\d]\w*", text.strip()))
