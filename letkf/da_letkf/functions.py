"""A user's own function, from its name in a config."""

import hashlib
import importlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from da_letkf.errors import InputError

Kind = TypeVar("Kind")

_LOCK = threading.RLock()
_LOADED: dict[Path, tuple[bytes, ModuleType]] = {}


def load_function(reference: str) -> Callable[..., Any]:
    """The function named by "file.py:name" or "package.module:name".

    A file is imported once in a process, and again when its content has changed. It may import
    the modules beside it.

    Raises:
        InputError: If the function is not there, or its module fails to import.
    """
    source, name, module = _module_of(reference)
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(f"{source} has no function {name!r}; it has {', '.join(own) or 'none'}.")
    return function


def load_object(reference: str, kind: type[Kind]) -> Kind:
    """Like `load_function`, for an instance of `kind`."""
    source, name, module = _module_of(reference)
    found = {key: value for key, value in vars(module).items() if isinstance(value, kind)}
    if name not in found:
        others = ", ".join(found) or "none"
        raise InputError(f"{source} has no {kind.__name__} called {name!r}; it has {others}.")
    return found[name]


def _module_of(reference: str) -> tuple[str, str, ModuleType]:
    source, _, name = (part.strip() for part in reference.rpartition(":"))
    if not source or not name.isidentifier():
        raise InputError(f"{reference!r} should look like file.py:name or package.module:name.")
    with _LOCK:
        try:
            is_file = source.endswith(".py")
            module = _import_file(Path(source)) if is_file else importlib.import_module(source)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{source} cannot be imported: {type(error).__name__}: {error}"
            ) from error
    return source, name, module


def anchor(reference: str, folder: Path) -> str:
    """The reference with its file, if it names one, made absolute from `folder`."""
    source, _, name = reference.rpartition(":")
    if not source.strip().endswith(".py"):
        return reference
    return f"{(folder / Path(source.strip()).expanduser()).absolute()}:{name}"


def _import_file(given: Path) -> ModuleType:
    path = given.expanduser().resolve()
    try:
        if path.exists() and not path.is_file():  # such as /dev/zero, which never ends
            raise InputError(f"{given} cannot be read: it is not a plain file.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{given} cannot be read: {error.strerror}.") from None
    if path not in _LOADED or _LOADED[path][0] != content:
        # Last in the path, so that a neighbour called cycler.py or random.py hides no library.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        importlib.invalidate_caches()
        module = ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        # Python's cache of bytecode misses an edit that keeps the size within one second.
        exec(compile(content, str(path), "exec", dont_inherit=True), vars(module))
        _LOADED[path] = content, module
    return _LOADED[path][1]
