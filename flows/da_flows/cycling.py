"""The body of every flow that runs an experiment. Each box is a task:

    truth forecast ─→ observe ──────────┐
    forecast (per member) ──────────→ analyse ─→ blend (per member) ─→ next cycle's forecast
                                          └─→ score

`da_cycler.plan` lays the boxes out; here they are submitted, and the user is kept informed.
"""

import time
from functools import partial
from typing import Any

from prefect import get_run_logger

from da_cycler import timings
from da_cycler.failures import RunFailed
from da_cycler.job import Job
from da_cycler.score_table import observation_warnings, score_line, score_table
from da_cycler.step import Step
from da_cycler.summary import rmse_picture, summarise
from da_flows import artifacts, tasks
from da_flows.dispatch import dispatch
from da_flows.progress import Update
from da_flows.workers import Workers, stopped_on_error


def cycle(job: Job, workers: Workers, progress: Update = lambda done, total: None) -> None:
    log, started = get_run_logger(), time.monotonic()
    log.info("Run directory: %s", job.run.root)
    log.info("Seed %s; %d steps to do", job.run.config.seed, len(job.steps))

    def submit(step: Step, after: list[Any]) -> Any:
        work = partial(workers.call, step.execute)
        return tasks.submit(step.place.kind, str(step.place), work, after)

    bar = artifacts.ProgressBar()
    with stopped_on_error(workers):
        for done, (step, failure) in enumerate(dispatch(job, workers, submit), 1):
            progress(done, len(job.steps))
            bar.update(done, len(job.steps))
            if failure:
                log.error("%s", failure.describe(job.run))
            elif step.place.kind == "score":
                log.info("%s", score_line(step))
        timings.record(job.run, "wall", None, time.monotonic() - started)
        try:
            _sum_up(job, workers)
        except OSError:
            if not job.failures:  # on a full disk, the steps' failures say more
                raise
    if job.failures:
        raise RunFailed("\n".join(failure.describe(job.run) for failure in job.failures))


def _sum_up(job: Job, workers: Workers) -> None:
    report = tasks.submit("report", "report", partial(workers.call, partial(summarise, job.run)))
    plot = tasks.submit("plot", "plot", partial(workers.call, partial(rmse_picture, job.run)))
    scores = score_table(job.plan)
    for warning in observation_warnings(job.plan, scores):
        get_run_logger().warning("%s", warning)
    artifacts.publish_scores(scores, plot.result())
    report.result()
