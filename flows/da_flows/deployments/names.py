"""Names for the flow runs that nobody has named."""

from functools import cache
from pathlib import Path
from typing import Any

from coolname.data import config as word_lists

from da_cycler import InputError, load_config
from da_cycler.section import flatten
from da_cycler.sweep.grid import show
from da_flows.deployments.form import filled_in
from da_flows.flows.launch import rerun_name

# The run form suggests one of these, a hyphen and an animal.
SUGGESTED = (
    "Awesome- Ergonomic- Fantastic- Generic- Gorgeous- Handcrafted- Handmade- Incredible- "
    "Intelligent- Licensed- Practical- Refined- Rustic- Sleek- Small- Tasty- Unbranded-"
)
FORECAST = "arm", "cycle", "member"


def is_random(name: str) -> bool:
    """Whether Prefect made the name up. It keeps no record of that, so its words must tell."""
    first, hyphen, second = name.partition("-")
    if first + hyphen in SUGGESTED.split():
        return second.istitle() and len(second) <= 6 and second.replace(" ", "").isalpha()
    return first in _words("adj_any") and second in _words("subj")


@cache
def _words(kind: str) -> set[str]:
    entry: Any = word_lists[kind]
    return set(entry.get("words", ())).union(*map(_words, entry.get("lists", ())))


def name_of(flow: str, parameters: dict[str, Any]) -> str:
    try:
        name: str = NAMES[flow](**parameters)
    except (InputError, TypeError, AttributeError):  # the run will say what is wrong with them
        return f"{flow} with bad input"
    return name if len(name) <= 150 else f"{name[:149]}…"


def _experiment(config: dict[str, Any], **changes: Any) -> str:
    base, changed = filled_in(config), filled_in(config, **changes)
    before, after = (flatten(e.model_dump(mode="json", exclude={"name"})) for e in (base, changed))
    news = [f"{key}={show(value)}" for key, value in after.items() if before.get(key) != value]
    return _with(changed.name, news)


def _from_file(path: str, settings: Any = (), config: dict[str, Any] | None = None) -> str:
    if config:
        return _experiment(config, settings=settings)
    return load_config(Path(path.strip()).expanduser(), settings).name


def _rerun(run: str, **named: Any) -> str:
    details = [f"{key} {named[key]}" for key in FORECAST if named.get(key) is not None]
    return _with(rerun_name(Path(run.strip())), details)


def _sweep(config: str = "vortex", vary: Any = (), **_: Any) -> str:
    return _with(f"{Path(config.strip()).stem} sweep", [each.partition("=")[0] for each in vary])


def _compare(experiment: str = "", **_: Any) -> str:
    return f"comparison of {experiment.strip() or 'runs'}"


def _with(name: str, details: list[str]) -> str:
    return f"{name} ({', '.join(details)})" if details else name


NAMES: dict[str, Any] = {
    "experiment": _experiment,
    "experiment-from-file": _from_file,
    "rerun": _rerun,
    "sweep": _sweep,
    "compare": _compare,
}
