"""Which version of a user's code made which cycles, since users fix their script and rerun."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from da_cycler.cycle.graph import Place
from da_cycler.cycle.plan import Plan
from da_cycler.store import own_states
from da_cycler.store.run_directory import RunDirectory


def in_cycle(run: RunDirectory, arm: str, cycle: int) -> set[str]:
    """Return the digests of the code that made an arm's states in this cycle.

    They are in the members' sidecars, or in the file that marks the cycle as pruned.
    """
    states = run.cycle(arm, cycle).glob("*/member_*.nc")
    found = {sidecar.code for path in states if (sidecar := own_states.read_sidecar(path))}
    with suppress(OSError):
        found.update(run.pruned(arm, cycle).read_text().split())
    return found - {""}


def changes(plan: Plan) -> list[str]:
    """Return a warning if more than one version of the model's code made the run's states."""
    cycles: dict[str, list[int]] = defaultdict(list)
    for cycle in plan.cycles if plan.model.code_may_change else ():
        found = set().union(*(in_cycle(plan.run, arm, cycle) for arm in plan.config.arms))
        if sidecar := own_states.read_sidecar(plan.run.truth(cycle)):
            found.add(sidecar.code)
        for digest in sorted(found):
            cycles[digest].append(cycle)
    if len(cycles) < 2:
        return []
    spans = [
        f"{digest} in cycle {own[0]}"
        if len(own) == 1
        else f"{digest} in cycles {own[0]} to {own[-1]}"
        for digest, own in cycles.items()
    ]
    return [f"The model's code changed during the run. Its versions were {', '.join(spans)}."]


def remaking_warnings(plan: Plan, places: Iterable[Place]) -> list[str]:
    """Return a warning if these steps remake pruned states with code that has changed."""
    forecasts = {place[1:3] for place in places if place.forecast and plan.model.code_may_change}
    pruned = sorted((c, arm) for arm, c in forecasts if plan.run.pruned(str(arm), c).exists())
    if all(in_cycle(plan.run, str(arm), c) <= {plan.model.code_digest()} for c, arm in pruned):
        return []
    return [
        f"The states of cycles {pruned[0][0]} to {pruned[-1][0]} were pruned, and are made again "
        "with code that has changed since. They may differ from those that were scored."
    ]
