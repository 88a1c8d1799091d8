"""The body of every flow that runs an experiment. Each box is a task:

    truth forecast ─→ observe ──────────┐
    forecast (per member) ──────────→ analyse ─→ blend (per member) ─→ next cycle's forecast
                                          └─→ score

`da_cycler.plan` lays the boxes out; here they are submitted, and the user is kept informed.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State
from prefect.utilities.annotations import quote

from da_cycler import timings
from da_cycler.failures import RunFailed
from da_cycler.job import Job
from da_cycler.score_table import observation_warnings, score_line, score_table
from da_cycler.step import Step
from da_cycler.summary import rmse_picture, summarise
from da_flows import artifacts
from da_flows.dispatch import dispatch
from da_flows.progress import Update
from da_flows.workers import Workers, is_passing


def _worth_retrying(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and is_passing(state.data)


@task(
    retries=3,
    retry_delay_seconds=[0.2, 1, 3],
    retry_condition_fn=_worth_retrying,
    cache_policy=NO_CACHE,  # the run directory is the checkpoint
    persist_result=False,
    task_run_name="{name}",
)
def on_a_worker(name: str, workers: Workers, work: Callable[[], Any]) -> Any:
    return workers.call(work)


def cycle(job: Job, workers: Workers, progress: Update = lambda done, total: None) -> None:
    log, started = get_run_logger(), time.monotonic()
    log.info("Run directory: %s", job.run.root)
    log.info("Seed %s; %d steps to do", job.run.config.seed, len(job.steps))
    tasks = {
        kind: on_a_worker.with_options(name=kind) for kind in {s.place.kind for s in job.steps}
    }

    def submit(step: Step, after: list[Any]) -> Any:
        return tasks[step.place.kind].submit(
            str(step.place), quote(workers), quote(step.execute), wait_for=after
        )

    bar = artifacts.ProgressBar()
    try:
        for done, (step, failure) in enumerate(dispatch(job, workers, submit), 1):
            progress(done, len(job.steps))
            bar.update(done, len(job.steps))
            if failure:
                log.error("%s", failure.describe(job.run))
            elif step.place.kind == "score":
                log.info("%s", score_line(step))
        timings.record(job.run, "wall", None, time.monotonic() - started)
        report, picture = (
            on_a_worker.with_options(name=name).submit(
                name, quote(workers), quote(partial(work, job.run))
            )
            for name, work in [("report", summarise), ("plot", rmse_picture)]
        )
        scores = score_table(job.plan)
        for warning in observation_warnings(job.plan, scores):
            log.warning("%s", warning)
        artifacts.publish_scores(scores, picture.result())
        report.result()
    except OSError:
        if not job.failures:  # on a full disk, the steps' failures say more
            raise
    except BaseException:
        workers.close()  # or Prefect would wait for the tasks under way
        raise
    if job.failures:
        raise RunFailed("\n".join(failure.describe(job.run) for failure in job.failures))
