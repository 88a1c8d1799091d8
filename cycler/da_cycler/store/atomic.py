"""Writing a file so that it is either whole or absent."""

import os
import uuid
from pathlib import Path

PARTIAL = ".partial"


def write_bytes(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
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
