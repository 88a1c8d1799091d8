"""A Dask cluster as the workers."""

import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from da_cycler.store.atomic import PARTIAL
from da_flows.workers.compilation import PACKAGES, load_kernels
from da_flows.workers.interface import Result, Stopped
from da_letkf import InputError

try:
    from distributed import Client, KilledWorker
except ImportError:
    raise InputError("--dask needs the extra `dask`: pip install 'da-cycler[dask]'") from None

PATIENCE = 60  # seconds to wait while a cluster has no worker


class DaskWorkers:
    def __init__(self, address: str, folder: Path) -> None:
        self._closed, self._size, self._counted = False, 1, -float("inf")
        self._last_staffed = time.monotonic()
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--dask {address}: no scheduler answers: {error}") from None
        try:
            self._check(address, folder)
            self._client.run(load_kernels, *PACKAGES)
        except BaseException:
            self.close()
            raise

    def _check(self, address: str, folder: Path) -> None:
        def inspect(path: str) -> tuple[bool, str]:  # sent by value: we may not be installed there
            import importlib.metadata
            import pathlib

            found = importlib.metadata.distributions(name="da-cycler")
            return pathlib.Path(path).exists(), next((each.version for each in found), "none")

        try:
            self._client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise InputError(f"--dask {address}: no worker joined within {PATIENCE} s") from None
        token, ours = folder / f".{uuid.uuid4().hex}{PARTIAL}", version("da-cycler")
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
        self._count()
        return max(self._size, 1)

    def _count(self) -> None:
        """Counted anew now and then, since a batch system's workers come and go."""
        if time.monotonic() - self._counted > 5:
            self._size, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            if self._size:
                self._last_staffed = self._counted

    def call(self, function: Callable[[], Result]) -> Result:
        try:
            future = self._client.submit(function, key=f"step-{uuid.uuid4()}")
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=5)
                self._count()
                if time.monotonic() - self._last_staffed > PATIENCE:
                    raise RuntimeError(f"the Dask cluster has had no worker for {PATIENCE} s")
            result: Result = future.result()
            return result
        except BaseException as error:  # a cancelled future raises no plain Exception
            if self._closed:
                raise Stopped from None
            if isinstance(error, KilledWorker):
                raise BrokenExecutor("its Dask worker died") from None
            raise

    def close(self) -> None:
        self._closed = True
        self._client.close()
