"""The items of the reproduction, in the page's order, each with the runs that it reads."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from da_cycler.paper.findings import Findings
from da_cycler.paper.folder import Folder
from da_cycler.paper.items import (
    errors,
    increments,
    members,
    observed,
    regions,
    scale_analysis,
    states,
)
from da_cycler.paper.runs import FORECASTS, REGIMES, REGIONS, STEPS
from da_letkf import InputError


class Item(NamedTuple):
    make: Callable[[Folder], Findings]
    runs: Sequence[str]


_PROBED = [f"bubble-{step}-{regime}" for step in STEPS for regime in REGIMES]
_TWINS = ["vortex-all-fields", "vortex-momenta", "bubble"]

ITEMS = {
    "story": Item(members.story, ["vortex-update-all"]),
    "vortex-start": Item(states.vortex_start, ["vortex-balanced"]),
    "vortex-increments": Item(
        increments.vortex_increments, [name for name in FORECASTS if name.startswith("vortex")]
    ),
    "bubble-theta": Item(states.bubble_theta, ["bubble-large-blended"]),
    "bubble-increments": Item(
        increments.bubble_increments, [*_PROBED, "bubble-step-13", "bubble-step-14"]
    ),
    "error-table": Item(increments.error_table, _PROBED),
    "observations": Item(observed.observations, ["vortex-all-fields", "bubble"]),
    "members": Item(members.members, ["vortex-all-fields", "bubble"]),
    "rmse": Item(errors.rmse, _TWINS),
    "regions": Item(
        regions.regions, ["vortex-all-fields", *(f"vortex-region-{size}" for size in REGIONS)]
    ),
    "scale-analysis": Item(scale_analysis.scale_analysis, _TWINS),
    "update-all": Item(
        errors.update_all, ["vortex-all-fields", "vortex-momenta", "vortex-update-all"]
    ),
}


def chosen(names: Sequence[str]) -> dict[str, Item]:
    """Return the items with these names, or all items if no name is given."""
    for name in names:
        if name not in ITEMS:
            raise InputError(f"--only {name}: no such item. The items are {', '.join(ITEMS)}.")
    return {name: item for name, item in ITEMS.items() if name in names or not names}
