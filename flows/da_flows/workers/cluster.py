"""A Dask cluster as the workers."""

import logging
import time
import uuid
import warnings
from asyncio import CancelledError, run_coroutine_threadsafe
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from inspect import signature
from pathlib import Path
from typing import Any, cast

from da_cycler.for_flows import Stopped, atomic, permits
from da_flows.workers.compilation import PACKAGES, load_kernels
from da_flows.workers.interface import Result, Watch, WorkersLost
from da_letkf import InputError

try:
    from distributed import Client, KilledWorker
    from distributed.comm.core import CommClosedError

    from da_flows.workers.dask_child import call_in_child, release
except ImportError:
    raise InputError(
        "--dask needs Dask, which is not installed. In da-cycler's folder, run `make install`, "
        "or `pip install '.[dask]'` in an environment of your own."
    ) from None

# Later versions of Dask list only a few unless they are asked.
_ALL_WORKERS = (
    {"n_workers": -1} if "n_workers" in signature(Client.scheduler_info).parameters else {}
)
_CUT_OFF = CommClosedError, CancelledError, futures.CancelledError
GO_ON = "Nothing is lost: a rerun, or the same command, continues from here."
PATIENCE = 60  # seconds to wait while a cluster has no worker
SILENCE = 10  # seconds without a heartbeat, after which a worker counts as stuck


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's log, which has pages of tracebacks for faults that we report in a sentence."""
    loggers = map(logging.getLogger, ["distributed", "distributed.client", "tornado", "asyncio"])
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class _Client(Client):
    def __del__(self) -> None:
        """Do nothing, since Dask's method prints a traceback for a client that never started."""


class DaskWorkers:
    def __init__(
        self, address: str, folder: Path, kernels: Iterable[str] = PACKAGES, steps: bool = True
    ) -> None:
        """Connect to a scheduler, check its workers, and have them load the `kernels`.

        With `steps`, the calls write a run's files, so each needs a permit, which is kept in
        `folder`.
        """
        self._permits = folder.absolute() if steps else None
        self._address, self._session = address, uuid.uuid4().hex
        self._closed, self._size, self._counted = False, 1, -float("inf")
        self._last_had_workers = time.monotonic()
        # For each worker, its last heartbeat and when we first saw that one.
        self._heartbeats: dict[str, tuple[float, float]] = {}
        self._pending: list[str] = []
        try:
            with warnings.catch_warnings(action="ignore"):
                self._client = cast(Any, _Client)(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--dask {address}: no scheduler answers: {error}") from None
        except Exception as error:
            raise self._incompatible(error) from None
        try:
            self._check(address, folder)
            self._client.run(load_kernels, *kernels)
            if steps:  # the workers keep this run's child processes as long as this task is wanted
                self._presence = self._client.submit(int, key=self._session)
        except BaseException as error:
            self.close()
            if isinstance(error, InputError | KeyboardInterrupt):
                raise
            raise self._incompatible(error) from None

    def _incompatible(self, error: BaseException) -> InputError:
        return InputError(
            f"--dask {self._address}: the cluster cannot take our work ({_brief(error)}). Its "
            f"scheduler and workers need the same Dask as here, which is {version('distributed')}."
        )

    def _check(self, address: str, folder: Path) -> None:
        """Raise InputError unless there are workers, with our version, that can see `folder`."""

        def inspect(path: str) -> tuple[bool, str]:  # sent by value: we may not be installed there
            import importlib.metadata
            import pathlib

            found = importlib.metadata.distributions(name="da-cycler")
            return pathlib.Path(path).exists(), next((each.version for each in found), "none")

        try:
            self._client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise InputError(f"--dask {address}: no worker joined within {PATIENCE} s") from None
        theirs = self._client.get_versions()["scheduler"]["packages"]["distributed"]
        if theirs != version("distributed"):  # close versions often work together, so try them
            try:
                self._client.submit(int, pure=False).result(timeout=20)
            except (Exception, CancelledError):
                raise self._incompatible(RuntimeError(f"the scheduler has Dask {theirs}")) from None
        token, ours = folder / f".{uuid.uuid4().hex}{atomic.PARTIAL}", version("da-cycler")
        token.touch()
        try:
            answers = self._client.run(inspect, str(token))
        finally:
            token.unlink()
        for worker, (visible, theirs) in answers.items():
            if theirs != ours:
                raise InputError(f"Dask worker {worker} has da-cycler version {theirs}, not {ours}")
            if not visible:
                raise InputError(f"Dask worker {worker} cannot see {folder}: share the file system")

    @property
    def size(self) -> int:
        with self._translated_errors():
            self._count()
        return max(self._size, 1)

    def _count(self) -> None:
        """Refresh the thread count and heartbeats every 2 s, since workers come and go."""
        if (now := time.monotonic()) - self._counted < 2:
            return
        self._counted = now
        workers = self._client.sync(self._client.scheduler.identity, **_ALL_WORKERS)["workers"]
        beats = {name: (each["last_seen"], now) for name, each in workers.items()}
        before = self._heartbeats
        self._heartbeats = {
            name: before[name] if name in before and before[name][0] == beat[0] else beat
            for name, beat in beats.items()
        }
        self._size = sum(each["nthreads"] for each in workers.values())
        if self._size:
            self._last_had_workers = now

    def _stuck(self) -> set[str]:
        return {name for name, (_, at) in self._heartbeats.items() if self._counted - at > SILENCE}

    def call(self, function: Callable[[], Result], watch: Watch | None = None) -> Result:
        key, watch = f"step-{uuid.uuid4()}", watch or Watch()
        if not self._permits:
            return self._call(key, function, watch)
        with permits.granted(permit := self._permits / f".{key}{atomic.PARTIAL}"):
            return self._call(key, partial(permits.attempt, permit, function), watch)

    def _call(self, key: str, function: Callable[[], Result], watch: Watch) -> Result:
        if watch.seconds or watch.needs_own_process:
            remote = Watch(seconds=watch.seconds, warm_up=watch.warm_up)
            function = partial(call_in_child, self._session, key, function, remote)
        elif watch.warm_up:
            function = partial(_warmed, watch.warm_up, function)
        self._pending.append(key)
        try:
            with self._translated_errors():
                healthy = self._heartbeats.keys() - stuck if (stuck := self._stuck()) else ()
                future = self._client.submit(function, key=key, workers=list(healthy) or None)
                try:
                    self._wait(future, watch)
                    result: Result = self._fetch(future, watch)
                    return result
                finally:
                    future.release()  # or Dask would repeat the task if its worker died later
        finally:
            self._pending.remove(key)

    def _wait(self, future: Any, watch: Watch) -> None:
        began = None
        while not future.done():
            if began is None and self._pending.index(future.key) < self._size:  # no longer queued
                began = time.monotonic()
                watch.began()
            with suppress(TimeoutError):
                future.exception(timeout=1)
            self._count()
            if time.monotonic() - self._last_had_workers > PATIENCE:
                raise WorkersLost(f"The Dask cluster has had no worker for {PATIENCE} s. {GO_ON}")
            # A worker enforces the time limit itself, unless the whole worker is stuck.
            late = watch.seconds and began and time.monotonic() - began > watch.seconds
            stuck = self._stuck() if late else None
            if stuck and any(
                future.key in keys for keys in self._client.processing(stuck).values()
            ):
                future.cancel()
                raise watch.timed_out()

    def _fetch(self, future: Any, watch: Watch) -> Any:
        """Return a finished call's result, or raise TimedOut if a stuck worker holds it up.

        Dask fetches results in batches, so any stuck worker can hold up this one.
        """
        if future.status != "finished" or not watch.seconds:
            return future.result()

        async def result() -> Any:
            return await future

        fetching = run_coroutine_threadsafe(result(), self._client.loop.asyncio_loop)
        while futures.wait([fetching], timeout=2).not_done:
            self._count()
            if self._stuck():
                future.cancel()
                raise watch.timed_out()
        return fetching.result()

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        """Turn Dask's errors within the block into Stopped, BrokenExecutor or WorkersLost."""
        try:
            yield
        except BaseException as error:  # a cancelled future raises no plain Exception
            if self._closed:
                raise Stopped from None
            if isinstance(error, KilledWorker):
                raise BrokenExecutor("its Dask worker died") from None
            if self._client.status != "running" or isinstance(error, _CUT_OFF):
                raise WorkersLost(f"Lost the Dask scheduler at {self._address}. {GO_ON}") from None
            raise

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        with suppress(Exception):
            if self._client.status == "running":
                healthy = list(self._heartbeats.keys() - self._stuck())
                self._client.sync(
                    self._client._run, release, self._session, workers=healthy, callback_timeout=10
                )
        with suppress(Exception):
            self._client.close()


def _warmed(warm_up: Callable[[], object], function: Callable[[], Result]) -> Result:
    warm_up()
    return function()


def _brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
