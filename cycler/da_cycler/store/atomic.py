"""Writing a file so that it is either whole or absent.

Only with `sync` does that hold after a power cut too. It waits for the disk, for milliseconds.
"""

import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

from da_cycler.store import permits

PARTIAL = ".partial"


def write_bytes(path: Path, data: bytes, sync: bool = True) -> None:
    _write(path, lambda temporary: temporary.write_bytes(data), sync)


def copy(source: Path, path: Path) -> None:
    source.stat()  # so that its absence is not blamed on `path`
    _write(path, lambda temporary: shutil.copyfile(source, temporary))


def move(source: Path, path: Path, sync: bool = True) -> None:
    """Move a file into place. Both paths must be on the same file system."""
    if sync:
        with source.open("rb") as file:
            os.fsync(file.fileno())
    permits.replace(source, path)


def _write(path: Path, fill: Callable[[Path], object], sync: bool = True) -> None:
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        fill(temporary)
        move(temporary, path, sync)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.read_bytes() == data


def update_text(path: Path, text: str) -> None:
    """Write the text, unless the file has it already."""
    if not holds(path, text.encode()):
        write_bytes(path, text.encode())
