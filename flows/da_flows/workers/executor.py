"""Our workers as a standard Executor, so that the LETKF can share one analysis among them."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from threading import Thread
from typing import Any

from da_flows.workers.interface import Result, Watch, Workers


class WorkersExecutor(Executor):
    def __init__(self, workers: Workers, watch: Watch | None = None) -> None:
        self._workers, self._watch = workers, watch

    def submit(
        self, function: Callable[..., Result], /, *args: Any, **named: Any
    ) -> Future[Result]:
        future: Future[Result] = Future()

        def wait() -> None:
            try:
                work = partial(function, *args, **named)
                future.set_result(self._workers.call(work, self._watch))
            except BaseException as error:
                future.set_exception(error)

        future.set_running_or_notify_cancel()
        Thread(target=wait, daemon=True).start()
        return future
