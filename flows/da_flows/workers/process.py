"""One worker process, which makes one call at a time.

A loky pool would not do. It restarts a worker whose memory has grown, so that a model compiles
again, and it does not notice that a worker has died while a child of that worker lives.
"""

import faulthandler
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection

from loky.backend import resource_tracker as loky_resource_tracker
from loky.backend.process import LokyProcess
from loky.backend.utils import kill_process_tree

from da_cycler.for_flows import Guard
from da_flows import reduce_garbage_collection
from da_flows.orphans import exit_with
from da_flows.workers.interface import Result, WorkerCrashed

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "MKL", "OMP", "NUMBA")}
CRASH_SIGNALS = signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGBUS, signal.SIGILL

_starting = threading.Lock()


class WorkerProcess:
    def __init__(self) -> None:
        self._stopping, self._is_stopped = threading.Lock(), False
        # Ctrl-C interrupts only the main thread, and so never leaves a process half started.
        self._thread = ThreadPoolExecutor(1)
        self._started = self._thread.submit(self._start)

    def _start(self) -> None:
        with _starting:
            start_trackers_quietly()
            # The process inherits this mask, which shields it from Ctrl-C until it ignores that.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            self._guard = Guard(extra_seconds=2)  # a program's supervisor needs its time first
            self._pipe, theirs = multiprocessing.Pipe()
            with theirs:
                arguments = theirs, os.getpid(), self._guard.mark
                self._process = LokyProcess(
                    target=_serve, args=arguments, env=ONE_THREAD, daemon=True
                )
                multiprocessing.current_process().daemon = False  # as a Dask worker may be
                self._process.start()

    def submit(self, function: Callable[[], Result]) -> Future[Result]:
        """Have the process call the function. If it dies, the future raises BrokenExecutor."""
        return self._thread.submit(self._call, function)

    def _call(self, function: Callable[[], Result]) -> Result:
        if error := self._started.exception():
            raise BrokenExecutor(f"its worker process could not start: {error}")
        request = pickle.dumps(function)
        try:
            self._pipe.send_bytes(request)
            reply = self._pipe.recv_bytes()
        except (EOFError, OSError):
            self._end()
            raise self._death() from None
        result: Result
        result, error = pickle.loads(reply)
        if error is not None:
            raise error
        return result

    def _death(self) -> BrokenExecutor:
        """Return the error for the process's death: WorkerCrashed, unless it was killed."""
        if (code := self._process.exitcode) is None:
            return BrokenExecutor("its worker process died")
        names = {-each.value: each.name for each in signal.Signals}
        cause = names.get(code, "EXIT" if code >= 0 else "SIGNAL")
        kind = WorkerCrashed if code >= 0 or -code in CRASH_SIGNALS else BrokenExecutor
        return kind(f"its worker process died with {cause}({code})")

    def _end(self) -> None:
        with self._stopping:
            if not self._is_stopped and not self._started.exception():
                self._guard.stop_all()
                if self._process.is_alive():  # it has no mark yet, or the system has no marks
                    kill_process_tree(self._process)
                self._is_stopped = True

    def stop(self) -> None:
        """End the process and all that it started, and wait until they are gone."""
        self._end()
        self._thread.shutdown(wait=False)


@cache
def start_trackers_quietly() -> None:
    """Start the processes that remove a killed worker's semaphores, and keep them from warning."""
    option = "ignore:resource_tracker"
    sys.warnoptions.append(option)
    try:
        resource_tracker.ensure_running()
        loky_resource_tracker.ensure_running()
    finally:
        sys.warnoptions.remove(option)


def _serve(pipe: Connection, owner: int, mark: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the owner to handle
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    is_marked = Guard.set_mark(os.getpid(), mark)
    exit_with(owner, with_children=not is_marked)
    reduce_garbage_collection()
    faulthandler.enable()  # the log of a function that crashes then shows where
    multiprocessing.current_process().daemon = False  # a user's function may start processes
    # The owner learns of our death when the pipe closes, so no child may hold it open.
    os.set_inheritable(pipe.fileno(), False)
    os.register_at_fork(after_in_child=pipe.close)
    with suppress(EOFError, OSError):  # the owner has gone
        while True:
            pipe.send_bytes(_answer(pipe.recv_bytes()))
    os._exit(0)


def _answer(request: bytes) -> bytes:
    """Make a pickled call, and return the pickled pair of its result and its error."""
    try:
        return pickle.dumps((pickle.loads(request)(), None))
    except BaseException as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := pickle.dumps((None, error)))
        except Exception:  # not every error survives pickling
            return pickle.dumps((None, RuntimeError(f"{type(error).__name__}: {error}")))
        return reply
