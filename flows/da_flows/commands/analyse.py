"""`cycler analyse`: one LETKF analysis of anyone's files."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from pathlib import Path

from da_flows.console import console, progress_bar
from da_flows.workers.compilation import THREADS, load_kernels
from da_flows.workers.executor import WorkersExecutor
from da_letkf import InputError, Settings, analyse_files, preview_files


def main(
    members: list[Path],
    obs: list[Path],
    out: Path,
    settings: Settings,
    dask: str | None = None,
    inflation: Path | None = None,
) -> None:
    with _threads_or_dask(dask, out) as (threads, executor), progress_bar("Analysis") as update:
        summary = analyse_files(
            members,
            obs,
            out,
            settings,
            threads=threads,
            progress=update,
            report=True,
            executor=executor,
            inflation=inflation,
        )

    console.print(f"Members: {summary.members}")
    if summary.time:
        console.print(f"Time: {summary.time}")
    console.print(f"Fields analysed: {', '.join(summary.fields) or 'none'}")
    console.print(f"Observations: {sum(summary.fates.values())}")
    for fate, count in summary.fates.items():
        console.print(f"{count:>9}  {fate}")
    _warn(summary.warnings)
    console.print(f"Analysis: {out}")
    console.print(f"Feedback: {summary.feedback}")
    if summary.inflation:
        console.print(f"Inflation: {summary.inflation}")
    console.print(f"Report: {summary.report}")


def preview(
    members: list[Path], obs: list[Path], settings: Settings, inflation: Path | None = None
) -> None:
    found = preview_files(members, obs, settings, inflation=inflation)
    console.print(found.description + "\n")
    _warn(found.warnings)
    if found.refusal:
        raise InputError(found.refusal)
    console.print("This was a dry run, and nothing was written.")


@contextmanager
def _threads_or_dask(dask: str | None, out: Path) -> Iterator[tuple[int, Executor | None]]:
    """Yield how many pieces to analyse at once, and Dask's executor if Dask is to do them."""
    if not dask:
        load_kernels("LETKF")
        yield THREADS, None
        return
    from da_flows.workers.cluster import DaskWorkers, quiet_dask

    existing = next(path for path in (out.absolute(), *out.absolute().parents) if path.is_dir())
    with quiet_dask(), closing(DaskWorkers(dask, existing, ["LETKF"], steps=False)) as workers:
        yield workers.size, WorkersExecutor(workers)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        console.print(f"Warning: {warning}", style="yellow")
