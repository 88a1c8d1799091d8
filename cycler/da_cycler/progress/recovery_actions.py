"""What a run does about a failed forecast: halve its time step, or go on without the member."""

from collections import Counter
from collections.abc import Sequence

from da_cycler.cycle.graph import Place
from da_cycler.cycle.plan import Plan
from da_cycler.cycle.step_builder import forecast_spec
from da_cycler.progress.failures import Failure
from da_cycler.store.run_directory import RunDirectory, parse_forecast_id


def halved(plan: Plan, failure: Failure, most: int) -> dict[str, float] | None:
    """Return the halved time step limits for a forecast that blew up, or None if it gets none.

    `most` is the number of halvings that are allowed.
    """
    if not (failure.blew_up and failure.place.forecast):
        return None
    limits = plan.model.halved(forecast_spec(plan.run, *failure.place.forecast))
    return limits if limits and limits["halvings"] <= most else None


def is_dispensable(run: RunDirectory, place: Place) -> bool:
    """Whether the run may go on without this step, at the cost of its member."""
    return bool(run.config.recovery.min_members and place.forecast and place.member is not None)


def may_be_lost(run: RunDirectory, failure: Failure) -> bool:
    return failure.of_the_model and is_dispensable(run, failure.place)


def with_recovery(plan: Plan, failures: Sequence[Failure], most_halvings: int) -> RunDirectory:
    """Return the run with a halved time step or a lost member for each failure that allows it."""
    run, losses = plan.run, {}
    for failure in failures:
        if forecast := failure.place.forecast:
            if limits := halved(plan, failure, most_halvings):
                run = run.with_override(*forecast, limits)
            elif may_be_lost(run, failure):
                losses[forecast] = failure.reason
    gone = Counter(forecast[:2] for forecast in [*losses, *map(parse_forecast_id, run.lost)])
    for forecast, reason in sorted(losses.items()):
        if run.config.ensemble_size - gone[forecast[:2]] >= (run.config.recovery.min_members or 0):
            run = run.with_loss(*forecast, reason)
    return run


def own_steps(run: RunDirectory) -> list[str]:
    """A sentence for each forecast that has its own time step."""
    lines = []
    for key, limits in run.overrides.items():
        own = ", ".join(f"{name} {limits[name]:g}" for name in ("cfl", "max_dt") if name in limits)
        count = limits.get("halvings", 0)
        after = f", after {count:g} halving{'s' * (count > 1)}" if count else ""
        lines.append(f"{key} runs with {own}{after}.")
    return lines


def losses(run: RunDirectory) -> list[str]:
    """A sentence for each forecast that the run went on without."""
    return [
        f"{arm} lost member {member} in cycle {cycle}: {reason}"
        for key, reason in run.lost.items()
        for arm, cycle, member in [parse_forecast_id(key)]
    ]
