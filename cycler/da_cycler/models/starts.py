"""The blended model's initial states. No other module calls the functions of a user's case."""

import hashlib
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from da_cycler.config import cases
from da_cycler.config.by_model import BlendedConfig
from da_cycler.config.seeds import generator
from da_cycler.models.interface import ModelFailed
from da_cycler.store.records import DamagedError, read_record
from da_letkf import InputError
from da_model import Model, State


def initial_state(
    config: BlendedConfig,
    model: Model,
    perturbation: Sequence[float] = (),
    member: int | None = None,
) -> State:
    case, owner = cases.imported(config.case.kind), "truth" if member is None else "member"
    try:
        return case.initial_state(
            model,
            perturbation,
            imbalanced=config.case.initial == "imbalanced",
            shared=generator(config, "shared fields"),
            own=generator(config, f"fields of the {owner}", member or 0),
        )
    except Exception as error:
        if not config.case.outline:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if Path(frame.filename).stem == config.case.name]
        line = f", in line {theirs[-1].lineno}" if theirs else ""
        raise ModelFailed(
            f"the start of {config.case.kind} failed{line}: {type(error).__name__}: {error}"
        ) from error


def check_case(config: BlendedConfig) -> None:
    """Raise InputError if a user's case is gone, or its physics differs from the config's."""
    if not (then := config.case.outline):
        return
    now = cases.outline_of(config.case.kind)
    if changed := [key for key in cases.PHYSICAL if now[key] != then.get(key)]:
        raise InputError(
            f"{config.case.kind}: its {changed[0]} is now {now[changed[0]]}, and not "
            f"{then.get(changed[0])}. That is another experiment, which needs a run of its own."
        )


def code_digest(config: BlendedConfig) -> str:
    """Return a digest of the file of a user's case, or "" if there is no such file."""
    file = Path(config.case.kind.strip().rpartition(":")[0])
    with suppress(OSError):
        if file.suffix == ".py" and file.is_file():
            return hashlib.sha256(file.read_bytes()).hexdigest()[:12]
    return ""


def changed_file_warnings(config: BlendedConfig, root: Path) -> list[str]:
    """Warn if the file of a user's case has changed since the initial states were made."""
    versions = {code_digest(config)}
    for path in root.glob("initial/member_*.nc") if config.case.outline else ():
        with suppress(OSError, DamagedError):
            versions.add(read_record(path).attributes.get("code", ""))
    if len(versions - {""}) < 2:
        return []
    return [
        f"The file of the case {config.case.name} has changed since this run's initial states were "
        "made. They are kept. To start from the new ones, choose another --out."
    ]
