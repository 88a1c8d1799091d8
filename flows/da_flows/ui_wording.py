"""Adapting our messages for Prefect's UI and its database."""

import re

FIELDS = {
    "--set": "Setting",
    "--vary": "Vary",
    "--seeds": "Seeds",
    "--arm": "Arm",
    "--cycle": "Cycle",
    "--member": "Member",
    "--cfl": "CFL number",
    "--max-dt": "Longest step",
    "--reset": "Reset",
}
_FLAG = re.compile(rf"(?<![\w/.-])({'|'.join(FIELDS)})(?![\w/-])")


def for_the_ui(message: str) -> str:
    """Name a form's fields in place of the command line's flags.

    Only a line that starts with a flag is about that flag. Others may quote a user's command.
    """

    def reworded(line: str) -> str:
        line = line.replace(" (--set): ", ": ")
        line = line.replace("choose another --out", "start a new run")
        line = line.replace("Choose another --out", "Start a new run")
        return _FLAG.sub(lambda flag: FIELDS[flag[1]], line) if _FLAG.match(line) else line

    return "\n".join(map(reworded, message.split("\n")))


def storable(text: str) -> str:
    """Return text that a server can store, with "?" for a path's bytes that are not UTF-8."""
    return text.encode(errors="replace").decode()
