"""From `--vary key=a,b,c` options to the points of a sweep, all validated."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from da_cycler.config.base import DEFAULT_SEED, Config
from da_cycler.config.loading import WrittenConfig, validate_config
from da_cycler.config.yaml_text import parse_yaml, with_switches
from da_letkf import InputError

MAX_POINTS = 10_000

Setting = Mapping[str, Any]  # a value for each varied key


@dataclass(frozen=True)
class Point:
    """One setting with one seed: an ordinary run."""

    setting: Setting
    config: Config

    @property
    def folder(self) -> Path:
        """The point's folder, which depends only on its values, so a larger grid finds it again."""
        pairs = sorted((key, show(value)) for key, value in self.setting.items())
        words = "-".join(f"{key.rpartition('.')[2]}_{text}" for key, text in pairs)
        readable = re.sub(r"[^A-Za-z0-9.-]+", "_", words)[:80].strip("._-") or "base"
        digest = hashlib.sha256(json.dumps(pairs).encode()).hexdigest()[:8]
        return Path(f"{readable}-{digest}", f"seed_{self.config.seed}")

    def __str__(self) -> str:
        return describe({**self.setting, "seed": self.config.seed})


class SweepGrid:
    def __init__(
        self,
        source: str | WrittenConfig,
        settings: Iterable[str] = (),
        vary: Iterable[str] = (),
        seeds: int = 1,
    ) -> None:
        self.written = WrittenConfig.read(source) if isinstance(source, str) else source
        self.fixed = list(settings)
        self.values = _read_options(vary)
        if seeds < 1 or (seeds > 1 and "seed" in self.values):
            raise InputError(f"--seeds {seeds}: should be at least 1, and 1 with --vary seed")
        if (size := seeds * math.prod(map(len, self.values.values()))) > MAX_POINTS:
            raise InputError(f"The grid has {size} points; a sweep has at most {MAX_POINTS}")
        self.points = self._lay_out(seeds)
        self.values.pop("seed", None)
        self.keys = list(self.values)
        self.name = self.points[0].config.name

    def config_of(self, setting: Setting) -> Config:
        varied = [f"{k}={json.dumps(v, ensure_ascii=False)}" for k, v in setting.items()]
        try:
            return replace(
                self.written, settings=[*self.written.settings, *self.fixed, *varied]
            ).load()
        except InputError as error:
            raise InputError(f"With {describe(setting)}:\n{error}" if setting else error) from None

    def _lay_out(self, seeds: int) -> list[Point]:
        """Return the points in order of seed, so that an interrupted sweep has runs to compare."""
        points: list[Point] = []
        seen: dict[str, Setting] = {}
        for values in itertools.product(*self.values.values()):
            setting = dict(zip(self.values, values, strict=True))
            config = self.config_of(setting)
            first = DEFAULT_SEED if config.seed is None else config.seed
            seeded = [
                validate_config(config.model_dump() | {"seed": seed}, "--seeds")
                for seed in range(first, first + seeds)
            ]
            if (twin := seen.setdefault(seeded[0].model_dump_json(), setting)) is not setting:
                raise InputError(
                    f"--vary: {describe(twin)} and {describe(setting)} are the same experiment"
                )
            varied = {key: value for key, value in setting.items() if key != "seed"}
            points += [Point(varied, each) for each in seeded]
        return sorted(points, key=lambda point: point.config.seed or 0)

    def __str__(self) -> str:
        settings = math.prod(map(len, self.values.values()))
        seeds = len(self.points) // settings
        return (
            f"{counted(settings, 'setting')} × {counted(seeds, 'seed')} = "
            f"{counted(len(self.points), 'point')}"
        )


def _read_options(vary: Iterable[str]) -> dict[str, list[Any]]:
    options: dict[str, list[Any]] = {}
    for option in vary:
        key, _, text = (part.strip() for part in option.partition("="))
        # The values are read as a YAML list, so that one of them may itself hold commas.
        values = parse_yaml(f"[{text}]", f"--vary {key}")
        if not values or not isinstance(values, list) or not all(key.split(".")):
            raise InputError(f"--vary {option}: should look like key.path=a,b,c")
        try:
            json.dumps(values)
        except TypeError:
            raise InputError(f"--vary {option}: no key takes such a value") from None
        for other in options:
            if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
                raise InputError(f"--vary {key}: --vary {other} varies it already")
        options[key] = with_switches(values)
    return options


def show(value: Any) -> str:
    """Format a value as a user would type it. 1 and 1.0 look the same."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {show(each)}" for key, each in value.items()) + "}"
    if isinstance(value, Sequence) and not isinstance(value, str):
        return "[" + ", ".join(map(show, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "null" if value is None else str(value)


def describe(setting: Setting) -> str:
    return ", ".join(f"{key}={show(value)}" for key, value in setting.items())


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
