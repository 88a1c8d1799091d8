"""`cycler analyse`: one LETKF analysis of anyone's files."""

from pathlib import Path

from da_flows.console import console, progress_bar
from da_flows.workers.compilation import THREADS, load_kernels
from da_letkf import InputError, Settings, analyse_files, preview_files


def main(members: list[Path], obs: list[Path], out: Path, settings: Settings) -> None:
    load_kernels("LETKF")
    with progress_bar("Analysis") as update:
        summary = analyse_files(
            members, obs, out, settings, threads=THREADS, progress=update, report=True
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
    console.print(f"Report: {summary.report}")


def preview(members: list[Path], obs: list[Path], settings: Settings) -> None:
    found = preview_files(members, obs, settings)
    console.print(found.description + "\n")
    _warn(found.warnings)
    if found.refusal:
        raise InputError(found.refusal)
    console.print("This was a dry run, and nothing was written.")


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        console.print(f"Warning: {warning}", style="yellow")
