"""The experiment in a few sentences, for the top of its report."""

import pandas as pd

from da_cycler.config.base import Config
from da_cycler.cycle.plan import Plan
from da_cycler.section import flatten
from da_letkf import Settings

# The list of changed keys omits these, which are described in words or only say how to read files.
NOT_LISTED = {
    "inflation",
    "adaptive_inflation",
    "update",
    "fields",
    "time",
    "grid",
    "variables",
}


def setup(plan: Plan, scores: pd.DataFrame) -> dict[str, str]:
    refine = getattr(plan.config.truth, "refine", 1)
    truth = f"It runs on a grid {refine} times as fine, and is averaged onto the members'."
    return ({"Truth": truth} if refine > 1 else {}) | {
        "Observations": _observed(plan.config, scores),
        "Filter": _filter(plan.config.analysis),
        "Seed": str(plan.config.seed),
    }


def _observed(config: Config, scores: pd.DataFrame) -> str:
    observations = config.observations
    used = scores[(scores["stage"] == "forecast") & (scores["observations"] > 0)]
    names = ", ".join(observations.variables or used["variable"].unique()) or "Nothing"
    if observations.file:
        text = f"{names}, from a file."
    else:
        error = f"{100 * observations.noise:g} % of the field's range"
        if isinstance(errors := observations.error_std, dict):
            error = ", ".join(f"{size:g} in {name}" for name, size in errors.items())
        elif errors:
            error = f"{errors:g}"
        share = f"{100 * observations.fraction:g} %"
        text = f"{names}, at {share} of the points, with an error of {error}."
    if len(used):
        count = used.groupby(["arm", "cycle"])["observations"].sum().mean()
        text += f" A cycle used {count:.0f} on average."
    return text


def _filter(settings: Settings) -> str:
    local = settings.localisation
    if local.radius:
        region = f"a localisation radius of {local.radius:g}"
    elif local.size:
        region = f"a local region of {local.size} cells ({local.taper} taper)"
    else:
        region = "no localisation"
    inflation = f"inflation {settings.inflation:g}" if settings.inflation > 1 else "no inflation"
    if sigma := settings.adaptive_inflation:
        inflation = f"adaptive inflation (from {settings.inflation:g}, with σ = {sigma:g})"
    parts = [region, inflation]
    changed = settings.model_dump(exclude_defaults=True, exclude=NOT_LISTED)
    for key in "radius", "size", "taper":
        changed.get("localisation", {}).pop(key, None)
    parts += [f"{key} {value}" for key, value in flatten(changed).items() if value != {}]
    fields = "every field" if settings.update == "all" else "only the observed fields"
    if settings.fields:
        fields = ", ".join(settings.fields)
    return f"The LETKF has {', '.join(parts[:-1])} and {parts[-1]}. It updates {fields}."
