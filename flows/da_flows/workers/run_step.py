"""Having a worker do one step, within its time limit."""

from functools import partial

from da_cycler.for_flows import Job, ModelFailed, Step, TimedOut, shared_among
from da_flows.workers.executor import WorkersExecutor
from da_flows.workers.interface import Watch, WorkerCrashed, Workers
from da_flows.workers.warming import warm_up


def run_step(job: Job, workers: Workers, step: Step) -> float:
    """Have a worker do the step, and return the seconds that it took."""
    try:
        return _try_once(job, workers, step)
    except ModelFailed as error:
        if not job.deserves_second_try(step, error):
            raise
    return _try_once(job, workers, step)


def _try_once(job: Job, workers: Workers, step: Step) -> float:
    """Try a step once. For a step on the whole ensemble, the time limit counts for each member."""
    config, model = job.run.config, job.plan.model
    seconds = config.recovery.timeout
    if seconds and not step.place.forecast:
        seconds *= config.ensemble_size
    watch = Watch(
        partial(job.slow_steps.began, step), seconds, partial(warm_up, model), model.may_crash
    )
    try:
        # A user's operator needs a worker's process, so that analysis stays with one worker.
        if (
            step.place.kind.traits.works_in_pieces
            and model.is_large
            and not model.analysis.operator
        ):
            with shared_among(WorkersExecutor(workers, Watch(watch.began, seconds)), workers.size):
                return step.execute()
        return workers.call(step.execute, watch)
    except TimedOut as error:
        traces = model.report_killed(step.outputs[0]) if step.place.forecast else ""
        raise TimedOut(f"{error}{traces}") from None
    except WorkerCrashed as error:  # as a user's compiled code can make it
        if model.may_crash and step.place.forecast:
            raise ModelFailed(f"{error}{model.report_killed(step.outputs[0])}") from None
        raise
