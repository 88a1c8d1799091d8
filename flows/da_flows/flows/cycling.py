"""The body of every flow that runs an experiment.

`da_cycler.cycle.plan` lays the steps out. Here tasks carry them, and the user is kept informed.
"""

import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from prefect import get_run_logger
from prefect.runtime import deployment, flow_run

from da_cycler.progress.failures import RunFailed, explain
from da_cycler.progress.job import Job
from da_cycler.report.status import status
from da_cycler.report.writing import Headline, summarise
from da_cycler.results.score_table import score_line
from da_cycler.store import timings
from da_flows.console import Update, console
from da_flows.flows import artifacts, tasks
from da_flows.flows.carriers import Carriers
from da_flows.flows.status_board import RETRY, StatusBoard
from da_flows.workers.dispatch import dispatch
from da_flows.workers.interface import Workers, stopped_on_error


def cycle(
    job: Job,
    workers: Workers,
    progress: Update = lambda done, total: None,
    show: Callable[[Headline], object] = lambda headline: None,
) -> None:
    log, started = get_run_logger(), time.monotonic()
    log.info("Run directory: %s", job.run.root)
    log.info("Seed %s; %d steps to do", job.run.config.seed, len(job.steps))

    if flow_run.run_count > 1:  # Retry
        job.as_rerun()
    for warning in job.warnings:
        log.warning("%s", warning)

    def warn(text: str) -> None:
        log.warning("%s", text)
        console.print(text, style="yellow")

    bar, board = artifacts.ProgressBar(), StatusBoard(job.run.root)
    with stopped_on_error(workers):
        with closing(Carriers(job, workers)) as carriers:
            for step, failure in dispatch(job, workers, carriers.submit, warn):
                progress(*job.progress)
                bar.update(*job.progress)
                if step.place.kind == "score" and not failure:
                    log.info("%s", score_line(step, job.plan.model.clock))
        timings.record(job.run, "wall", None, time.monotonic() - started)
        try:
            show(_sum_up(job, workers))
        except OSError:
            if not job.failures:  # on a full disk, the steps' failures say more
                raise
        if job.failures:
            board.failed(workers.call(partial(status, job.run.root, ended=True)))
    if job.failures:
        raise RunFailed(explain(job.run, job.failures) + _click(job))
    board.completed(job.run)


def _click(job: Job) -> str:
    if deployment.id and not all(failure.is_hopeless(job.run) for failure in job.failures):
        return f"\n{RETRY}"
    return ""


def _sum_up(job: Job, workers: Workers) -> Headline:
    work = partial(workers.call, partial(summarise, job.run, picture=True))
    headline: Headline = tasks.submit("report", "report", work).result()
    for warning in headline.warnings:
        get_run_logger().warning("%s", warning)
    artifacts.publish_scores(headline)
    return headline
