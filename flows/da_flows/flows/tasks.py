"""The one Prefect task: it hands a piece of work to a worker, and tries again if that may help."""

import logging
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from da_cycler.for_flows import ModelFailed, RunFailed, Stopped
from da_flows.workers.interface import RETRY_DELAYS, is_transient
from da_letkf import InputError


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Drop the tasks' routine log lines, a thousand of which would bury the scores in the UI.

    A failure that we foresee is reported by the flow, once. Only a bug keeps its traceback.
    """
    error = record.exc_info[1] if record.exc_info else None
    foreseen = isinstance(error, ModelFailed | InputError | RunFailed | Stopped)
    return not (
        foreseen or is_transient(error) or record.getMessage().startswith("Finished in state")
    )


logging.getLogger("prefect.task_runs").addFilter(_is_worth_logging)


def runner() -> Any:
    """Return a task runner with no limit on threads, whatever the user's Prefect profile sets.

    With a limit, group tasks that wait for later steps could keep those steps from starting.
    """
    return ThreadPoolTaskRunner(max_workers=sys.maxsize)


def submit(
    kind: str, name: str, work: Callable[[], Any], after: Sequence[Any] = ()
) -> PrefectFuture[Any]:
    """Start a task of this kind and name, which calls `work` once the tasks `after` have ended."""
    future: PrefectFuture[Any] = _task(kind).submit(name, quote(work), wait_for=after)
    return future


@cache
def _task(kind: str) -> Any:
    @task(
        name=kind,
        task_run_name="{name}",
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=lambda task, task_run, state: is_transient(state.data),
        cache_policy=NO_CACHE,  # the run directory is the checkpoint
        persist_result=False,
    )
    def call(name: str, work: Callable[[], Any]) -> Any:
        return work()

    return call
