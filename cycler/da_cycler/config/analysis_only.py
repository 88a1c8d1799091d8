"""The `analysis` section alone, for an analysis outside any run."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from da_cycler.config.loading import apply_settings, validate
from da_cycler.config.yaml_text import read_yaml
from da_cycler.section import Section
from da_letkf import InputError, Settings


class _AnalysisOnly(Section):
    analysis: Settings = Settings()


def load_analysis_settings(
    settings: Iterable[str], config: Path | None = None, memory: str | None = None
) -> Settings:
    """Read the `analysis` section of a YAML file, and apply `analysis.key=value` settings.

    The file's other sections are not looked at, so a run's config will do.
    """
    values: dict[str, Any] = {}
    if config:
        found = read_yaml(config)
        if not isinstance(found, dict) or "analysis" not in found:
            raise InputError(f"{config}: should hold a section `analysis:`, with the keys below it")
        own = validate(_AnalysisOnly, {"analysis": found["analysis"] or {}}, str(config)).analysis
        values["analysis"] = own.anchored(config.parent).model_dump(exclude_defaults=True)
    apply_settings(values, settings)
    loaded = validate(_AnalysisOnly, values, "--set").analysis.anchored(Path.cwd())
    if memory is None:
        return loaded
    limit = validate(_AnalysisOnly, {"analysis": {"memory": memory}}, "--memory").analysis.memory
    return loaded.model_copy(update={"memory": limit})
