"""`cycler analyse`: one LETKF analysis of anyone's files."""

from pathlib import Path

from da_flows.console import console, progress_bar
from da_flows.workers.compilation import THREADS, load_kernels
from da_letkf import Settings, analyse_files


def main(members: list[Path], obs: Path, out: Path, settings: Settings) -> None:
    load_kernels("LETKF")
    with progress_bar("Analysis") as update:
        summary = analyse_files(members, obs, out, settings, threads=THREADS, progress=update)

    console.print(f"Members: {summary.members}")
    console.print(f"Fields analysed: {', '.join(summary.fields) or 'none'}")
    console.print(f"Observations: {sum(summary.fates.values())}")
    for fate, count in summary.fates.items():
        console.print(f"{count:>9}  {fate}")
    for warning in summary.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    console.print(f"Analysis: {out}")
    console.print(f"Feedback: {summary.feedback}")
