"""`cycler forecast`."""

from pathlib import Path

from da_cycler import load_config
from da_cycler.for_flows import FINAL, Regime, model_of, single_run
from da_flows.console import console, progress_bar
from da_flows.workers.compilation import THREADS, load_kernels


def main(
    source: str,
    settings: list[str],
    out: Path,
    regime: Regime,
    start: Path | None,
    until: float | None,
) -> None:
    config = load_config(source, settings)
    for warning in model_of(config).warnings:
        console.print(f"Warning: {warning}", style="yellow")
    load_kernels("model")
    with progress_bar(config.name) as update:
        final = single_run(config, out, regime, start, until, THREADS, update)
    console.print(f"Reached {final.time:g} s at step {final.step}: {out / FINAL}")
