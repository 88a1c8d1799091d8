"""Folders in which a user's code has worked, and which it may have left read-only."""

import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path


def make_writable(folder: Path) -> None:
    """Let the owner change this folder and all below it. Links are not followed."""
    with suppress(OSError):
        mode = folder.lstat().st_mode
        if stat.S_ISDIR(mode):
            if ~mode & stat.S_IRWXU:
                folder.chmod(mode | stat.S_IRWXU)
            for entry in folder.iterdir():
                make_writable(entry)


def remove(folder: Path) -> None:
    """Remove as much of the folder as can be removed, and raise nothing."""
    shutil.rmtree(folder, ignore_errors=True)
    if os.path.lexists(folder):
        make_writable(folder)
        shutil.rmtree(folder, ignore_errors=True)


def copy_missing(source: Path, target: Path) -> None:
    """Copy a file or a folder, but keep the files that are there. New folders are writable."""
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for entry in source.iterdir():
            copy_missing(entry, target / entry.name)
    elif not target.exists():
        shutil.copy2(source, target)
