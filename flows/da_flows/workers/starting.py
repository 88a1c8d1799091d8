"""The choice between local workers and a Dask cluster."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import loky

from da_flows.workers.interface import Workers
from da_flows.workers.local import LocalWorkers


@contextmanager
def start_workers(
    folder: Path, count: int | None = None, dask: str | None = None, built_in: bool = False
) -> Iterator[Workers]:
    """Yield local processes, by default one per core, or a Dask cluster that can see `folder`.

    With `built_in`, they load the built-in model now, rather than before its first step.
    """
    kernels = ["LETKF", "model"] if built_in else ["LETKF"]
    if dask:
        from da_flows.workers.cluster import DaskWorkers, quiet_dask

        with quiet_dask(), closing(DaskWorkers(dask, folder, kernels)) as cluster:
            yield cluster
    else:
        with closing(LocalWorkers(count or loky.cpu_count(), kernels)) as workers:
            yield workers
