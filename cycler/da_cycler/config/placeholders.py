"""The {names} in a user's command and templates."""

import re
import shlex
from collections.abc import Mapping
from string import Formatter
from typing import Any

RESERVED = ("input", "output", "start", "end", "duration", "member", "cycle", "seed", "here")


def words(command: str) -> list[str]:
    """Split a command into words. Do so before filling it in, so a value stays within its word."""
    # As in a shell, a backslash continues a line. shlex would make a word of the line's end.
    command = re.sub(r"(?<=\s)\\\n", "", command)
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.whitespace += "\xa0"  # a line that is copied from a web page has no-break spaces
    try:
        found = list(lexer)
    except ValueError as error:
        raise ValueError(f"cannot be split into words: {str(error).lower()}") from None
    if not found:
        raise ValueError("is empty")
    return found


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Replace each {name} by its value. Raise ValueError for an unknown name or a bad format."""
    literal = "Write {{ and }} for braces that are meant as they stand."
    try:
        parts = list(Formatter().parse(text))
    except ValueError:
        raise ValueError(f"has a brace without its partner. {literal}") from None
    filled = []
    for plain, name, form, _ in parts:
        filled.append(plain)
        if name is None:
            continue
        if name not in values:
            raise ValueError(
                f"has the unknown placeholder {{{name}}}. The known ones are "
                f"{', '.join(values)}. {literal}"
            )
        if plain.endswith("$") and not form:
            raise ValueError(
                f"has ${{{name}}}, whose $ would stay before the value. Write {{{name}}} for the "
                f"value, or ${{{{{name}}}}} for a shell's variable."
            )
        try:
            filled.append(_formatted(values[name], form or ""))
        except (ValueError, TypeError):
            raise ValueError(f"has {{{name}:{form}}}, a format that {name} cannot take") from None
    return "".join(filled)


def _formatted(value: Any, form: str) -> str:
    if isinstance(value, list):
        return ",".join(_formatted(each, form) for each in value)
    if isinstance(value, bool):
        return str(value).lower()
    if hasattr(value, "strftime"):
        # Some C libraries would write the year 1 as one digit.
        form = (form or "%Y-%m-%dT%H:%M:%S").replace("%Y", f"{value.year:04d}")
        return str(value.strftime(form))
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)  # which a program can read as either kind of number
    return format(value, form)
